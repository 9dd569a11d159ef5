"""The paper's two kinds of figure."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from lintree.base.extras import require
from lintree.experiments.judgement import Verdict
from lintree.experiments.records import Record
from lintree.experiments.tables import grouped

_COLOURS = {
    Verdict.RECOVERY: "#0072b2",
    Verdict.SUCCESS: "#56b4e9",
    Verdict.IMPROVEMENT: "#009e73",
    Verdict.WEAK_FAILURE: "#e69f00",
    Verdict.STRONG_FAILURE: "#d55e00",
}
_PANEL_INCHES = 1.9, 1.5
_QUOTIENTS, _LEAST_ERROR = (0.9, 1.05), 1e-8
# The radius, in points, of a button that holds all trials.
_FULL_RADIUS = 13.0


def _panels(records: Iterable[Record]) -> tuple[Any, Iterator[tuple[Any, list[Record]]]]:
    """Lay out a panel for each case and method: a row a method, wrapped after six cases."""
    groups = grouped(records)
    cases, methods = (list(dict.fromkeys(names)) for names in zip(*groups, strict=True))
    columns = math.ceil(len(cases) / math.ceil(len(cases) / 6))
    rows = len(methods) * math.ceil(len(cases) / columns)
    size = max(columns * _PANEL_INCHES[0] + 0.8, 6), rows * _PANEL_INCHES[1] + 0.9
    figure = require("matplotlib.figure", "plot").Figure(figsize=size, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, sharex=True, sharey=True)
    panels = []
    for (case, method), group in groups.items():
        band, column = divmod(cases.index(case), columns)
        axes = grid[band * len(methods) + methods.index(method), column]
        axes.set_title(f"{case}\n{method}", fontsize=8)
        axes.tick_params(labelsize=7)
        panels.append((axes, group))
    return figure, iter(panels)


def sensitivity_plot(records: Iterable[Record]) -> Any:
    """Draw how many trials first succeeded at each rerun, and how many never did.

    Improvements point downwards. A later rerun has a slower decline of gamma.

    Parameters
    ----------
    records : iterable of Record

    Returns
    -------
    matplotlib.figure.Figure
    """
    records = list(records)
    figure, panels = _panels(records)
    never = max(record.trial.max_reruns for record in records) + 1
    for axes, group in panels:
        stacked = np.zeros(never + 1)
        for verdict, colour in _COLOURS.items():
            where = [never if verdict.failed else r.reruns for r in group if r.verdict is verdict]
            shares = 100 * np.bincount(np.array(where, dtype=int), minlength=never + 1) / len(group)
            down = verdict is Verdict.IMPROVEMENT
            heights, bottom = (-shares, 0) if down else (shares, stacked.copy())
            axes.bar(range(never + 1), heights, bottom=bottom, color=colour, label=verdict.value)
            stacked += 0 if down else shares
        axes.axhline(0, color="black", linewidth=0.6)
        axes.set_xticks(range(never + 1), [*map(str, range(never)), "fail"])
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=5, fontsize=8
    )
    figure.supxlabel("reruns k", fontsize=9)
    figure.supylabel("% of trials", fontsize=9)
    return figure


def merge_buttons(centres: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """Merge overlapping discs of this radius, keeping their area and their centre of mass.

    Returns the centres that remain, and how many discs each stands for.
    """
    centres, counts = np.array(centres, dtype=float), np.ones(len(centres))
    while True:
        radii = radius * np.sqrt(counts)
        gaps = np.linalg.norm(centres[:, None] - centres, axis=2) - np.add.outer(radii, radii)
        np.fill_diagonal(gaps, np.inf)
        i, j = np.unravel_index(gaps.argmin(), gaps.shape)
        if gaps[i, j] >= 0:
            return centres, counts
        centres[i] = np.average(centres[[i, j]], axis=0, weights=counts[[i, j]])
        counts[i] += counts[j]
        centres, counts = np.delete(centres, j, axis=0), np.delete(counts, j)


def button_plot(records: Iterable[Record]) -> Any:
    """Draw the error of each trial against its quotient, with overlapping markers merged.

    Parameters
    ----------
    records : iterable of Record

    Returns
    -------
    matplotlib.figure.Figure
    """
    figure, lazy = _panels(records)
    panels = list(lazy)
    for axes, _ in panels:
        axes.set(yscale="log", xlim=(0.87, 1.08), ylim=(_LEAST_ERROR / 100, 100))
        axes.set_xticks([0.9, 1.0, 1.05], ["≤0.9", "1", "≥1.05"])
        axes.set_yticks([_LEAST_ERROR, 1e-4, 1])
        axes.axvspan(0.98, 1.005, color="0.9")
        axes.axhline(1e-4, color="0.6", linewidth=0.6)
    figure.supxlabel("quotient Q", fontsize=9)
    figure.supylabel("relative error", fontsize=9)
    figure.draw_without_rendering()  # overlap is a matter of the final layout
    for axes, group in panels:
        points = [
            (np.clip(r.quotient, *_QUOTIENTS), np.clip(r.error, _LEAST_ERROR, 1)) for r in group
        ]
        radius = _FULL_RADIUS / math.sqrt(len(group))
        pixels, counts = merge_buttons(axes.transData.transform(points), radius * figure.dpi / 72)
        x, y = axes.transData.inverted().transform(pixels).T
        axes.scatter(x, y, s=counts * (2 * radius) ** 2, alpha=0.5, linewidths=0, zorder=3)
        axes.scatter(x, y, s=12, marker="+", color="black", linewidths=0.6, zorder=4)
    return figure
