"""Build the intervals of a finished run. That waits until somebody asks for them."""

import copy
import dataclasses
import math

import numpy as np
import scipy.special

from lintree.base.scalars import rms
from lintree.compiled.threads import borrowed_cores
from lintree.data.result import Choices
from lintree.evidence.array_sizes import ArraySizes
from lintree.evidence.bands import Bands
from lintree.evidence.kinds import Evidence, Exact, HeldOut
from lintree.evidence.network_sizes import NetworkSizes
from lintree.evidence.posterior import DrawnSizes
from lintree.evidence.suggestions import words_of
from lintree.evidence.undetermined import Undetermined
from lintree.problem.layout import Layout
from lintree.problem.standard import Standard
from lintree.run.context import Run
from lintree.run.record import Fit, Record
from lintree.samples.sizes import array_sizes, is_an_array
from lintree.selection.splits import Splits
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
        on_array = dense and is_an_array(problem.rows)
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
        bands, entries = self._bands(), self.layout.entries(self.splits.problem.rows)
        return bands if entries is None else dataclasses.replace(bands, known=words_of(entries))

    def _bands(self) -> Bands:
        error = self.evidence.error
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
            known = math.isfinite(error)
            calibrated = self._even(error if known else 1.0), _NORMAL if known else _NORMAL[:0]
        sizes, ratios = calibrated
        if self.entry_error and isinstance(sizes, NetworkSizes) and not sizes.entrywise:
            margin = error / self.evidence.error if isinstance(self.evidence, Exact) else 1.0
            entry = margin * self.entry_error / (rms(ratios) or 1.0)
            sizes = dataclasses.replace(sizes, entry=entry if math.isfinite(entry) else None)
        return Bands.of(sizes, ratios, self.undetermined)

    def _of_array(self) -> tuple[ArraySizes | NetworkSizes, np.ndarray] | None:
        if self.misses is None or not self.misses.size:
            return None
        sized = array_sizes(self.splits, self.layout, self.tensor, self.choices, self.misses)
        return sized or (self._even(1.0), self.misses)

    def _even(self, size: float) -> NetworkSizes:
        problem = self.splits.problem
        return NetworkSizes.even(
            problem.units.scale * size, self.layout.shape, problem.rows.sampled
        )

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
