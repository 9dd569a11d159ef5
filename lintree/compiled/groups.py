"""Patches in groups: sort them by k-means, invert their covariances, and apply a matrix to each.

A patch is ``data[corner + run + k]`` for each of its `runs` and each k below `length`. `data` is
real, with `MARGIN` spare entries at its end; a complex tensor is its pairs of parts. Patches are
taken a block at a time, so all of them are never held at once.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic

from lintree.compiled.jit import jit

#: Runs are moved in vectors of so many numbers, since they are too short for the compiler's loops.
MARGIN = 8
# So many patches stay in the cache between their product and being added back.
_BLOCK = 128
# The centres of k-means are found from one patch in so many.
_SKIP = 3
_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
# The bytes of a vector register. The sums for so many patches, up to three vectors each, fill all.
_BYTES, _PATCHES = (64, 8) if "+avx512f" in _FEATURES else (32, 4)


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

    It sets ``image[i, j] = sum(data[corners[i] + offsets[k]] * matrix[k, j])`` over k,
    for `_PATCHES` values of i from `first` on, and so many `vectors` of j from `column` on.
    """

    @intrinsic
    def tile(
        _: Any,
        image: Any,
        data: Any,
        corners: Any,
        offsets: Any,
        matrix: Any,
        first: Any,
        column: Any,
    ) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            lanes = 8 * _BYTES // data.dtype.bitwidth
            vector = ir.VectorType(context.get_value_type(data.dtype), lanes)
            first_lane = ir.VectorType(ir.IntType(32), lanes)(None)
            pairs = zip(signature.args[:5], arguments, strict=False)
            sink, source, starts, steps, factor = (
                context.make_array(kind)(context, builder, value) for kind, value in pairs
            )
            top, left = arguments[5:]
            lines = [builder.add(top, top.type(i)) for i in range(_PATCHES)]

            def entry(pointer: Any, k: Any) -> Any:
                return builder.load(builder.gep(pointer, [k]))

            def place(array: Any, line: Any, j: int) -> Any:
                pitch = builder.extract_value(array.shape, 1)
                start = builder.gep(array.data, [builder.add(builder.mul(line, pitch), left)])
                return builder.gep(builder.bitcast(start, vector.as_pointer()), [left.type(j)])

            patches = [builder.gep(source.data, [entry(starts.data, line)]) for line in lines]
            grid = [(i, j) for i in range(_PATCHES) for j in range(vectors)]
            sums = {pair: cgutils.alloca_once_value(builder, vector(None)) for pair in grid}
            with cgutils.for_range(builder, steps.nitems) as loop:
                row = [builder.load(place(factor, loop.index, j), align=4) for j in range(vectors)]
                offset = entry(steps.data, loop.index)
                for i, patch in enumerate(patches):
                    value = builder.insert_element(vector(None), entry(patch, offset), top.type(0))
                    value = builder.shuffle_vector(value, value, first_lane)
                    for j in range(vectors):
                        product = builder.fmul(value, row[j], flags=("contract",))
                        total = builder.fadd(builder.load(sums[i, j]), product, flags=("contract",))
                        builder.store(total, sums[i, j])
            for i, j in grid:
                builder.store(builder.load(sums[i, j]), place(sink, lines[i], j), align=4)
            return context.get_dummy_value()

        return types.none(image, data, corners, offsets, matrix, types.intp, types.intp), emit

    return tile


_ONE_VECTOR, _TWO_VECTORS, _THREE_VECTORS = map(_tile, (1, 2, 3))


@jit
def _product(
    image: np.ndarray,
    data: np.ndarray,
    corners: np.ndarray,
    offsets: np.ndarray,
    matrix: np.ndarray,
    left: int,
    right: int,
) -> None:
    """Do as `_tile` for all `corners` and the columns between two.

    Both are rounded up to whole tiles, so valid corners must follow the last in memory.
    """
    lanes = _BYTES // data.itemsize
    j = left - left % lanes
    while j < right:
        remaining = -((j - right) // lanes)
        vectors = 2 if remaining == 4 else min(remaining, 3)
        for i in range(0, len(corners), _PATCHES):
            if vectors == 3:
                _THREE_VECTORS(image, data, corners, offsets, matrix, i, j)
            elif vectors == 2:
                _TWO_VECTORS(image, data, corners, offsets, matrix, i, j)
            else:
                _ONE_VECTOR(image, data, corners, offsets, matrix, i, j)
        j += vectors * lanes


@jit
def _cut(
    data: np.ndarray,
    corners: np.ndarray,
    runs: np.ndarray,
    length: int,
    block: np.ndarray,
    stride: int,
) -> None:
    # A vector's surplus is overwritten by the next run.
    for i in range(len(corners)):
        to = i * stride
        for run in runs:
            for k in range(0, length, MARGIN):
                _move(block, to + k, data, corners[i] + run + k, None)
            to += length


@jit
def _add_back(out: np.ndarray, corners: np.ndarray, pieces: np.ndarray, image: np.ndarray) -> None:
    # A piece is a place in the data, that in the patch, and what is left of its run.
    for i in range(len(corners)):
        corner, start = corners[i], i * image.shape[1]
        for k in range(len(pieces)):
            _move(out, corner + pieces[k, 0], image, start + pieces[k, 1], pieces[k, 2])


@jit
def _patches(data: np.ndarray, corners: np.ndarray, runs: np.ndarray, length: int) -> np.ndarray:
    count, size = len(corners), len(runs) * length
    block = np.empty(count * size + MARGIN, data.dtype)
    _cut(data, corners, runs, length, block, size)
    return block[: count * size].reshape(count, size)


@jit
def _nearest(patches: np.ndarray, centres: np.ndarray, parts: int) -> np.ndarray:
    """Return each patch's nearest centre, after taking the means of their `parts` from those."""
    count, size = patches.shape
    for centre in centres:
        for part in range(parts):
            mean = centre[part::parts].sum() * parts / size
            for k in range(part, size, parts):
                centre[k] -= mean
    products = np.dot(centres, patches.T)
    nearest, best = np.zeros(count, np.int32), np.full(count, -np.inf, patches.dtype)
    for group in range(len(centres)):
        half = patches.dtype.type(np.dot(centres[group], centres[group]) / 2)
        line, number = products[group], np.int32(group)
        for i in range(count):
            nearer = line[i] - half > best[i]
            nearest[i] = number if nearer else nearest[i]
            best[i] = line[i] - half if nearer else best[i]
    return nearest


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

    A patch's mean does not count, for each of its `parts`: 1 if real, and 2 if complex. It is
    enough to take it from the centres.
    """
    centres = _patches(data, corners[seeds], runs, length)
    sample, size = _patches(data, corners[::_SKIP].copy(), runs, length), centres.shape[1]
    for _ in range(rounds - 1):
        nearest, members = _nearest(sample, centres, parts), np.zeros(len(seeds), np.intp)
        sums = np.zeros_like(centres)
        for i in range(len(sample)):
            total, patch = sums[nearest[i]], sample[i]
            members[nearest[i]] += 1
            for k in range(size):
                total[k] += patch[k]
        for group in range(len(seeds)):
            for k in range(size if members[group] else 0):
                centres[group, k] = sums[group, k] / members[group]
    return _nearest(_patches(data, corners, runs, length), centres, parts)


@jit
def _whiten(rows: np.ndarray, width: int, lines: np.ndarray, image: np.ndarray) -> None:
    """Turn ``[C, I]`` into ``[L.T, inv(L)]``, where ``C = L @ L.T`` has no eigenvalue below 1.

    C has this `width`, and only its upper triangle counts. I begins in the middle of the `rows`,
    which begin at the `lines`.
    """
    half, columns = rows.shape[1] // 2, np.arange(rows.shape[1])
    for top in range(0, width, _PATCHES):
        bottom, left = min(top + _PATCHES, width), top - top % MARGIN
        # Unsigned indices need no test of their sign, so the loops vectorise.
        start, stop = np.uintp(left), np.uintp(left + half + MARGIN)
        _product(image, rows.ravel(), columns[top:bottom], lines[:top], rows, left, np.intp(stop))
        for i in range(top, bottom):
            for j in range(start, stop):
                rows[i, j] -= image[i - top, j]
        for i in range(top, bottom):
            scale = rows.dtype.type(1 / np.sqrt(max(rows[i, i], 1)))
            for j in range(start, stop):
                image[0, j] = scale * rows[i, j]
            for k in range(i + 1, bottom):
                factor = image[0, k]
                for j in range(start, stop):
                    rows[k, j] -= factor * image[0, j]
            for j in range(start, stop):
                rows[i, j] = image[0, j]


@jit
def _make_circular(rows: np.ndarray, width: int) -> None:
    """Turn the upper triangle of the parts' covariance into the real form of the complex one."""
    for a in range(0, width, 2):
        rows[a + 1, a] = rows[a, a + 1]
        for b in range(a, width, 2):
            real, imaginary = rows[a, b] + rows[a + 1, b + 1], rows[a, b + 1] - rows[a + 1, b]
            rows[a, b] = rows[a + 1, b + 1] = real
            rows[a, b + 1], rows[a + 1, b] = imaginary, -imaginary


@jit
def learn(
    data: np.ndarray,
    corners: np.ndarray,
    runs: np.ndarray,
    length: int,
    ends: np.ndarray,
    gamma: float,
    factor: float,
    matrices: np.ndarray,
) -> None:
    """Set ``matrices[g]`` to ``factor * inv(C / gamma + I)``, as `multiply` takes it.

    C is the mean of ``conj(p) p.T`` over the patches p of group g, which `ends` delimit.
    """
    width, lanes, real = len(runs) * length, max(_BYTES // data.itemsize, MARGIN), data.dtype.type
    parts, half = matrices.itemsize // data.itemsize, -(-width // lanes) * lanes
    rows, image = np.zeros((half, 2 * half), data.dtype), np.zeros((lanes, 2 * half), data.dtype)
    block = np.zeros((_BLOCK + 1, half + lanes), data.dtype)
    columns, lines = np.arange(2 * half), 2 * half * np.arange(half)
    places = block.shape[1] * np.arange(_BLOCK)
    for group in range(len(ends) - 1):
        rows[:] = 0
        scale = real(1 / (gamma * (ends[group + 1] - ends[group])))
        for first in range(ends[group], ends[group + 1], _BLOCK):
            count = min(_BLOCK, ends[group + 1] - first)
            _cut(data, corners[first : first + count], runs, length, block.ravel(), block.shape[1])
            for top in range(0, width, lanes):
                some = columns[top : min(top + lanes, width)]
                _product(image, block.ravel(), some, places[:count], block, top, width)
                for i in range(len(some)):
                    for j in range(np.uintp(top), np.uintp(width)):
                        rows[top + i, j] += scale * image[i, j]
        if parts == 2:
            _make_circular(rows, width)
        # Rounding must not leave a covariance with eigenvalues below -gamma.
        trace = 0.0
        for i in range(width):
            trace += rows[i, i]
        for i in range(width):
            rows[i, i] += 1 + 3 * np.finfo(data.dtype).eps * trace / parts
            rows[i, half + i] = 1
        _whiten(rows, width, lines, image)
        upper, at = matrices[group].view(data.dtype), 0
        for top in range(0, width, lanes):
            some = columns[half + top : half + min(top + lanes, width)]
            _product(
                image, rows.ravel(), some, lines[top:width], rows[top:], half + top, half + width
            )
            for i in range(0, len(some), parts):
                line, row = image[i, half + top + i : half + width], upper[at:]
                for j in range(len(line)):
                    row[j] = real(factor) * line[j]
                at += len(line)


@jit
def _lay_out(upper: np.ndarray, width: int, matrix: np.ndarray, stride: int) -> None:
    """Unpack a Hermitian matrix; a complex one as the real one that acts on pairs of parts."""
    start = 0
    if len(upper) == width * (width + 1) // 2:
        for a in range(width):
            row, corner = upper[start : start + width - a], matrix[a * stride + a :]
            for b in range(len(row)):
                corner[b] = row[b]
            for b in range(len(row)):
                corner[np.uintp(b * stride)] = row[b]
            start += len(row)
        return
    for a in range(0, width, 2):
        for b in range(a, width, 2):
            for to, sign in (a * stride + b, 1), (b * stride + a, -1):
                matrix[to] = matrix[to + stride + 1] = upper[start]
                matrix[to + 1], matrix[to + stride] = (
                    sign * upper[start + 1],
                    -sign * upper[start + 1],
                )
            start += 2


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

    The matrices are Hermitian, and each is given as the rows of its upper triangle.
    """
    width, lanes = len(runs) * length, _BYTES // data.itemsize
    stride = -(-width // lanes) * lanes
    offsets, pieces, used = np.empty(width, np.intp), np.empty((width, 3), np.intp), 0
    for k in range(width):
        offsets[k] = runs[k // length] + k % length
        if k % length % MARGIN == 0:
            pieces[used, 0], pieces[used, 1], pieces[used, 2] = offsets[k], k, length - k % length
            used += 1
    image, matrix = (
        np.zeros((_BLOCK + 1, stride), data.dtype),
        np.zeros((width, stride), data.dtype),
    )
    block = np.zeros(_BLOCK, np.intp)
    for group in range(len(ends) - 1):
        _lay_out(matrices[group].view(data.dtype), width, matrix.ravel(), stride)
        for first in range(ends[group], ends[group + 1], _BLOCK):
            count = min(_BLOCK, ends[group + 1] - first)
            for i in range(count):
                block[i] = corners[first + i]
            _product(image, data, block[:count], offsets, matrix, 0, width)
            _add_back(out, block[:count], pieces[:used], image)
