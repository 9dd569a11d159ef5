"""Build the intervals of a finished run. That waits until somebody asks for them."""

import dataclasses
import math

import numpy as np
import scipy.special

from lintree.compiled.threads import borrowed_cores
from lintree.data.result import Choices
from lintree.evidence.array_sizes import ArraySizes, calibrated_sizes
from lintree.evidence.bands import Bands
from lintree.evidence.kinds import Evidence, Exact, HeldOut
from lintree.evidence.network_sizes import NetworkSizes
from lintree.evidence.suggestions import words_of
from lintree.evidence.undetermined import Undetermined
from lintree.operators.measurements.sampling import slice_numbers
from lintree.priors import Window
from lintree.problem.layout import Layout
from lintree.problem.rows import Rows
from lintree.problem.standard import Standard
from lintree.run.context import Run
from lintree.run.record import Fit, Record
from lintree.selection.splits import Splits
from lintree.selection.windows import filters
from lintree.tensors.tree_tensor import TreeTensor

_NORMAL = scipy.special.ndtri(0.5 + np.arange(1, 200) / 400)
# An exact fit's estimate is an order of magnitude, and rounding has a floor.
_EXACT_MARGIN, _LEAST_ERROR = 30, 1e-11


@dataclasses.dataclass(frozen=True)
class Calibration:
    """All that the intervals need of a run; `fit` is None if the result is no network."""

    splits: Splits
    layout: Layout
    standard: Standard | None
    fit: Fit | None
    blended: bool
    evidence: Evidence
    misses: np.ndarray | None
    tensor: TreeTensor
    choices: Choices
    undetermined: Undetermined

    @classmethod
    def of(
        cls,
        run: Run,
        record: Record,
        tensor: TreeTensor,
        choices: Choices,
        undetermined: Undetermined,
    ) -> "Calibration":
        """Keep no split, and nothing on a cluster."""
        problem, misses = run.splits.problem, record.misses
        dense = run.solver.dense or isinstance(record.blend and record.blend.rest, np.ndarray)
        on_array = dense and problem.rows.fill_an_array and problem.rows.dtype.kind != "c"
        if problem.rows.sharded:
            problem, misses = problem.with_rows(problem.rows.sample), None
        return cls(
            splits=dataclasses.replace(run.splits, problem=problem),
            layout=run.scope.layout,
            standard=record.standard,
            fit=None if on_array else record.best,
            blended=record.share < 1,
            evidence=record.evidence,
            misses=misses,
            tensor=tensor,
            choices=choices,
            undetermined=undetermined,
        )

    def __call__(self) -> Bands:
        """Return the bands."""
        rows, bands = self.splits.problem.rows, self._bands()
        if not rows.sampled:
            return bands
        slices = [seen[rows.slices(mode)] for mode, seen in enumerate(self.layout.seen)]
        return dataclasses.replace(bands, known=words_of(np.column_stack(slices)))

    def _bands(self) -> Bands:
        error, problem = self.evidence.error, self.splits.problem
        found: tuple[ArraySizes | NetworkSizes, np.ndarray] | None = None
        if isinstance(self.evidence, Exact):
            error = _EXACT_MARGIN * max(error, _LEAST_ERROR)
        elif isinstance(self.evidence, HeldOut):
            with borrowed_cores():
                found = self._of_array() if self.fit is None else self._of_network(self.fit)
        if found is None:
            size = problem.units.scale * (error if math.isfinite(error) else 1.0)
            sizes = NetworkSizes.even(size, self.layout.shape, problem.rows.sampled)
            return Bands(sizes, _NORMAL if math.isfinite(error) else _NORMAL[:0], self.undetermined)
        return Bands.of(*found, self.undetermined)

    def _of_array(self) -> tuple[ArraySizes, np.ndarray] | None:
        if self.misses is None or not self.misses.size or not self.splits.problem.rows.sampled:
            return None
        problem, layout, shape = self.splits.problem, self.layout, self.layout.shape
        orders = [np.argsort(own) for own in layout.coordinates]
        places = [np.argsort(order) for order in orders]

        def flat(rows: Rows) -> np.ndarray:
            pairs = enumerate(zip(places, layout.seen, strict=True))
            slices = (own[seen][slice_numbers(rows.operator, k)] for k, (own, seen) in pairs)
            return np.ravel_multi_index(tuple(slices), shape)

        x = (
            np.clip(self.tensor.to_dense(), *self.choices.limits)[np.ix_(*orders)]
            / problem.units.scale
        )
        seen, held = np.zeros(shape, dtype=bool), list[np.ndarray]()
        x.flat[flat(problem.rows)], seen.flat[flat(problem.rows)] = problem.rows.y, True
        while sum(map(len, held)) < len(self.misses):
            held.append(flat(self.splits[len(held)].held_out.rows))
        listed = filters(shape, problem.rows.count, problem.model.family, self.choices.smooth)
        penalties = listed[0] if listed else (Window((1,) * len(shape)),)
        sizes, ratios = calibrated_sizes(x, seen, self.choices.units, penalties, held, self.misses)
        return ArraySizes(problem.units.scale * sizes[np.ix_(*places)]), ratios

    def _of_network(self, fit: Fit) -> tuple[NetworkSizes, np.ndarray] | None:
        problem, split = self.splits.problem.standardised(self.standard), self.splits.first
        network = problem.network(fit.iterate, fit.ranks)
        own = isinstance(fit.iterate, TreeTensor) and not split.gappy and not self.blended
        if own and (
            found := NetworkSizes.calibrated(problem, self.layout, network, fit.gamma, None)
        ):
            return found
        held = split.held_out.rows
        if self.misses is None or len(self.misses) < held.count:
            return None
        misses = self.misses[: held.count]
        if self.standard is not None:
            misses = misses / self.standard.scale[held.slices(self.standard.mode)]
        training = split.training.standardised(self.standard)
        return NetworkSizes.calibrated(
            problem, self.layout, network, fit.gamma, (training, held, misses)
        )
