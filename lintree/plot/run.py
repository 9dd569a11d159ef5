"""Pictures of how a run went."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from lintree.base.extras import require
from lintree.control.history import Step
from lintree.data.result import Result
from lintree.tensors.families import Modes, split
from lintree.tensors.walks import ascent, descent

_FLOOR = 1e-16
#: Colours that stay apart for the colour-blind.
BLUE, ORANGE = "#0072b2", "#d55e00"


def _axes(axes: Any) -> Any:
    return require("matplotlib.pyplot", "plot").subplots()[1] if axes is None else axes


def _legs(history: Sequence[Step]) -> list[list[Step]]:
    """Cut the history wherever the stage changes or gamma starts anew."""
    legs = [[step] for step in history[:1]]
    for before, step in itertools.pairwise(history):
        if step.stage != before.stage or step.gamma > before.gamma:
            legs.append([])
        legs[-1].append(step)
    return legs


def singular_values(result: Result, modes: Modes | None = None, *, axes: Any = None) -> Any:
    """Draw how the singular values of one set of modes part as gamma falls.

    Those that stay above the root of gamma make up the rank. The last descent is shown.

    Parameters
    ----------
    result : Result
    modes : tuple of int, optional
        One of the keys of ``result.ranks``; by default one of the highest rank.
    axes : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    modes = max(result.ranks, key=result.ranks.__getitem__) if modes is None else tuple(modes)
    if modes not in result.ranks:
        raise ValueError(f"modes is {modes}; choose one of {list(result.ranks)}")
    descents = [leg for leg in _legs(result.history) if leg[0].stage in ("search", "validate")]
    steps = descents[-1] if descents else []
    if not steps or not steps[0].gamma:
        raise ValueError("result has no descent in gamma to draw; use plot.errors")
    spectra = [step.singular_values[modes] for step in steps]
    curves = np.array(list(itertools.zip_longest(*spectra, fillvalue=np.nan))).T
    gammas, axes = np.array([step.gamma for step in steps]), _axes(axes)
    axes.loglog(gammas, np.maximum(curves, _FLOOR), color=BLUE, linewidth=1)
    axes.loglog(gammas, np.sqrt(gammas), "--", color=ORANGE, label=r"$\sqrt{\gamma}$")
    axes.xaxis.set_inverted(True)
    axes.set(xlabel=r"$\gamma$", title=f"singular values of modes {modes}")
    axes.legend()
    return axes


def errors(result: Result, *, axes: Any = None) -> Any:
    """Draw the error on the fitted and on the held-out measurements at each step.

    Parameters
    ----------
    result, axes
        As for `singular_values`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    axes = _axes(axes)
    for leg in _legs(result.history):
        steps = [step.iteration for step in leg]
        fitted = np.array([step.residual for step in leg])
        held_out = np.array([step.validation_error for step in leg], dtype=float)
        axes.semilogy(steps, np.maximum(fitted, _FLOOR), ".-", color=BLUE, markersize=3)
        axes.semilogy(steps, np.maximum(held_out, _FLOOR), ".-", color=ORANGE, markersize=3)
    axes.legend(axes.lines[:2], ["fitted", "held out"][: len(axes.lines)])
    axes.set(xlabel="step", title="relative error")
    return axes


def tree(result: Result, *, axes: Any = None) -> Any:
    """Draw the tree, with the modes at its vertices and the ranks on its edges.

    Parameters
    ----------
    result, axes
        As for `singular_values`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    graph, axes = result.tensor.tree, _axes(axes)
    ndim = graph.ndim
    # Hang the tree from the edge that splits the modes most evenly.
    root = max(
        zip(graph.family, graph.edges, strict=True), key=lambda e: len(e[0]) * (ndim - len(e[0]))
    )[1][1]
    depth, leaves = {root: 0}, itertools.count()
    across: dict[int, Any] = {}
    for parent, child in descent(graph, root):
        depth[child] = depth[parent] + 1
    for vertex, parent in (*ascent(graph, root), (root, -1)):
        below = [across[other] for other in graph.neighbors[vertex] if other != parent]
        across[vertex] = np.mean(below) if below else next(leaves)
    ranks = {split(m, ndim): r for m, r in (*result.tensor.ranks.items(), *result.ranks.items())}
    place = {vertex: np.array([across[vertex], -depth[vertex]]) for vertex in depth}
    text = {"ha": "center", "va": "center", "fontsize": 8}
    for modes, (v, w) in zip(graph.family, graph.edges, strict=True):
        axes.plot(*np.column_stack([place[v], place[w]]), "o-", color="0.5", markersize=4)
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0}
        axes.text(
            *(place[v] + place[w]) / 2, ranks[split(modes, ndim)], color=ORANGE, bbox=box, **text
        )
    for mode in range(ndim):
        name = str(result.names[mode] if result.names else mode)
        box = {"boxstyle": "round", "facecolor": BLUE, "linewidth": 0}
        axes.text(*place[mode], name, color="white", bbox=box, parse_math=False, **text)
    axes.margins(0.1)
    axes.set_axis_off()
    axes.set_title("modes and ranks")
    return axes


def summary(result: Result) -> Any:
    """Draw `errors`, `singular_values` and `tree` side by side.

    Parameters
    ----------
    result : Result

    Returns
    -------
    matplotlib.figure.Figure
    """
    has_gamma = bool(result.history and result.history[0].gamma)
    panels = [errors, *[singular_values] * has_gamma, tree]
    pyplot = require("matplotlib.pyplot", "plot")
    figure, row = pyplot.subplots(
        1, len(panels), figsize=(4 * len(panels), 3.4), layout="constrained"
    )
    for draw, axes in zip(panels, row, strict=True):
        draw(result, axes=axes)
    if result.tensor_error is not None:
        known = (
            f"about {result.tensor_error:.2g}" if np.isfinite(result.tensor_error) else "unknown"
        )
        figure.suptitle(f"{result.status.value}: the relative error of the tensor is {known}")
    return figure
