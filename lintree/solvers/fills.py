"""Fits of samples in closed form: effects, interpolation, and groups of a table's rows."""

import abc
import dataclasses
from typing import Any, cast

import numpy as np

from lintree.operators.measurements.base import Measurement
from lintree.operators.measurements.sampling import flat_entries
from lintree.problem.folds import Fold
from lintree.problem.rows import Rows
from lintree.problem.standard import Standard
from lintree.solvers.arrays import ArraySolver, with_gaps_filled
from lintree.solvers.candidate import Candidate, Fit, Solver, Stepper
from lintree.solvers.mixture import mixtures
from lintree.tensors.formats import outer_product
from lintree.tensors.tree_tensor import TreeTensor

# The rows of a table are grouped so often to predict held-out entries, and to fill the gaps.
_GROUPINGS_TO_TEST, _GROUPINGS_TO_FILL = 2, 8


class _ClosedForm(Solver):
    """Its values are computed when they are asked for, so that no fit holds an array."""

    @abc.abstractmethod
    def at(self, candidate: Candidate, fold: Fold, entries: Measurement) -> np.ndarray:
        """Return the values at some of a fold's gaps."""

    def begin(self, candidate: Candidate, fold: Fold, rng: np.random.Generator) -> Stepper:
        return _Solved(self, candidate, fold)


class _Solved(Stepper):
    def __init__(self, solver: _ClosedForm, candidate: Candidate, fold: Fold) -> None:
        self._solver, self._candidate, self._fold = solver, candidate, fold
        self.iterate = np.empty(0)

    def step(self, gamma: float, noise: float) -> None:
        pass

    def test(self) -> tuple[np.ndarray, np.ndarray]:
        fold, held = self._fold, cast(Rows, self._fold.held_out)
        predicted = fold.problem.confined(self._solver.at(self._candidate, fold, held.operator))
        return held.weigh(predicted - held.y), predicted


def _standard(candidate: Candidate, fold: Fold) -> Standard:
    """Return the units that a fold's own rows give, since here they are much of the fit."""
    units = candidate.units
    return fold.remembered(
        (Standard, units), lambda: Standard.of(fold.rows.local, fold.variables, units)
    )


@dataclasses.dataclass(frozen=True)
class Effects(_ClosedForm):
    """One term for each slice of each mode, as a network of any size."""

    name, simple = "airls", True

    def at(self, candidate: Candidate, fold: Fold, entries: Measurement) -> np.ndarray:
        return _standard(candidate, fold).backward(np.zeros(entries.shape[0]), entries)

    def tensor(self, fit: Fit) -> TreeTensor:
        problem = fit.fold.problem
        zero = outer_product([np.zeros(size) for size in problem.shape], problem.tree)
        effects = _standard(fit.candidate, fit.fold).restored(zero)
        return fit.fold.lattice.layout.expand(effects) * problem.units.scale


class _Fill(_ClosedForm, ArraySolver):
    def array(self, fit: Fit) -> np.ndarray:
        candidate, fold = fit.candidate, fit.fold
        fill = fold.remembered((self, candidate.units), lambda: self.at(candidate, fold, fold.gaps))
        return with_gaps_filled(fold, fold.rows.y, fill, fold.rows.dtype)


@dataclasses.dataclass(frozen=True)
class Interpolation(_Fill):
    """Linear along a `mode`. Without one, and in lines without a sample, the effects."""

    mode: int | None = None
    simple = True

    def at(self, candidate: Candidate, fold: Fold, entries: Measurement) -> np.ndarray:
        effects = Effects().at(candidate, fold, entries)
        if self.mode is None:
            return effects
        array = with_gaps_filled(fold, fold.rows.y, np.nan, fold.rows.dtype).reshape(fold.shape)
        array = _interpolated(array, self.mode, fold.lattice.coordinates(self.mode))
        values = array.ravel()[flat_entries(entries)]
        return np.where(np.isnan(values), effects, values)


@dataclasses.dataclass(frozen=True)
class RowGroups(_Fill):
    """`Groups` of the fibres along a `mode`; the fill is the mean over several groupings."""

    mode: int

    def at(self, candidate: Candidate, fold: Fold, entries: Measurement) -> np.ndarray:
        standard, rows = _standard(candidate, fold), fold.rows
        values = standard.forward(rows.y, rows.operator)
        array = with_gaps_filled(fold, values, np.nan, float).reshape(fold.shape)
        table = np.moveaxis(array, self.mode, -1)
        groupings = _GROUPINGS_TO_FILL if entries is fold.gaps else _GROUPINGS_TO_TEST
        rng = np.random.default_rng(rows.count)
        filled: Any = mixtures(table.reshape(-1, table.shape[-1]), groupings, rng)[1]
        filled = np.moveaxis(filled.reshape(table.shape), -1, self.mode)
        return standard.backward(filled.ravel()[flat_entries(entries)], entries)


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
