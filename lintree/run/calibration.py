"""Build the intervals of a finished run. That waits until somebody asks for them."""

import copy
import dataclasses
import math

import numpy as np
import scipy.special

from lintree.base.scalars import rms
from lintree.compiled.threads import borrowed_cores
from lintree.data.result import Choices
from lintree.evidence.array_sizes import ArraySizes, calibrated_sizes
from lintree.evidence.bands import Bands
from lintree.evidence.kinds import Evidence, Exact, HeldOut
from lintree.evidence.network_sizes import NetworkSizes
from lintree.evidence.posterior import DrawnSizes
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
    """All that the intervals need of a run; `fit` is None if the result is no network.

    Unless the user gave samples as such, an entry's interval is for the tensor's entry, and not for
    a new measurement of it. It then rests on `drawn`, or else on the `entry_error`.
    """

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
    drawn: tuple[np.ndarray, float] | None
    entry_error: float | None

    @classmethod
    def of(
        cls,
        run: Run,
        record: Record,
        tensor: TreeTensor,
        choices: Choices,
        undetermined: Undetermined,
        entry_error: float | None,
    ) -> "Calibration":
        """Keep no split, no factorisation, and nothing on a cluster."""
        problem, misses = run.splits.problem, record.misses
        dense = run.solver.dense or isinstance(record.blend and record.blend.rest, np.ndarray)
        on_array = dense and problem.rows.fill_an_array and problem.rows.dtype.kind != "c"
        # Where order wins, the solver's fit has ranks so high that its tangents tell nothing.
        on_array |= bool(record.blend and record.blend.smooth and record.share < 0.5)
        blend, scale, drawn = record.blend, problem.units.scale, None
        if entry_error is not None and blend and blend.draws is not None:
            drawn = scale * blend.draws, scale * blend.noise
        if problem.rows.sharded:
            problem, misses = problem.with_rows(problem.rows.sample), None
        return cls(
            splits=dataclasses.replace(run.splits, problem=problem.mapped(copy.copy)),
            layout=run.scope.layout,
            standard=record.standard,
            fit=None if on_array else record.best,
            blended=record.share < 1,
            evidence=record.evidence,
            misses=misses,
            tensor=tensor,
            choices=choices,
            undetermined=undetermined,
            drawn=drawn,
            entry_error=entry_error,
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
        calibrated: tuple[ArraySizes | NetworkSizes, np.ndarray] | None = None
        if isinstance(self.evidence, Exact):
            error = _EXACT_MARGIN * max(error, _LEAST_ERROR)
        elif isinstance(self.evidence, HeldOut):
            if self.drawn is not None:
                draws, noise = self.drawn
                ratios = _NORMAL / math.sqrt(1 + np.iscomplexobj(draws))  # those of each part
                return Bands(
                    DrawnSizes.of(draws, self.choices.smooth, noise), ratios, self.undetermined
                )
            with borrowed_cores():
                calibrated = self._of_array() if self.fit is None else self._of_network(self.fit)
        if calibrated is None:
            size = problem.units.scale * (error if math.isfinite(error) else 1.0)
            even = NetworkSizes.even(size, self.layout.shape, problem.rows.sampled)
            calibrated = even, _NORMAL if math.isfinite(error) else _NORMAL[:0]
        sizes, ratios = calibrated
        if self.entry_error and isinstance(sizes, NetworkSizes) and not problem.rows.sampled:
            margin = error / self.evidence.error if isinstance(self.evidence, Exact) else 1.0
            entry = margin * self.entry_error / (rms(ratios) or 1.0)
            sizes = dataclasses.replace(sizes, entry=entry if math.isfinite(entry) else None)
        return Bands.of(sizes, ratios, self.undetermined)

    def _of_array(self) -> tuple[ArraySizes | NetworkSizes, np.ndarray] | None:
        problem, layout, shape = self.splits.problem, self.layout, self.layout.shape
        if self.misses is None or not self.misses.size:
            return None
        if not problem.rows.sampled or problem.rows.dtype.kind == "c":
            return NetworkSizes.even(problem.units.scale, shape, problem.rows.sampled), self.misses
        orders = [np.argsort(at) for at in layout.coordinates]
        places = [np.argsort(order) for order in orders]

        def flat(rows: Rows) -> np.ndarray:
            pairs = enumerate(zip(places, layout.seen, strict=True))
            slices = (place[seen][slice_numbers(rows.operator, k)] for k, (place, seen) in pairs)
            return np.ravel_multi_index(tuple(slices), shape)

        x = (
            np.clip(self.tensor.to_dense(), *self.choices.limits)[np.ix_(*orders)]
            / problem.units.scale
        )
        seen, held = np.zeros(shape, bool), list(map(flat, self.splits.held_out(len(self.misses))))
        x.flat[flat(problem.rows)], seen.flat[flat(problem.rows)] = problem.rows.y, True
        listed = filters(shape, problem.rows.count, problem.model.family, self.choices.smooth)
        penalties = listed[0] if listed else (Window((1,) * len(shape)),)
        sizes, ratios = calibrated_sizes(x, seen, self.choices.units, penalties, held, self.misses)
        return ArraySizes(problem.units.scale * sizes[np.ix_(*places)]), ratios

    def _of_network(self, fit: Fit) -> tuple[NetworkSizes, np.ndarray] | None:
        problem, split = self.splits.problem.standardised(self.standard), self.splits.first
        network = problem.network(fit.iterate, fit.ranks)
        alone = isinstance(fit.iterate, TreeTensor) and not split.gappy and not self.blended
        if alone and (
            left_out := NetworkSizes.calibrated(problem, self.layout, network, fit.gamma, None)
        ):
            return left_out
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
