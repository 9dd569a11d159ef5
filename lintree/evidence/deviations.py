"""How far values lie from the simplest robust model, and how far is too far."""

import dataclasses

import numpy as np

from lintree.base.scalars import TINY, capped
from lintree.problem.rows import NO_ROWS, Rows
from lintree.problem.variables import WILD, main_effects

# A variable with fewer values shares the quantiles of all.
_FEWEST = 10
_FEWEST_FOR_A_FENCE = 50
# The bulk of the misses, and the beginning of their tail. Outliers must be rarer than the rest.
_BULK, _TAIL = 0.6, 0.92
# For normal misses, this multiple of the tail's beginning is six standard deviations; the
# second leaves alone all but one in ten thousand lognormal ones.
_LEAST_FENCE, _MOST_FENCE = 3.5, 12
# In spreads; it keeps the logarithm of a count of 0 near that of the others.
_SHIFT = 0.2
# A code for "unknown" is repeated so often at least, among so many other distinct values.
_REPEATS, _OTHER_VALUES = 3, 5


def _quantiles(
    values: np.ndarray, groups: np.ndarray, shares: list[float], size: int, fewest: int
) -> np.ndarray:
    """Return ``(shares, size)``; a group of less than `fewest` values gets those of all."""
    counts, order = np.bincount(groups, minlength=size), np.argsort(values)
    ordered = values[order][np.argsort(groups[order], kind="stable")]
    places = np.cumsum(counts) - counts + np.rint(np.outer(shares, counts - 1)).astype(int)
    overall = np.quantile(values, shares, method="nearest")[:, None]
    return np.where(counts >= fewest, ordered.take(places, mode="clip"), overall)


@dataclasses.dataclass(frozen=True)
class Deviations:
    """Each variable's median and robust `spread`, and in those units the `effects` of all modes.

    A variable is `skewed` if it is never negative, and reaches much further up than down.
    """

    variables: int | None
    median: np.ndarray
    spread: np.ndarray
    effects: list[np.ndarray]
    skewed: np.ndarray

    @classmethod
    def of(cls, rows: Rows, variables: int | None) -> "Deviations":
        """Describe a block of rows."""
        size = 1 if variables is None else rows.operator.tensor_shape[variables]
        plain = cls(variables, np.zeros(size), np.ones(size), [], np.empty(0))
        parts = (rows.y.real, rows.y.imag)[: 1 + (rows.dtype.kind == "c")]
        quantiles = [
            _quantiles(y, plain.groups(rows), [0.1, 0.5, 0.9], size, _FEWEST) for y in parts
        ]
        low, median, high = quantiles[0] if len(parts) == 1 else quantiles[0] + 1j * quantiles[1]
        # Where nearly all values are the same, as in an indicator, the others are no outliers.
        width = np.abs(high - low)
        spread = np.where(width > 1e-12 * np.abs(median), width / 2.56, np.inf)
        negative = np.bincount(plain.groups(rows), rows.y.real < 0, size) > 0
        skewed = (
            ~negative & (np.abs(high - median) > 1.5 * np.abs(median - low)) & np.isfinite(spread)
        )
        plain = cls(variables, median, spread, [], skewed)
        if not rows.sampled:
            return plain
        clipped = rows.with_values(capped(plain.standardised(rows), WILD))
        effects = main_effects(clipped, list(range(len(rows.operator.tensor_shape))))
        return dataclasses.replace(plain, effects=effects)

    def groups(self, rows: Rows) -> np.ndarray:
        """Return each row's variable."""
        return rows.slices(self.variables)

    def relative(self, misses: np.ndarray, rows: Rows) -> np.ndarray:
        """Return misses of some rows over their variables' spreads."""
        return misses / self.spread.take(self.groups(rows))

    def standardised(self, rows: Rows) -> np.ndarray:
        """Return the values less their variable's median, over its spread."""
        return self.relative(rows.y - self.median.take(self.groups(rows)), rows)

    def left(self, rows: Rows) -> np.ndarray:
        """Return those less the effects."""
        left = self.standardised(rows)
        for mode, effect in enumerate(self.effects):
            left -= effect.take(rows.slices(mode))
        return left

    def ratios(self, values: np.ndarray, predicted: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """Return the logarithm of standardised values over predictions, in the original origin."""
        levels = np.array([values, predicted]) + (self.median / self.spread).take(groups)
        return np.subtract(*np.log(np.maximum(levels, 0) + _SHIFT))

    def _tails(self, misses: np.ndarray, rows: Rows) -> np.ndarray:
        shares, size = [_BULK, _TAIL], len(self.spread)
        return _quantiles(np.abs(misses), self.groups(rows), shares, size, _FEWEST_FOR_A_FENCE)

    def unusual(self, misses: np.ndarray, rows: Rows) -> np.ndarray:
        """Return for each variable the size that a few in a hundred of these misses exceed."""
        return 1.5 * self._tails(misses, rows)[1]

    def peaks(self, misses: np.ndarray, rows: Rows) -> np.ndarray:
        """Return how many times `unusual` the predictions with these misses are, and 1 at least.

        Where a fit itself predicts a peak, a rough model misses in proportion to it.
        """
        left = self.left(rows)
        unusual = self.unusual(left, rows).take(self.groups(rows))
        return np.maximum(np.abs(left - self.relative(misses, rows)) / (unusual + TINY), 1)

    def fence(self, misses: np.ndarray, rows: Rows, heavy_tails: bool = True) -> np.ndarray:
        """Return for each variable the size beyond which a miss does not belong with these.

        It continues the step from the bulk to the tail twice more, so `heavy_tails` move it out.
        """
        bulk, tail = self._tails(misses, rows)
        if not heavy_tails:
            return _LEAST_FENCE * tail
        step = np.minimum(tail, _MOST_FENCE * bulk) / np.maximum(bulk, TINY)
        return tail * np.clip(np.where(bulk > 0, step**2, np.inf), _LEAST_FENCE, _MOST_FENCE)


def coded(rows: Rows, variables: int | None, scale: float) -> np.ndarray:
    """Return the rows that hold a code for "unknown", such as -9999.

    That is an extreme value which stands apart in its variable, and is repeated in some variable.
    """
    if rows.dtype.kind == "c":
        return NO_ROWS
    sample, extremes, codes = rows.sample, [], set()
    groups = sample.slices(variables)
    for sign in 1, -1:
        y, size = sign * sample.y, int(groups.max()) + 1
        top, second, bottom = np.full((3, size), -np.inf)
        np.maximum.at(top, groups, y)
        at_top = y == top[groups]
        np.maximum.at(second, groups[~at_top], y[~at_top])
        np.maximum.at(bottom, groups, -y)
        counts, repeats = np.bincount(groups, None, size), np.bincount(groups, at_top, size)
        for group in np.flatnonzero(repeats < counts):
            gap, rest = top[group] - second[group], second[group] + bottom[group]
            size_given = abs(top[group]) * scale
            nines = set(f"{size_given:.6g}") <= set("9.") and size_given > 50
            apart = gap > (0.1 if nines else 5) * rest and top[group] != 0
            if apart and len(np.unique(y[groups == group])) > _OTHER_VALUES:
                extremes.append((group, sign * top[group]))
                if repeats[group] >= _REPEATS:
                    codes.add(sign * top[group])
    wrong = np.zeros(rows.count, dtype=bool)
    for code in codes:
        holders = [group for group, value in extremes if value == code]
        wrong |= (rows.y == code) & np.isin(rows.slices(variables), holders)
    return np.flatnonzero(wrong)
