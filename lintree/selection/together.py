"""Rows that were measured together, such as one run of a simulator, are held out together."""

from collections.abc import Iterable

import numpy as np

from lintree.problem.layout import Layout
from lintree.problem.rows import Rows
from lintree.selection.windows import FEWEST_SLICES

# Slices were skipped on purpose if this share is empty, and the others are observed to the second.
_SKIPPED, _COMPLETE = 0.2, 0.9
#: Rows with this label are never held out.
KEPT = -1
# Fibres are counted on about so many rows.
_COUNTED = 20_000


def held_together(labels: np.ndarray, fraction: float, seed: int, fold: int) -> np.ndarray:
    """Mark a fraction of the rows by their `labels`, of one kind or several; folds take turns."""
    rng, kinds = np.random.default_rng(seed), np.atleast_2d(labels)
    held = np.zeros(kinds.shape[1], dtype=bool)
    for kind in kinds:
        order = rng.permutation(np.unique(kind[kind != KEPT]))
        count = max(round(fraction * len(order) / len(kinds)), 1)
        held |= np.isin(kind, np.roll(order, -fold * count)[:count])
    return held


def skipped_modes(rows: Rows, layout: Layout, modes: Iterable[int]) -> tuple[int, ...]:
    """Return those of some modes whose empty slices are nearly all that samples lack."""
    if rows.count < _COMPLETE * rows.operator.shape[1]:
        return ()
    empty = {mode: len(layout.empty(mode)) for mode in sorted(modes)}
    return tuple(
        mode
        for mode, count in empty.items()
        if count >= _SKIPPED * layout.shape[mode]
        and min(count, len(layout.seen[mode])) >= FEWEST_SLICES
    )


def labels_of(rows: Rows, layout: Layout, skipped: tuple[int, ...]) -> np.ndarray | None:
    """Label what was measured together, as far as the pattern and the `skipped` modes show."""
    return by_slices(rows, layout, skipped) if skipped else by_fibres(rows)


def by_slices(rows: Rows, layout: Layout, modes: Iterable[int]) -> np.ndarray:
    """Label samples by their slice in each of some modes, where that lies like a skipped one."""
    labels = []
    for mode in modes:
        places = np.argsort(np.argsort(layout.coordinates[mode]))[layout.seen[mode]]
        # Within a run of observed slices, as at the start of a decay, none was skipped.
        neighbours = np.isin(places - 1, places).astype(int) + np.isin(places + 1, places)
        alone = neighbours <= np.quantile(neighbours, 0.5, method="lower")
        labels.append(np.where(alone, np.arange(len(places)), KEPT)[rows.slices(mode)])
    return np.array(labels)


def _joint_words(rows: Rows, modes: Iterable[int]) -> np.ndarray:
    """Return a word for each sample's position in some modes."""
    return sum((_words(rows, mode) for mode in modes), np.zeros(rows.count, np.uint64))


def by_fibres(rows: Rows) -> np.ndarray | None:
    """Label thin samples by the whole fibres or blocks that they come in, if they do."""
    if not rows.sampled or rows.sharded or rows.fill_an_array:
        return None
    shape = rows.operator.tensor_shape
    entries = _joint_words(rows, range(len(shape)))
    last = np.iinfo(np.uint64).max // max(rows.count // _COUNTED, 1)

    def is_whole(mode: int) -> bool:
        fibres = entries - _words(rows, mode)
        some = fibres <= last
        count, occupied = len(np.unique(entries[some])), len(np.unique(fibres[some]))
        return count - occupied > occupied * (shape[mode] - 1) / 2

    others = [mode for mode in range(len(shape)) if not is_whole(mode)]
    if len(others) == len(shape):
        return None
    labels = np.unique(_joint_words(rows, others), return_inverse=True)[1]
    return labels if labels.any() else None


def _words(rows: Rows, mode: int) -> np.ndarray:
    """Return a random word for each sample's slice; a sum of those tells positions apart."""
    rng, size = np.random.default_rng(mode), rows.operator.tensor_shape[mode]
    return rng.integers(2**64, size=size, dtype=np.uint64).take(rows.slices(mode))
