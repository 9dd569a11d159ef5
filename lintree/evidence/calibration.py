"""Build the intervals of a finished run. That waits until somebody asks for them."""

import copy
import dataclasses
import math

import numpy as np
import scipy.special

from lintree.base.scalars import nonzero, rms
from lintree.compiled.threads import borrowed_cores
from lintree.evidence.array_sizes import ArraySizes, calibrated_sizes
from lintree.evidence.bands import Bands
from lintree.evidence.choices import Choices
from lintree.evidence.network_sizes import NetworkSizes
from lintree.evidence.simulated_sizes import DrawnSizes
from lintree.evidence.solution import Solution
from lintree.evidence.undetermined import Undetermined
from lintree.evidence.verdict import Basis, Verdict
from lintree.operators.measurements.sampling import slice_numbers
from lintree.priors import Window
from lintree.problem.problem import TOLERANCE
from lintree.problem.rows import Rows
from lintree.selection.splits import Splits
from lintree.selection.windows import filters
from lintree.tensors.indexing import words_of
from lintree.tensors.tree_tensor import TreeTensor

_NORMAL = scipy.special.ndtri(np.linspace(0.5, 1, 201)[1:-1])
# An exact fit's estimate is an order of magnitude, so its intervals are this much wider.
_EXACT_MARGIN = 30

_Sized = tuple[ArraySizes | NetworkSizes, np.ndarray]


class Calibration:
    """All that the intervals of the returned `tensor` need; it keeps no fold and no cluster.

    Unless the user gave samples as such, an entry's interval is for the tensor's entry, and not for
    a new measurement of it. It then rests on the solution's draws, or else on the `entry_error`.
    """

    def __init__(
        self,
        solution: Solution,
        tensor: TreeTensor,
        choices: Choices,
        splits: Splits,
        undetermined: Undetermined,
        verdict: Verdict,
        entry_error: float | None,
    ) -> None:
        problem, rows, self._misses = splits.problem, splits.problem.rows, solution.misses
        if rows.sharded:
            problem, self._misses = problem.with_rows(rows.sample), np.empty(0)
        self._splits = dataclasses.replace(splits, problem=problem.mapped(copy.copy))
        real_array = solution.method == "irls" and rows.fill_an_array and rows.dtype.kind != "c"
        self._on_array = real_array or isinstance(solution.tensor, np.ndarray)
        self._solution, self._tensor = dataclasses.replace(solution, tensor=tensor), tensor
        self._choices, self._undetermined = choices, undetermined
        self._verdict, self._entry_error = verdict, entry_error

    def __call__(self) -> Bands:
        """Return the bands."""
        bands, entries = self._bands(), self._splits.layout.entries(self._splits.problem.rows)
        return bands if entries is None else dataclasses.replace(bands, known=words_of(entries))

    def _bands(self) -> Bands:
        solution, (basis, error, _) = self._solution, self._verdict
        if len(solution.draws) and self._entry_error is not None:
            sizes = DrawnSizes.of(solution.draws, self._choices.smooth, solution.noise)
            of_each_part = _NORMAL / math.sqrt(1 + np.iscomplexobj(solution.draws))
            return Bands(sizes, of_each_part, self._undetermined)
        if math.isinf(error):
            return Bands(self._even(1.0), np.empty(0), self._undetermined)
        calibrated, width = None, error
        if basis is Basis.EXACT:
            width = _EXACT_MARGIN * max(error, TOLERANCE)
        elif basis is Basis.HELD_OUT:
            with borrowed_cores():
                calibrated = self._of_array() if self._on_array else self._of_network()
        own, ratios = calibrated or (self._even(width), _NORMAL)
        if self._entry_error and isinstance(own, NetworkSizes) and not own.entrywise:
            own = dataclasses.replace(
                own, entry=width / error * self._entry_error / nonzero(rms(ratios))
            )
        return Bands.of(own, ratios, self._undetermined)

    def _even(self, size: float) -> NetworkSizes:
        problem, shape = self._splits.problem, self._splits.layout.shape
        return NetworkSizes.even(problem.units.scale * size, shape, problem.rows.sampled)

    def _of_array(self) -> _Sized | None:
        problem, layout, misses = self._splits.problem, self._splits.layout, self._misses
        if not (held := self._splits.held_out(len(misses))):
            return None
        if not problem.rows.sampled or problem.rows.dtype.kind == "c":
            return self._even(1.0), misses
        shape, choices, scale = layout.shape, self._choices, problem.units.scale
        orders = [np.argsort(at) for at in layout.coordinates]
        places = [np.argsort(order) for order in orders]

        def flat(rows: Rows) -> np.ndarray:
            pairs = enumerate(zip(places, layout.seen, strict=True))
            slices = (place[seen][slice_numbers(rows.operator, k)] for k, (place, seen) in pairs)
            return np.ravel_multi_index(tuple(slices), shape)

        x = np.clip(self._tensor.to_dense(), *choices.limits)[np.ix_(*orders)] / scale
        seen = np.zeros(shape, bool)
        x.flat[flat(problem.rows)], seen.flat[flat(problem.rows)] = problem.rows.y, True
        listed = filters(shape, problem.rows.count, problem.model.family, choices.smooth)
        penalties = listed[0] if listed else (Window((1,) * len(shape)),)
        sizes, ratios = calibrated_sizes(
            x, seen, choices.units, penalties, list(map(flat, held)), misses
        )
        return ArraySizes(scale * sizes[np.ix_(*places)]), ratios

    def _of_network(self) -> _Sized | None:
        solution, layout, fold = self._solution, self._splits.layout, self._splits.first[0]
        problem, network = solution.network(
            self._tensor, solution.ranks, self._splits.problem, layout
        )
        standard = solution.standard
        alone = solution.method != "irls" and solution.low_rank == 1 and not fold.gappy
        if alone and (
            each := NetworkSizes.calibrated(problem, layout, network, solution.gamma, None)
        ):
            return each
        held = self._splits.first.held_out[0]
        if len(self._misses) < held.count:
            return None
        misses = self._misses[: held.count]
        if standard is not None:
            misses = misses / standard.scale[held.slices(standard.mode)]
        tested = fold.problem.standardised(standard), held, misses
        return NetworkSizes.calibrated(problem, layout, network, solution.gamma, tested)
