"""Choose held-out entries that look like the missing ones: single ones, runs, fibres or blocks."""

import math
from collections.abc import Sequence

import numpy as np

from lintree.operators.measurements.sampling import flat_entries, seen_entries
from lintree.problem.null_space import moved_entries, of_entry_size
from lintree.problem.rows import Rows
from lintree.tensors.tree_tensor import TreeTensor

# So many missing entries are looked at to learn the shapes of the gaps.
_EXAMPLES = 200
# Gaps cluster along a mode if one ends with less than this share of the chance probability.
_CLUSTERED = 0.6
# Below this share of the missing entries, larger gaps are not worth imitating.
_LEAST_SHARE = 0.1
# No held-out gap takes more than this share of the quota, or a few would decide everything.
_LARGEST_GAP = 0.25
_MOST_DRAWS = 20_000


def _least_runs(missing: np.ndarray) -> list[float]:
    """For each mode, the length from which a run of missing entries is no matter of chance."""
    rate, least = missing.mean(), []
    by_chance = math.log(10 * missing.size) / -math.log(rate)
    for mode in range(missing.ndim):
        lines = np.moveaxis(missing, mode, 0)
        begun, going_on = np.count_nonzero(lines[:-1]), np.count_nonzero(lines[:-1] & lines[1:])
        by_luck = begun * (1 - rate)
        clustered = begun - going_on < _CLUSTERED * by_luck - 2 * math.sqrt(by_luck)
        least.append(2 if clustered else by_chance)
    return least


def _box(missing: np.ndarray, entry: tuple, least: list[float], order: np.ndarray) -> list:
    """Return the ends of a box of missing entries around `entry`, grown along each mode in turn."""
    box = [slice(index, index + 1) for index in entry]
    for mode in order:
        across = tuple(other for other in range(missing.ndim) if other != mode)
        line = np.asarray(missing[*box[:mode], :, *box[mode + 1 :]].all(axis=across))
        after, before = (
            np.argmin(np.append(side, False))
            for side in (line[entry[mode] :], line[entry[mode] :: -1])
        )
        if before + after - 1 >= least[mode]:
            box[mode] = slice(entry[mode] - before + 1, entry[mode] + after)
    return [[side.start for side in box], [side.stop for side in box]]


def _at_border(seen: np.ndarray, box: tuple, mode: int, last: bool) -> tuple:
    """Slide a box along a mode to where its lines begin or end: such a gap is extrapolated."""
    across = tuple(other for other in range(seen.ndim) if other != mode)
    known = np.flatnonzero(seen[*box[:mode], :, *box[mode + 1 :]].any(axis=across))
    if not len(known):
        return box
    side = box[mode].stop - box[mode].start
    start = max(0, known[-1] + 1 - side) if last else known[0]
    return (*box[:mode], slice(start, start + side), *box[mode + 1 :])


def imitate(
    seen: np.ndarray, fraction: float, rng: np.random.Generator, ignored: np.ndarray | None = None
) -> np.ndarray | None:
    """Mark seen entries to hold out in the shapes of the gaps; None if those are single entries."""
    missing = ~seen if ignored is None else ~(seen | ignored)
    shape, count = seen.shape, np.count_nonzero(seen)
    if not missing.any():
        return None
    least = _least_runs(missing)
    entries = np.unravel_index(rng.choice(np.flatnonzero(missing), _EXAMPLES), shape)
    ends = np.array(
        [_box(missing, e, least, rng.permutation(len(e))) for e in zip(*entries, strict=True)]
    )
    ends = ends[(ends[:, 1] - ends[:, 0]).max(axis=1) > 1]
    boxes = ends[:, 1] - ends[:, 0]
    if (share := len(boxes) / _EXAMPLES) < _LEAST_SHARE:
        return None
    held, quota = rng.random(shape) < fraction * (1 - share), fraction * share * count
    partial = (boxes > 1) & (boxes < shape)
    excess = np.maximum(boxes.prod(axis=1) / (_LARGEST_GAP * fraction * seen.size), 1)
    shrink = excess ** (1 / np.maximum(partial.sum(axis=1), 1))
    boxes = np.where(partial, np.ceil(boxes / shrink[:, None]), boxes).astype(int)
    # An example was hit in proportion to its volume; undo that, so that each gap is as likely.
    odds = 1 / boxes.prod(axis=1)
    drawn = rng.choice(len(boxes), _MOST_DRAWS, p=odds / odds.sum())
    borders = partial * ((ends[:, 1] == shape).astype(int) - (ends[:, 0] == 0))
    for corner, kind in zip(rng.integers(0, shape - boxes[drawn] + 1), drawn, strict=True):
        box = tuple(map(slice, corner, corner + boxes[kind]))
        if borders[kind].any():
            mode = int(np.argmax(np.abs(borders[kind]) * boxes[kind]))
            box = _at_border(seen, box, mode, borders[kind, mode] > 0)
        quota -= np.count_nonzero(seen[box] & ~held[box])
        held[box] = True
        if quota <= 0:
            break
    held &= seen
    for mode in range(seen.ndim) if seen.ndim > 1 else ():
        # No low rank can restore a slice that is held out whole.
        across = tuple(other for other in range(seen.ndim) if other != mode)
        held &= (seen & ~held).any(axis=across, keepdims=True)
    return held if held.any() else None


def held_like_gaps(
    rows: Rows,
    steps: np.ndarray | None,
    null: Sequence[TreeTensor],
    fraction: float,
    rng: np.random.Generator,
) -> np.ndarray | None:
    """Mark the rows to hold out, if they have gaps to imitate that no `null` direction moves.

    The gaps of one series are empty slices, which the rows no longer show but their `steps` do.
    """
    if not rows.fill_an_array:
        return None
    if steps is None:
        seen = seen_entries(rows.operator)
        held = imitate(seen, fraction, rng, moved_entries(of_entry_size(null), seen.shape))
    elif (held := imitate(np.isin(np.arange(steps.max() + 1), steps), fraction, rng)) is not None:
        held = held[steps]
    return None if held is None else held.ravel()[flat_entries(rows.operator)]
