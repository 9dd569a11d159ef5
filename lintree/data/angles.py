"""Angles that wrap around, between which a fill on a straight line points the wrong way."""

import math
from collections.abc import Iterator

import numpy as np

from lintree.data.observations import Observations
from lintree.operators.measurements.sampling import slice_numbers

# The least value and the full turn of the usual conventions.
_CIRCLES = (0, 360), (-180, 360), (0, 2 * math.pi), (-math.pi, 2 * math.pi)
# In turns: values must come this near to both ends, and may pass them by this much rounding.
_NEAR, _ROUNDING = 0.06, 1e-3
# In turns: a step across the end is shorter than the first, and the median step than the second.
_ACROSS, _USUAL = 0.25, 0.125
# With fewer distinct values, it may be a switch.
_FEWEST = 6
_MOST_VARIABLES, _MOST_VALUES, _MOST_NAMED = 50, 100_000, 4


def wrapping_angles(data: Observations) -> list[str]:
    """Name the variables with gaps whose neighbours jump between the two ends of a circle."""
    if data.values.dtype.kind == "c" or data.whole:
        return []
    found = {}
    for name, ndim, turn, rows in _candidates(data):
        gappy, rows = len(rows) < math.prod(data.shape[:ndim]), rows[:_MOST_VALUES]
        positions, turns = data.positions(rows), data.values[rows] / turn
        if gappy and any(_wraps(positions, turns, mode) for mode in range(ndim)):
            found[name] = turn
            if ndim == len(data.shape):
                break
    if not found:
        return []
    named = ", ".join(list(found)[:_MOST_NAMED]) + ", ..." * (len(found) > _MOST_NAMED)
    return [
        f"The values of {named} look like angles that wrap around, but were filled as plain "
        f"numbers, so a fill may be up to {max(found.values()) / 2:.3g} off. If they are angles, "
        "complete their sine and cosine instead, and take arctan2 of those."
    ]


def _candidates(data: Observations) -> Iterator[tuple[str, int, float, np.ndarray]]:
    """Yield the name, number of modes, turn and rows of whatever spans a circle.

    That is all of the data, or a slice of the last mode, along which variables stand.
    """
    values, names, last = data.values, list(map(repr, data.variables)), len(data.shape) - 1
    stacked = len(names) > 1 or (data.naming.names or [""])[-1].startswith("variable")
    if not stacked and (turn := float(_turn(values.min(), values.max()))):
        yield names[0] if names else "the data", last + 1, turn, np.arange(len(values))
    if len(names) == 1 or data.shape[last] > len(values):
        return
    slices = slice_numbers(data.operator, last)
    low, high = np.full((2, data.shape[last]), [[np.inf], [-np.inf]])
    np.minimum.at(low, slices, values)
    np.maximum.at(high, slices, values)
    for k in np.flatnonzero(turns := _turn(low, high))[:_MOST_VARIABLES].tolist():
        name = names[k] if names else data.naming.slices(last, np.array([k]))
        yield name, last, turns[k], np.flatnonzero(slices == k)


def _turn(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return that of the circle which values from `low` to `high` span, or else 0."""
    spans = []
    for start, turn in _CIRCLES:
        margins = np.array([low - start, start + turn - high]) / turn
        spans.append(np.all((margins > -_ROUNDING) & (margins < _NEAR), axis=0))
    return np.select(spans, [turn for _, turn in _CIRCLES])


def _wraps(positions: np.ndarray, turns: np.ndarray, mode: int) -> bool:
    """Tell whether the large steps along a mode are short ones across the end of the circle."""
    others = np.delete(positions, mode, axis=1)
    order = np.lexsort([positions[:, mode], *others.T])
    steps = np.abs(np.diff(turns[order]))[(np.diff(others[order], axis=0) == 0).all(axis=1)]
    return bool(
        2 * np.sum(steps > 1 - _ACROSS) > np.sum(steps > 0.5)
        and np.median(np.minimum(steps, 1 - steps)) < _USUAL
        # One value at an end may be a typo.
        and min(np.sum(abs(turns - end) < _ACROSS) for end in (turns.min(), turns.max())) > 1
        and len(np.unique(turns)) >= _FEWEST
    )
