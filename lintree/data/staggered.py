"""Groups of rows with their own time stamps, such as sensors that are read at different minutes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lintree.data.columns import Column, combinations
from lintree.data.labels import levels_of

# A group has so many rows on average.
_FEWEST_ROWS = 4
# Steps within groups must be below this share of those from row to row, in mean square.
_SMOOTHER = 0.6


class Groups(NamedTuple):
    """The position of the column of times, and those of the columns that name a row's group."""

    time: int
    keys: list[int]

    def codes(self, columns: Sequence[Column]) -> np.ndarray:
        """Return the number of each row's group."""
        shape = [columns[k].levels for k in self.keys]
        flat = np.ravel_multi_index([columns[k].codes for k in self.keys], shape)
        return np.unique(flat, return_inverse=True)[1]


def groups_of(
    columns: Sequence[Column], others: list[int], values: list[int], day_first: bool | None
) -> Groups | None:
    """Return the groups, if no time repeats and each group's values are a series of their own."""
    rows = len(columns[0].cells)
    keys = [
        k
        for k in others
        if 1 < columns[k].levels <= rows / _FEWEST_ROWS and not columns[k].blank.any()
    ]
    if not keys:
        return None
    choices = [[k] for k in keys]
    if 1 < len(keys) < 4 and combinations(columns, keys) <= rows / _FEWEST_ROWS:
        choices.append(keys)
    for time in (k for k in (*others, *values[:-1]) if columns[k].levels == rows):
        column = columns[time]
        if column.blank.any() or (column.passive and column.numbers is not None):
            continue
        levels = levels_of(column.cells, column.numbers, day_first)
        series = [columns[k].numbers for k in values if k != time]
        if levels.places is None or len(levels.places) < rows or any(s is None for s in series):
            continue
        best, least = None, _SMOOTHER
        for groups in (Groups(time, own) for own in choices):
            codes = groups.codes(columns)
            # Numbers are times only if they rise within each group.
            order = np.argsort(codes, kind="stable")
            if levels.dated or np.all(np.diff(levels.codes[order])[np.diff(codes[order]) == 0] > 0):
                ratio = _roughness(np.array(series), levels.codes, codes)
                best, least = (groups, _SMOOTHER * ratio) if ratio < least else (best, least)
        if best:
            return best
    return None


def _roughness(series: np.ndarray, times: np.ndarray, groups: np.ndarray) -> float:
    """Return the least mean square step of a series within groups, over that from row to row."""
    ratios = [math.inf]
    for values in series:
        known = np.flatnonzero(np.isfinite(values))
        merged = known[np.argsort(times[known])]
        apart = merged[np.argsort(groups[merged], kind="stable")]
        steps = np.diff(values[apart])[np.diff(groups[apart]) == 0]
        if len(steps) < _FEWEST_ROWS or not (across := np.mean(np.diff(values[merged]) ** 2)):
            continue
        # Unordered rows of several columns are better filled from each other, whatever their group.
        means = np.bincount(groups[known], values[known]) / np.bincount(groups[known]).clip(1)
        shuffled = 2 * np.mean((values[known] - means[groups[known]]) ** 2)
        if len(series) == 1 or np.mean(steps**2) < _SMOOTHER * shuffled:
            ratios.append(np.mean(steps**2) / across)
    return min(ratios)
