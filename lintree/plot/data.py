"""Pictures of the data with their fills."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lintree.base.extras import require
from lintree.data.naming import Naming, spelled
from lintree.data.result import Result, data_of
from lintree.evidence.bands import limits_at
from lintree.operators.measurements.sampling import Sampling, slice_numbers
from lintree.plot.run import BLUE, ORANGE

_MOST_SERIES = 6


def fills(
    result: Result,
    where: Mapping[Any, Any] | None = None,
    *,
    level: float = 0.9,
    kind: str = "auto",
) -> Any:
    """Draw series with their fills and bands, or a slice before and after. Crosses mark outliers.

    Parameters
    ----------
    result : Result
        One that is fresh from `lintree.complete`.
    where : mapping, optional
        Fixes modes, by name or number, at a label or position. Of the modes that are left, the
        picture shows two, ordered and long ones first; the rest are fixed at their first slice.
    level : float
        That of the bands.
    kind : {"auto", "series", "slice"}
        By default series, up to six, if exactly one of the two modes is ordered.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if (data := data_of(result)) is None:
        raise ValueError("result holds no data to draw; pass one that is fresh from complete")
    if result.tensor.dtype.kind == "c":
        raise ValueError("result is complex; draw a part of result.filled, such as its magnitude")
    if kind not in ("auto", "series", "slice"):
        raise ValueError(f"kind is {kind!r}; choose 'auto', 'series' or 'slice'")
    view = _View(result, data, where or {})
    ordered = [mode in result.choices.smooth for mode in view.modes]
    if kind == "series" or (kind == "auto" and (sum(ordered) == 1 or min(view.sizes) == 1)):
        return _series(view, *(view.shaped(b) for b in result.interval(level, view.entries)))
    return _slice(view)


class _View:
    """A matrix within the tensor: its `observed` and `fitted` values, and its `outliers`."""

    def __init__(self, result: Result, data: Any, where: Mapping[Any, Any]) -> None:
        self.naming, shape = Naming(result.names, result.labels), result.tensor.shape
        fixed = dict(self._position(mode, label, shape) for mode, label in where.items())

        def rank(mode: int) -> tuple[bool, bool, int]:
            return mode in fixed, mode not in result.choices.smooth, -shape[mode]

        self.modes = sorted(range(len(shape)), key=rank)[:2]
        slices = [np.array([fixed.get(mode, 0)]) for mode in range(len(shape))]
        for mode in set(self.modes) - set(fixed):
            slices[mode] = np.argsort(self.naming.coordinates(shape)[mode])
        self.slices, self.sizes = slices, [len(slices[mode]) for mode in self.modes]
        grid = np.stack(np.meshgrid(*slices, indexing="ij"), axis=-1)
        self.entries = Sampling(
            shape, np.moveaxis(grid, self.modes, (0, 1)).reshape(-1, len(shape))
        )
        limits = limits_at(result.choices.limits, self.entries)
        self.fitted = self.shaped(np.clip(self.entries.measure(result.tensor), *limits))
        columns = [slice_numbers(data.operator, mode) for mode in range(len(shape))]
        self.observed = self._placed(columns, data.values)
        self.outliers = self._placed(result.outliers.T, np.ones(len(result.outliers))) == 1
        others = (mode for mode in range(len(shape)) if mode not in self.modes)
        self.title = ", ".join(self.label(mode, 0) for mode in others)

    def _position(self, mode: Any, label: Any, shape: tuple[int, ...]) -> tuple[int, int]:
        (number,) = self.naming.modes("where", mode)
        if number not in range(len(shape)):
            raise ValueError(f"where names the mode {mode!r}; there are {len(shape)}")
        labels = spelled(self.naming.labels[number]) if self.naming.labels else []
        if str(label) in labels:
            return number, labels.index(str(label))
        if not isinstance(label, int | np.integer) or not 0 <= label < shape[number]:
            known = self.naming.slices(number, np.arange(shape[number]))
            raise ValueError(f"where asks for {label!r}; choose from {known}")
        return number, int(label)

    def shaped(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self.sizes)

    def _placed(self, columns: Any, values: np.ndarray) -> np.ndarray:
        inside = np.all([np.isin(*pair) for pair in zip(columns, self.slices, strict=True)], axis=0)
        places = []
        for mode in self.modes:
            order = np.argsort(self.slices[mode])
            places.append(order[np.searchsorted(self.slices[mode][order], columns[mode][inside])])
        matrix = np.full(self.sizes, np.nan)
        matrix[*places] = values[inside]
        return matrix

    def label(self, mode: int, place: int) -> str:
        position = self.slices[mode][[place]]
        labels = spelled(self.naming.labels[mode][position]) if self.naming.labels else position
        return f"{self.naming.mode(mode)}: {labels[0]}"


def _figure(rows: int, columns: int, size: tuple[float, float], title: str) -> tuple[Any, Any]:
    figure, panels = require("matplotlib.pyplot", "plot").subplots(
        rows, columns, figsize=size, sharex=True, squeeze=False, layout="constrained"
    )
    figure.suptitle(title, parse_math=False, fontsize="medium")
    return figure, panels.ravel()


def _series(view: _View, low: np.ndarray, high: np.ndarray) -> Any:
    along, across = view.modes
    count, steps = min(_MOST_SERIES, view.sizes[1]), view.slices[along]
    labels = view.naming.labels[along][steps] if view.naming.labels else None
    steps = labels if labels is not None and labels.dtype.kind in "iufM" else np.arange(len(steps))
    figure, panels = _figure(count, 1, (9, 0.8 + 1.4 * count), view.title)
    for k, axes in enumerate(panels):
        observed, wrong = view.observed[:, k], view.outliers[:, k]
        gaps = np.isnan(observed) | wrong
        line, *band = (
            np.where(gaps, curves[:, k], observed) for curves in (view.fitted, low, high)
        )
        axes.fill_between(steps, *band, color=BLUE, alpha=0.25, linewidth=0, label="interval")
        axes.plot(steps, line, color=BLUE, linewidth=1, label="fill")
        axes.plot(
            steps,
            np.where(gaps, np.nan, observed),
            ".-",
            color="0.15",
            markersize=2.5,
            linewidth=1,
            label="observed",
        )
        # An outlier may be far off the scale, so it is drawn at the edge.
        shown = np.clip(observed[wrong], *(limits := axes.get_ylim()))
        axes.plot(
            steps[wrong], shown, "x", color=ORANGE, clip_on=False, in_layout=False, label="outlier"
        )
        axes.set_ylim(limits)
        axes.set_title(view.label(across, k), loc="left", fontsize="small", parse_math=False)
    panels[-1].set_xlabel(view.naming.mode(along), parse_math=False)
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    return figure


def _slice(view: _View) -> Any:
    filled = np.where(np.isnan(view.observed) | view.outliers, view.fitted, view.observed)
    figure, panels = _figure(1, 2, (9, 4), view.title)
    turn = np.asarray if view.modes[0] < view.modes[1] else np.transpose
    for axes, matrix, title in zip(
        panels, (view.observed, filled), ("observed", "filled"), strict=True
    ):
        image = axes.imshow(
            turn(matrix),
            vmin=filled.min(),
            vmax=filled.max(),
            aspect="auto",
            interpolation="nearest",
        )
        axes.plot(*np.nonzero(turn(view.outliers))[::-1], "x", color=ORANGE)
        axes.set_title(title)
        axes.set_xlabel(view.naming.mode(max(view.modes)), parse_math=False)
    panels[0].set_ylabel(view.naming.mode(min(view.modes)), parse_math=False)
    figure.colorbar(image, ax=panels)
    return figure
