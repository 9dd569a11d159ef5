"""Choose held-out entries that look like the missing ones: single, whole fibres, or blocks."""

import math

import numpy as np

from lintree.problem.rows import Rows

# Below this share of observed entries, all is one gap.
_LEAST_DENSITY = 0.02
_LARGEST_TENSOR = 5e7
_MOST_DRAWS = 20_000


def _extents(missing: np.ndarray) -> list[np.ndarray]:
    """For each mode, the length of the gap through each entry; 1 where chance explains it."""
    rate, extents = missing.mean(), []
    by_chance = math.log(10 * missing.size) / -math.log(rate)
    for mode, size in enumerate(missing.shape):
        lines = np.moveaxis(missing, mode, -1)
        starts = lines.copy()
        starts[..., 1:] &= ~lines[..., :-1]
        runs = np.cumsum(starts.ravel()) * lines.ravel()
        lengths = np.bincount(runs)
        # A short mode holds no long run, so there count whole fibres against their chance.
        whole = np.count_nonzero(lengths[1:] == size)
        expected = rate**size * missing.size / size
        telling = (lengths >= by_chance) | ((lengths == size) & (whole > 2 * expected + 3))
        extent = np.where(telling, lengths, 1).astype(np.int32)[runs].reshape(lines.shape)
        extents.append(np.moveaxis(extent, -1, mode)[missing])
    return extents


def imitate(rows: Rows, fraction: float, rng: np.random.Generator) -> np.ndarray | None:
    """Mark samples to hold out in the shapes of the gaps; None if those are single entries."""
    shape, (count, size) = rows.operator.tensor_shape, rows.operator.shape
    if size > _LARGEST_TENSOR or count < _LEAST_DENSITY * size or len(shape) > 32:
        return None
    positions, missing = tuple(rows.entries.T), np.ones(shape, dtype=bool)
    missing[positions] = False
    if not missing.any():
        return None
    extents = np.array(_extents(missing))
    volumes = extents.prod(axis=0, dtype=float)
    boxed = np.flatnonzero(volumes > 1)
    share = len(boxed) / len(volumes)
    if share < 0.1:
        return None
    held, quota = rng.random(shape) < fraction * (1 - share), fraction * share * count
    # A gap is hit in proportion to its volume; undo that, so that each gap is as likely.
    odds = 1 / volumes[boxed]
    for gap in rng.choice(boxed, _MOST_DRAWS, p=odds / odds.sum()):
        sides = extents[:, gap]
        if volumes[gap] > fraction * size:
            partial = (sides > 1) & (sides < shape)
            shrink = (fraction * size / volumes[gap]) ** (1 / max(1, partial.sum()))
            sides = np.where(partial, np.ceil(sides * shrink), sides).astype(int)
        corner = rng.integers(0, np.subtract(shape, sides) + 1)
        box = tuple(map(slice, corner, corner + sides))
        quota -= np.count_nonzero(~missing[box] & ~held[box])
        held[box] = True
        if quota <= 0:
            break
    chosen = held[positions]
    for mode, index in enumerate(positions):
        # No low rank can restore a slice that is held out whole.
        chosen &= np.bincount(index[~chosen], minlength=shape[mode])[index] > 0
    return chosen if chosen.any() else None
