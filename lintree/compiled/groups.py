"""Patches in groups: sort them by k-means, sum their outer products, and apply a matrix to each.

A patch is ``data[corner + run + k]`` for each of its `runs` and each k below `length`. `data` is
real, with `MARGIN` spare entries at its end; a complex tensor is its pairs of parts. Patches are
cut out a block at a time, so all of them are never held at once.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from lintree.compiled.jit import jit

#: Runs are moved in vectors of so many numbers, since they are too short for the compiler's loops.
MARGIN = 8
# So many patches stay in the cache between being cut out and being added back.
_BLOCK = 128


@intrinsic
def _move(_: Any, target: Any, to: Any, source: Any, start: Any, added: Any) -> Any:
    """Copy a vector; if `added` is a number, add only so many of its lanes to the target."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(context.get_value_type(target.dtype), MARGIN)

        def pointer(k: int) -> Any:
            array = context.make_array(signature.args[k])(context, builder, arguments[k])
            return builder.bitcast(builder.gep(array.data, [arguments[k + 1]]), vector.as_pointer())

        values = builder.load(pointer(2), align=4)
        if added != types.none:
            lanes = ir.VectorType(ir.IntType(32), MARGIN)
            count = builder.trunc(arguments[4], ir.IntType(32))
            counts = builder.insert_element(lanes(None), count, ir.IntType(32)(0))
            counts = builder.shuffle_vector(counts, counts, lanes(None))
            wanted = builder.icmp_signed("<", lanes(list(range(MARGIN))), counts)
            values = builder.select(wanted, values, vector(None))
            values = builder.fadd(builder.load(pointer(0), align=4), values)
        builder.store(values, pointer(0), align=4)
        return context.get_dummy_value()

    return types.none(target, types.intp, source, types.intp, added), emit


@jit
def _cut(
    data: np.ndarray, corners: np.ndarray, runs: np.ndarray, length: int, block: np.ndarray
) -> None:
    # A vector's surplus is overwritten by the next run.
    to = 0
    for corner in corners:
        for run in runs:
            for k in range(0, length, MARGIN):
                _move(block, to + k, data, corner + run + k, None)
            to += length


@jit
def _add_back(
    out: np.ndarray, corners: np.ndarray, runs: np.ndarray, length: int, block: np.ndarray
) -> None:
    start = 0
    for corner in corners:
        for run in runs:
            for k in range(0, length, MARGIN):
                _move(out, corner + run + k, block, start + k, length - k)
            start += length


@jit
def labels(
    data: np.ndarray,
    corners: np.ndarray,
    runs: np.ndarray,
    length: int,
    parts: int,
    seeds: np.ndarray,
    rounds: int,
) -> np.ndarray:
    """Return each patch's group, by k-means from the patches `seeds`.

    Each patch loses its mean first, for each of its `parts`: 1 if real, and 2 if complex.
    """
    count, size = len(corners), len(runs) * length
    block = np.empty(count * size + MARGIN, data.dtype)
    _cut(data, corners, runs, length, block)
    patches = block[: count * size].reshape(count, size)
    for patch in patches:
        for part in range(parts):
            mean = patch[part::parts].sum() * parts / size
            for k in range(part, size, parts):
                patch[k] -= mean
    centres, nearest = np.empty((len(seeds), size), data.dtype), np.zeros(count, np.int32)
    for group in range(len(seeds)):
        for k in range(size):
            centres[group, k] = patches[seeds[group], k]
    best = np.empty(count, data.dtype)
    for turn in range(rounds):
        products = np.dot(centres, patches.T)
        best[:] = -np.inf
        for group in range(len(seeds)):
            half = data.dtype.type(np.dot(centres[group], centres[group]) / 2)
            line, number = products[group], np.int32(group)
            for i in range(count):
                nearer = line[i] - half > best[i]
                nearest[i] = number if nearer else nearest[i]
                best[i] = line[i] - half if nearer else best[i]
        if turn < rounds - 1:
            members = np.zeros(len(seeds), np.intp)
            centres[:] = 0
            for i in range(count):
                centre, patch = centres[nearest[i]], patches[i]
                members[nearest[i]] += 1
                for k in range(size):
                    centre[k] += patch[k]
            for group in range(len(seeds)):
                for k in range(size):
                    centres[group, k] /= max(members[group], 1)
    return nearest


@jit
def sum_outer_products(
    data: np.ndarray,
    corners: np.ndarray,
    runs: np.ndarray,
    length: int,
    ends: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add ``conj(p) p.T`` to ``sums[g]`` for each patch p of group g, which `ends` delimit."""
    size, width = sums.shape[1], len(runs) * length
    block = np.empty(4 * _BLOCK * width + MARGIN, data.dtype)
    for group in range(len(ends) - 1):
        for first in range(ends[group], ends[group + 1], 4 * _BLOCK):
            count = min(4 * _BLOCK, ends[group + 1] - first)
            _cut(data, corners[first : first + count], runs, length, block)
            patches = block[: count * width].view(sums.dtype).reshape(count, size)
            total = sums[group]
            total += np.dot(np.conj(patches).T, patches)


@jit
def multiply(
    data: np.ndarray,
    corners: np.ndarray,
    runs: np.ndarray,
    length: int,
    ends: np.ndarray,
    matrices: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add ``p.T @ matrices[g]`` to `out` at the place of each patch p of each group g."""
    size, width = matrices.shape[1], len(runs) * length
    block = np.empty(_BLOCK * width + MARGIN, data.dtype)
    image = np.zeros(_BLOCK * width + MARGIN, data.dtype)
    for group in range(len(ends) - 1):
        for first in range(ends[group], ends[group + 1], _BLOCK):
            count = min(_BLOCK, ends[group + 1] - first)
            _cut(data, corners[first : first + count], runs, length, block)
            np.dot(
                block[: count * width].view(matrices.dtype).reshape(count, size),
                matrices[group],
                image[: count * width].view(matrices.dtype).reshape(count, size),
            )
            _add_back(out, corners[first : first + count], runs, length, image)
