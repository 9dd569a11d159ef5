"""The ways to fill an array: the simple ones that make the floor, and IRLS with windows."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lintree.filling.scores import Score
from lintree.filling.structures import Structure
from lintree.operators.measurements.base import Measurement
from lintree.operators.measurements.sampling import Mask, flat_entries, seen_entries
from lintree.problem.rows import Rows
from lintree.problem.standard import Recipe, Standard
from lintree.solvers.irls.gaps import Windowed

# Gamma starts at this multiple of the start's squared error, and is halved at each step.
_FIRST_GAMMA, _DECLINE = 5.0, 2.0
# Once gamma is below this share of it, a trial ends after two steps that gain less than this.
_TELLING_GAMMA, _GAIN = 0.05, 0.005
_MOST_STEPS = 26
# A trial may yet gain this multiple of its last step's gain.
_HOPE = 5
# The held-out entries are few, so this many steps take them in.
_REFIT_STEPS = 4
# With less than this share observed an array is thin, and its refit declines anew, slowly.
_THIN, _SLOW_DECLINE, _SLOW_STEPS = 0.3, 1.35, 16
# No standardised entry is larger, so that the sums of squares keep some precision.
_WILDEST = 1e3


@dataclasses.dataclass(frozen=True)
class Fold:
    """Samples to fit, in which the slices of the mode `variables` have units of their own."""

    rows: Rows
    variables: int | None
    _standards: dict[Recipe, Standard] = dataclasses.field(default_factory=dict)

    def standard(self, recipe: Recipe) -> Standard:
        """Return the units that a recipe gives for these samples."""
        if recipe not in self._standards:
            self._standards[recipe] = Standard.of(self.rows, self.variables, recipe)
        return self._standards[recipe]

    @functools.cached_property
    def gaps(self) -> Mask:
        """All other entries."""
        return Mask(~seen_entries(self.rows.operator))

    @property
    def thin(self) -> bool:
        """Whether most entries are gaps."""
        return self.rows.count < _THIN * self.rows.operator.shape[1]

    def among_gaps(self, entries: Measurement) -> np.ndarray:
        """Return where some of the gaps stand among all."""
        return np.searchsorted(flat_entries(self.gaps), flat_entries(entries))

    def array(self, values: np.ndarray, fill: Any, dtype: type = np.float64) -> np.ndarray:
        """Return the array with these values at the samples, repeated ones as their mean."""
        operator = self.rows.operator
        array: np.ndarray = np.empty(operator.tensor_shape, dtype)
        if isinstance(operator, Mask):
            array[operator.seen] = values
        else:
            flat = flat_entries(operator)
            counts, sums = (np.bincount(flat, own, array.size) for own in (None, values))
            array[...] = (sums / np.maximum(counts, 1)).reshape(array.shape)
        array[self.gaps.seen] = fill
        return array

    def standardised(self, standard: Standard, fill: np.ndarray) -> np.ndarray:
        """Return the array in standard units and single precision, in which `fill` is already."""
        values = standard.forward(self.rows.y, self.rows.operator)
        # A variable that seemed constant on the training rows may vary on others.
        array = self.array(values, fill, np.float32)
        return np.clip(array, -_WILDEST, _WILDEST, out=array)


class Simple(NamedTuple):
    """Row and column effects; given a mode, interpolation along it wherever a line has samples."""

    own_scales: bool
    mode: int | None = None
    coordinates: np.ndarray | None = None

    @property
    def recipe(self) -> Recipe:
        """The units whose zero the effects are."""
        return Recipe(self.own_scales, "effects")

    def at(self, fold: Fold, entries: Measurement) -> np.ndarray:
        """Return the fill at some gaps."""
        effects = fold.standard(self.recipe).backward(np.zeros(entries.shape[0]), entries)
        if self.mode is None or self.coordinates is None:
            return effects
        array = _interpolated(fold.array(fold.rows.y, np.nan), self.mode, self.coordinates)
        values = array.ravel()[flat_entries(entries)]
        return np.where(np.isnan(values), effects, values)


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


class Trial(NamedTuple):
    """IRLS at its best gamma: its `predicted` held-out entries, and the first fold's `fill`."""

    recipe: Recipe
    structure: Structure
    gamma: float
    predicted: np.ndarray
    fill: np.ndarray


def descended(
    recipe: Recipe,
    structure: Structure,
    folds: Sequence[tuple[Fold, Rows, np.ndarray]],
    score: Score,
    bar: float,
) -> Trial:
    """Lower gamma on all folds in step, each with its held-out rows and its start at the gaps.

    The trial is given up if its score falls too slowly to get below `bar`.
    """
    runs, misses = [], []
    for fold, held, start in folds:
        standard, places = fold.standard(recipe), fold.among_gaps(held.operator)
        iteration = _begun(fold, standard, structure, standard.forward(start, fold.gaps))
        runs.append((iteration, standard, held.operator, places))
        misses.append(iteration.values[places] - standard.forward(held.y, held.operator))
    error = min(max(float(np.mean(np.concatenate(misses) ** 2)), 1e-10), 1.0)
    gamma, previous, least, stalled = _FIRST_GAMMA * error, math.inf, math.inf, 0
    for step in range(_MOST_STEPS):
        for iteration, *_ in runs:
            iteration.step(gamma)
        predicted = np.concatenate([s.backward(i.values[at], held) for i, s, held, at in runs])
        value = score(predicted)
        # The first step has hardly left the start, which a refit at its gamma would.
        if step <= 1 or value < least:
            best, least = Trial(recipe, structure, gamma, predicted, runs[0][0].values), value
        gain, previous = previous - value, value
        stalled = 0 if gain > _GAIN else stalled + 1
        if gamma < _TELLING_GAMMA * error and (stalled >= 2 or value - _HOPE * gain > bar):
            break
        gamma /= _DECLINE
    return best


def refitted(trial: Trial, first: Fold, whole: Fold, iterate: bool) -> np.ndarray:
    """Return the fill of all gaps, going on from that of the first fold if it may `iterate`."""
    standard, fill = first.standard(trial.recipe), trial.fill[first.among_gaps(whole.gaps)]
    if iterate and len(fill):
        iteration = _begun(whole, standard, trial.structure, fill)
        gammas = [trial.gamma] * _REFIT_STEPS
        if whole.thin:
            # Where most is missing, a trial's quick decline leaves the iterate behind its path.
            gammas = [trial.gamma * _SLOW_DECLINE**k for k in range(_SLOW_STEPS)][::-1]
        for gamma in gammas:
            iteration.step(gamma)
        fill = iteration.values
    return standard.backward(fill, whole.gaps)


def _begun(fold: Fold, standard: Standard, structure: Structure, start: np.ndarray) -> Windowed:
    return Windowed(fold.standardised(standard, start), flat_entries(fold.gaps), *structure)
