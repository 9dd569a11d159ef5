"""Patches in groups: sort them by k-means, sum their outer products, and apply a matrix to each.

A patch is ``data[corner + run + k]`` for each of its `runs` and each k below `length`. `data` is
real, with `MARGIN` spare entries at its end; a complex tensor is its pairs of parts. Patches are
cut out a block at a time, so all of them are never held at once.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lintree.compiled.jit import jit

#: Runs are moved in vectors of so many numbers, since they are too short for the compiler's loops.
MARGIN = 8
# So many patches stay in the cache between being cut out and being added back.
_BLOCK = 128
# The sums for so many patches, and up to three vectors of each, fill the registers.
_PATCHES = 4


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


def _tile(vectors: int) -> Any:
    """Return the innermost step of a matrix product; a BLAS spends half its time packing these.

    It sets ``image[to + i * stride + j] = sum(block[start + i * size + k] * matrix[at + k * size +
    j])`` over k, for i below `_PATCHES` and so many `vectors` of j.
    """

    @intrinsic
    def tile(
        _: Any,
        image: Any,
        to: Any,
        block: Any,
        start: Any,
        matrix: Any,
        at: Any,
        size: Any,
        stride: Any,
    ) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            vector, index = (
                ir.VectorType(context.get_value_type(block.dtype), MARGIN),
                arguments[6].type,
            )
            first_lane = ir.VectorType(ir.IntType(32), MARGIN)(None)

            def pointer(k: int, line: Any, step: Any, offset: Any) -> Any:
                data = context.make_array(signature.args[k])(context, builder, arguments[k]).data
                place = builder.add(builder.add(arguments[k + 1], builder.mul(line, step)), offset)
                return builder.gep(data, [place])

            def lanes(k: int, line: Any, step: Any, j: int) -> Any:
                return builder.bitcast(
                    pointer(k, line, step, index(j * MARGIN)), vector.as_pointer()
                )

            grid = [(i, j) for i in range(_PATCHES) for j in range(vectors)]
            sums = {pair: cgutils.alloca_once_value(builder, vector(None)) for pair in grid}
            with cgutils.for_range(builder, arguments[6]) as loop:
                row = [
                    builder.load(lanes(4, loop.index, arguments[6], j), align=4)
                    for j in range(vectors)
                ]
                for i in range(_PATCHES):
                    entry = builder.load(pointer(2, index(i), arguments[6], loop.index))
                    entry = builder.insert_element(vector(None), entry, ir.IntType(32)(0))
                    entry = builder.shuffle_vector(entry, entry, first_lane)
                    for j in range(vectors):
                        product = builder.fmul(entry, row[j], flags=("contract",))
                        total = builder.fadd(builder.load(sums[i, j]), product, flags=("contract",))
                        builder.store(total, sums[i, j])
            for i, j in grid:
                builder.store(
                    builder.load(sums[i, j]), lanes(0, index(i), arguments[7], j), align=4
                )
            return context.get_dummy_value()

        number = types.intp
        return types.none(image, number, block, number, matrix, number, number, number), emit

    return tile


_TWO_VECTORS, _THREE_VECTORS = _tile(2), _tile(3)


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
    out: np.ndarray,
    corners: np.ndarray,
    runs: np.ndarray,
    length: int,
    image: np.ndarray,
    stride: int,
) -> None:
    for i in range(len(corners)):
        start = i * stride
        for run in runs:
            for k in range(0, length, MARGIN):
                _move(out, corners[i] + run + k, image, start + k, length - k)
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
    """Add ``p.T @ matrices[g]`` to `out` at the place of each patch p of each group g.

    A complex matrix is laid out as the real one that acts on the pairs of parts.
    """
    size, width = matrices.shape[1], len(runs) * length
    stride = width + 2 * MARGIN
    block, image = (
        np.zeros(_BLOCK * width + MARGIN, data.dtype),
        np.zeros(_BLOCK * stride, data.dtype),
    )
    matrix = np.zeros(width * width + 2 * MARGIN, data.dtype)
    for group in range(len(ends) - 1):
        entries = matrices[group].reshape(-1).view(data.dtype)
        if width == size:
            for k in range(len(entries)):
                matrix[k] = entries[k]
        for a in range(size * (width > size)):
            for b in range(0, width, 2):
                real, imaginary, to = (
                    entries[a * width + b],
                    entries[a * width + b + 1],
                    2 * a * width + b,
                )
                matrix[to], matrix[to + 1] = real, imaginary
                matrix[to + width], matrix[to + width + 1] = -imaginary, real
        for first in range(ends[group], ends[group + 1], _BLOCK):
            count, j = min(_BLOCK, ends[group + 1] - first), 0
            _cut(data, corners[first : first + count], runs, length, block)
            while j < width:
                three = width - j > 4 * MARGIN or 2 * MARGIN < width - j <= 3 * MARGIN
                for i in range(0, count, _PATCHES):
                    if three:
                        _THREE_VECTORS(
                            image, i * stride + j, block, i * width, matrix, j, width, stride
                        )
                    else:
                        _TWO_VECTORS(
                            image, i * stride + j, block, i * width, matrix, j, width, stride
                        )
                j += (2 + three) * MARGIN
            _add_back(out, corners[first : first + count], runs, length, image, stride)
