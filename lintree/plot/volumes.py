"""Slices of a recovered picture or volume."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lintree.base import checks
from lintree.base.extras import require
from lintree.data.result import Result
from lintree.evidence.bands import limits_at
from lintree.operators.measurements.sampling import Sampling

# A shorter mode, such as that of the colours, makes no picture.
_SHORTEST_SIDE = 5


def slices(
    result: Result,
    truth: ArrayLike | None = None,
    *,
    through: Sequence[int] | None = None,
    level: float = 0.9,
) -> Any:
    """Draw slices of a result and of its uncertainty, and those of the truth and the error.

    There is one row for each pair of the three longest modes; modes of fewer than five slices do
    not count. Complex entries are drawn by their magnitude, and undetermined ones in red.

    Parameters
    ----------
    result : Result
    truth : array_like, optional
        Of the tensor's shape.
    through : sequence of int, optional
        The entry through which the slices go; by default the centre.
    level : float
        The uncertainty is half the width of the intervals of this level.

    Returns
    -------
    matplotlib.figure.Figure
    """
    shape = result.tensor.shape
    known = None if truth is None else checks.finite_array("truth", truth)
    if known is not None and known.shape != shape:
        raise ValueError(f"truth has shape {known.shape}; reshape it to the result's, {shape}")
    centre = np.array([size // 2 for size in shape] if through is None else through)
    if centre.shape != (len(shape),) or centre.dtype.kind not in "iu":
        raise ValueError(f"through is {through!r}; pass one integer for each of {len(shape)} modes")
    if (centre < 0).any() or (centre >= shape).any():
        raise ValueError(f"through is {through!r}; choose an entry within the shape {shape}")
    count = np.clip(sum(size >= _SHORTEST_SIDE for size in shape), 2, 3)
    planes = list(
        itertools.combinations(sorted(np.argsort(np.negative(shape), stable=True)[:count]), 2)
    )
    titles = ["result", f"uncertainty at {level:g}", "truth", "error"][: 2 if known is None else 4]
    pyplot = require("matplotlib.pyplot", "plot")
    rows = [_pictures(result, known, centre, plane, level) for plane in planes]
    size = 2.8 * len(titles), 0.9 + 2.6 * len(planes)
    figure, panels = pyplot.subplots(
        len(planes), len(titles), figsize=size, squeeze=False, layout="constrained"
    )
    # The result shares its scale with the truth, and the uncertainty with the error.
    for first, colours in enumerate(("gray", "viridis")):
        values = np.concatenate([each.ravel() for row in rows for each in row[first::2]])
        values = np.append(values[np.isfinite(values)], [0.0] * first)
        palette = pyplot.get_cmap(colours).with_extremes(bad="red")
        style = {"cmap": palette, "vmin": values.min(), "vmax": values.max(), "aspect": "auto"}
        for row, line in zip(rows, panels, strict=True):
            for picture, axes in zip(row[first::2], line[first::2], strict=True):
                image = axes.imshow(picture, interpolation="nearest", **style)
        for column in panels.T[first::2]:
            figure.colorbar(image, ax=column, location="bottom", fraction=0.05)
    for (down, across), line in zip(planes, panels, strict=True):
        line[0].set_ylabel(f"mode {down} by mode {across}")
    for axes, title in zip(panels[0], titles, strict=True):
        axes.set_title(title)
    return figure


def _pictures(
    result: Result, truth: np.ndarray | None, centre: np.ndarray, plane: Sequence[int], level: float
) -> list[np.ndarray]:
    shape = result.tensor.shape
    sides = [shape[mode] for mode in plane]
    at = np.tile(centre, (sides[0] * sides[1], 1))
    at[:, plane] = np.indices(sides).reshape(2, -1).T
    fitted, (low, high) = result.tensor.at(at), result.interval(level, at=at)
    if not np.iscomplexobj(fitted):
        fitted = np.clip(fitted, *limits_at(result.choices.limits, Sampling(shape, at)))
    pictures = [fitted, np.abs(high - low) / 2]
    if truth is not None:
        pictures += [truth[*at.T], np.abs(truth[*at.T] - fitted)]
    return [(np.abs(each) if np.iscomplexobj(each) else each).reshape(sides) for each in pictures]
