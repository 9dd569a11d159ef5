"""Find the mode whose slices are different variables, and the main effects of all modes."""

import math
from typing import NamedTuple

import numpy as np

from lintree.base.scalars import squared, sums_by
from lintree.problem.rows import Rows

# A slice with fewer samples says too little of its own mean and spread; the second are ample.
_FEWEST, _AMPLE = 5, 30
# Below this contrast, slices differ too little for their own units to matter.
_LEAST_CONTRAST = 0.02
#: Beyond so many standard deviations a value has no more say, lest a few wild ones decide.
WILD = 4
_PASSES, _BALANCED = 3, 0.85
# This share of the slices shows the noise of a ground, which spreads over so many deviations.
_QUIET, _GROUND = 0.1, 2


class Moments(NamedTuple):
    """The number of samples in each slice of a mode, their mean, and their variance."""

    counts: np.ndarray
    means: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(cls, slices: np.ndarray, y: np.ndarray, size: int) -> "Moments":
        """Describe values by the slice that each lies in."""
        counts = np.bincount(slices, minlength=size)
        means = sums_by(slices, y, size) / np.maximum(counts, 1)
        deviations = means.take(slices)
        deviations -= y
        return cls(
            counts, means, np.bincount(slices, squared(deviations), size) / np.maximum(counts, 1)
        )

    @property
    def varying(self) -> np.ndarray:
        """Which slices differ in themselves by more than rounding."""
        return self.variances > squared(1e-13 * self.means)

    @property
    def contrast(self) -> float:
        """How unlike neighbouring slices are: the log-variance that own moments save, less chance.

        Time or space may change the moments as much in all, but does so gradually.
        """
        if np.mean(self.counts >= _FEWEST) < 0.5:
            return -math.inf
        counts, means, variances = (
            field[self.varying & (self.counts >= _FEWEST)] for field in self
        )
        if len(counts) < 2:
            return -math.inf
        pooled = (variances[1:] + variances[:-1]) / 2 + squared(np.diff(means)) / 4
        apart = np.log(variances) / 2 + 2 / counts
        return float(np.mean(np.log(pooled) - apart[1:] - apart[:-1]))


def moments(rows: Rows, mode: int) -> Moments:
    """Describe the slices of a block of samples."""
    return Moments.of(rows.slices(mode), rows.y, rows.operator.tensor_shape[mode])


def variable_mode(rows: Rows) -> int | None:
    """Return the mode whose slices differ most in their units, if any do.

    The rows of a table may differ much in size too, but each holds few values: they come last.
    """
    shape = rows.operator.tensor_shape
    contrasts = {mode: moments(rows, mode).contrast for mode in range(len(shape))}
    differing = [mode for mode, contrast in contrasts.items() if contrast > _LEAST_CONTRAST]
    return max(
        differing, key=lambda k: (rows.count >= _AMPLE * shape[k], contrasts[k]), default=None
    )


def share_a_ground(rows: Rows, mode: int) -> bool:
    """Tell whether half of all values lie at one level, within the noise of the quiet slices."""
    quiet = np.quantile(moments(rows, mode).variances, _QUIET)
    return bool(np.median(np.abs(rows.y - np.median(rows.y))) <= _GROUND * math.sqrt(quiet))


def main_effects(rows: Rows, modes: list[int]) -> list[np.ndarray]:
    """Fit samples by one term for each slice of these modes; the first terms hold the mean.

    Each is shrunk as a random effect: its slice's sum over ``count + within / between``, with the
    variances within and between the slices. So a thin slice gets little of its own.
    """
    shape, mean = rows.operator.tensor_shape, rows.y.mean()
    effects, left = [np.zeros(size, rows.dtype) for size in shape], rows.y - mean
    slices = {mode: rows.slices(mode) for mode in modes}
    counts = {mode: np.bincount(slices[mode], minlength=shape[mode]) for mode in modes}
    # Where most entries are observed, the modes hardly disturb each other.
    balanced = len(modes) < 2 or rows.count / rows.operator.shape[1] > _BALANCED
    for _ in range(1 if balanced else _PASSES):
        for mode in modes:
            count, old = counts[mode], effects[mode]
            totals = sums_by(slices[mode], left, shape[mode])
            sums, filled = totals + count * old, np.count_nonzero(count)
            inside = max(np.vdot(left, left).real - squared(totals) @ (1 / np.maximum(count, 1)), 0)
            within = inside / (rows.count - filled) if rows.count > filled else np.inf
            between = (squared(sums) @ (1 / np.maximum(count, 1)) - within * filled) / rows.count
            effects[mode] = (
                sums / np.maximum(count + within / between, 1) if between > 0 else 0 * old
            )
            left -= (effects[mode] - old).take(slices[mode])
    effects[0] += mean
    return effects
