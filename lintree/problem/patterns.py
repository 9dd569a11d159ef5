"""What the positions of samples show: groups that never meet, lattices, and empty fibres."""

import math
from collections.abc import Iterable

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from lintree.operators.measurements.sampling import Mask, seen_entries
from lintree.problem.rows import Rows

# Empty fibres are no matter of chance if there are so many times more than that would leave.
_BEYOND_CHANCE = 10
# Samples are concentrated if they keep to one part in so many of the tensor.
_CONCENTRATED = 1e4


def groups_of(rows: Rows) -> list[np.ndarray]:
    """Return the group of each slice of each mode; samples link the slices of a group."""
    shape = rows.operator.tensor_shape
    if not rows.sampled or _plainly_connected(rows):
        return [np.zeros(size, np.intp) for size in shape]
    ends, leaders = np.cumsum(shape), np.concatenate(rows.parts(_leaders))
    return np.split(_components(np.arange(len(leaders)) % ends[-1], leaders, ends[-1]), ends[:-1])


def aliased_modes(
    rows: Rows, modes: Iterable[int], pooled: tuple[int, ...] = ()
) -> tuple[int, ...]:
    """Return those of some modes along which all samples lie a multiple of some stride apart.

    The slices of the `pooled` modes count as one.
    """

    def has_a_stride(mode: int) -> bool:
        seen = np.asarray(seen_entries(rows.operator).any(pooled, keepdims=True))
        lines = np.moveaxis(seen, mode, -1)
        if (lines[..., 1:] & lines[..., :-1]).any():  # the usual case needs no indices
            return False
        line, place = np.nonzero(lines.reshape(-1, lines.shape[-1]))
        return bool(np.gcd.reduce(np.diff(place)[np.diff(line) == 0]) > 1)

    return tuple(filter(has_a_stride, modes)) if rows.fill_an_array else ()


def are_concentrated(rows: Rows) -> bool:
    """Tell whether samples keep to a tiny part of the tensor, as local Pauli strings do."""
    if not rows.sampled or rows.sharded or rows.fill_an_array:
        return False
    # The chance that two samples share a slice, over that of uniform ones; multiplied over modes.
    counts = (np.bincount(rows.slices(k)) for k in range(len(rows.operator.tensor_shape)))
    excess = sum(math.log(max(len(c) * (c @ (c - 1.0)) / rows.count**2, 1)) for c in counts)
    return excess > math.log(_CONCENTRATED)


def empty_fibres(seen: np.ndarray) -> dict[int, np.ndarray]:
    """Mark those along each mode on which they are no matter of chance, such as land in time."""
    marks = {}
    for mode, size in enumerate(seen.shape):
        empty = ~np.asarray(seen.any(axis=mode, keepdims=True))
        if empty.mean() > _BEYOND_CHANCE * (1 - seen.mean() / (1 - empty.mean())) ** size:
            marks[mode] = empty
    return marks


def _plainly_connected(rows: Rows) -> bool:
    """Tell cheaply whether, in a mask, one short slice shares a fibre with each of the others."""
    if not isinstance(rows.operator, Mask):
        return False
    seen = np.moveaxis(rows.operator.seen, np.argmin(rows.operator.tensor_shape), 0)
    lines = seen.reshape(len(seen), -1)
    return bool((lines & lines[np.count_nonzero(lines, axis=1).argmax()]).any(axis=1).all())


def _components(first: np.ndarray, second: np.ndarray, size: int) -> np.ndarray:
    graph = scipy.sparse.coo_array((np.ones(len(first), dtype=bool), (first, second)), (size, size))
    return connected_components(graph, directed=False)[1]


def _leaders(rows: Rows) -> np.ndarray:
    """For each slice of each mode, the first slice to which a block's samples link it."""
    shape, indices = rows.operator.tensor_shape, rows.entries
    size = sum(shape)
    leaders = np.arange(size)
    for mode, offset in enumerate(np.cumsum(shape[:-1]), 1):
        ends = leaders[indices[:, 0]], leaders[offset + indices[:, mode]]
        labels = _components(*ends, size)[leaders]
        _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
        leaders = first[inverse]
    return leaders
