"""The fast path: the training part of a split of samples."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from lintree.base.scalars import in_single, sums_by
from lintree.operators.measurements.base import Measurement
from lintree.operators.measurements.sampling import Mask, flat_entries, seen_entries
from lintree.problem.rows import Rows
from lintree.problem.standard import Standard, Standardise
from lintree.selection.candidates import Baseline, Candidate, RowGroups
from lintree.selection.folds import Fold, Part, Predictor, among
from lintree.solvers.irls.penalised import on_gaps
from lintree.solvers.irls.reweighting import Reweighting
from lintree.solvers.mixture import mixtures

#: With less than this share observed, an array is thin.
THIN = 0.3
# No standardised entry is larger, so that the sums of squares keep some precision.
_WILDEST = 1e3
# The rows of a table are grouped so often to predict held-out entries, and to fill the gaps.
_GROUPINGS = 2, 8


class SampleFold(Fold):
    """Samples need no guess, and only the gaps need to be solved for."""

    hides_entries = False

    @property
    def keeps_samples(self) -> bool:
        return self.rows.weights is None

    @property
    def guess(self) -> Rows:
        """The samples."""
        return self.rows

    @functools.cached_property
    def gaps(self) -> Mask:
        """All other entries."""
        return Mask(~seen_entries(self.rows.operator))

    @property
    def thin(self) -> bool:
        return self.rows.count < THIN * self.rows.operator.shape[1]

    def _array(self, values: np.ndarray, fill: Any, dtype: Any) -> np.ndarray:
        """Return the flat array with these values at the samples, repeated ones as their mean."""
        operator = self.rows.operator
        array: np.ndarray = np.empty(operator.shape[1], dtype)
        if isinstance(operator, Mask):
            array[operator.seen.ravel()] = values
        else:
            flat = flat_entries(operator)
            counts = np.bincount(flat, None, len(array))
            array[:] = sums_by(flat, values, len(array)) / np.maximum(counts, 1)
        array[self.gaps.seen.ravel()] = fill
        return array

    def _at(self, baseline: Baseline, entries: Measurement) -> np.ndarray:
        standard = self.standard(Standardise(baseline.own_scales, "effects"))
        effects = standard.backward(np.zeros(entries.shape[0]), entries)
        if not baseline.modes:
            return effects
        array, mode = self._array(self.rows.y, np.nan, self.rows.dtype), baseline.modes[0]
        array = _interpolated(array.reshape(self.shape), mode, self.lattice.coordinates(mode))
        values = array.ravel()[flat_entries(entries)]
        return np.where(np.isnan(values), effects, values)

    def _fill(self, baseline: Baseline) -> np.ndarray:
        if baseline not in self._baselines:
            self._baselines[baseline] = self._at(baseline, self.gaps)
        return self._baselines[baseline]

    def solved(self, candidate: Baseline | RowGroups) -> np.ndarray:
        if isinstance(candidate, RowGroups):
            return self._by_row_groups(candidate, _GROUPINGS[1])
        return self._array(self.rows.y, self._fill(candidate), self.rows.dtype)

    def predicted(self, candidate: Baseline | RowGroups, held: Rows) -> np.ndarray:
        if isinstance(candidate, RowGroups):
            return held.operator.matvec(self._by_row_groups(candidate, _GROUPINGS[0]))
        return self._at(candidate, held.operator)

    def _by_row_groups(self, candidate: RowGroups, groupings: int) -> np.ndarray:
        """Return the flat tensor whose gaps hold the mean of the fills of so many groupings."""
        standard, mode = self.standard(candidate.units), candidate.mode
        values = standard.forward(self.rows.y, self.rows.operator).clip(-_WILDEST, _WILDEST)
        table = np.moveaxis(self._array(values, np.nan, float).reshape(self.shape), mode, -1)
        rng = np.random.default_rng(self.rows.count)
        filled = mixtures(table.reshape(-1, self.shape[mode]), groupings, rng)[1]
        fill = np.moveaxis(filled.reshape(table.shape), -1, mode)[self.gaps.seen]
        return self._array(self.rows.y, standard.backward(fill, self.gaps), float)

    def unknown(self, candidate: Candidate) -> Mask:
        return self.everything if candidate.relaxed else self.gaps

    def first_unknowns(
        self, candidate: Candidate, standard: Standard, tensor: np.ndarray | None
    ) -> np.ndarray:
        if candidate.relaxed:
            return super().first_unknowns(candidate, standard, tensor)
        return standard.forward(self._fill(self.start), self.gaps)

    def begun(self, candidate: Candidate, standard: Standard, unknowns: np.ndarray) -> Reweighting:
        if candidate.relaxed:
            return super().begun(candidate, standard, unknowns)
        values, unknowns = standard.forward(self.rows.y, self.rows.operator), in_single(unknowns)
        array = self._array(values, unknowns, unknowns.dtype)
        # A variable that seemed constant on the training rows may vary on others.
        parts = array.view(np.float32)
        np.clip(parts, -_WILDEST, _WILDEST, out=parts)
        return on_gaps(candidate.penalties, array.reshape(self.shape), flat_entries(self.gaps))

    def _unit(self, standard: Standard) -> Any:
        return standard.scale[self.rows.slices(standard.mode)]

    def predictor(self, candidate: Candidate, standard: Standard, held: Rows) -> Predictor:
        places = among(self.unknown(candidate), held.operator)
        expected = standard.forward(held.y, held.operator)

        def predict(unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values = unknowns[places]
            return held.weigh(values - expected), standard.backward(values, held.operator)

        return predict

    def tensor(self, candidate: Candidate, standard: Standard, unknowns: np.ndarray) -> np.ndarray:
        if candidate.relaxed:
            return super().tensor(candidate, standard, unknowns)
        return self._array(self.rows.y, standard.backward(unknowns, self.gaps), self.rows.dtype)

    def mixture(self, parts: Iterable[Part]) -> np.ndarray:
        total, denoised, weight = np.zeros(self.shape, self.rows.dtype), 0.0, np.zeros(1)
        for candidate, share, tensor in parts:
            total += share * tensor
            if isinstance(candidate, Candidate) and candidate.relaxed:
                denoised, weight = denoised + share * tensor, weight + share
        if weight.any():
            # The others copy each sample with its noise, which no held-out row holds against them.
            np.divide(denoised, weight, out=total, where=~self.gaps.seen & (weight > 0))
        return total


def _interpolated(array: np.ndarray, mode: int, places: np.ndarray) -> np.ndarray:
    """Fill NaN linearly along a mode, and with the nearest value beyond a line's ends."""
    lines = np.moveaxis(array, mode, -1)
    size, known = len(places), ~np.isnan(lines)
    numbers = np.arange(size, dtype=np.int32)
    before = np.maximum.accumulate(np.where(known, numbers, -1), axis=-1)
    after = np.minimum.accumulate(np.where(known, numbers, size)[..., ::-1], axis=-1)[..., ::-1]
    before = np.where(before < 0, after, before) % size
    after = np.where(after == size, before, after)
    low, high = (np.take_along_axis(lines, ends, -1) for ends in (before, after))
    width = places[after] - places[before]
    share = np.divide(places - places[before], width, out=np.zeros(width.shape), where=width > 0)
    return np.moveaxis(low + share * (high - low), -1, mode)
