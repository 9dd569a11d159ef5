"""A convolution that is evaluated at chosen entries alone, each kind of entry with its own taps.

The compiler leaves the ends of short sums to a scalar loop, which here would take most of the time.
So the innermost loop is written in vectors, for a group of entries that share their taps.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lintree.compiled.jit import jit
from lintree.compiled.threads import over_rows

#: A run of taps is a multiple of so many long, and so many entries form a group.
LANES, GROUP = 16, 4
# A multiply-add in these vectors takes this share of the time of one in the other loops.
_COST = 0.15


@intrinsic
def _dots(_: Any, taps: Any, data: Any, starts: Any, shifts: Any) -> Any:
    """Return ``sum(taps[r, k] * data[start + shifts[r] + k])`` for each of a group's `starts`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        weights, values, places, steps = (
            context.make_array(kind)(context, builder, argument)
            for kind, argument in zip(signature.args, arguments, strict=True)
        )
        number = context.get_value_type(taps.dtype)
        vector, fast = ir.VectorType(number, LANES), ("contract", "reassoc")
        runs, length = cgutils.unpack_tuple(builder, weights.shape)

        def item(array: Any, index: Any) -> Any:
            return builder.load(builder.gep(array.data, [index]))

        def lanes(array: Any, index: Any) -> Any:
            pointer = builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer())
            return builder.load(pointer, align=4)

        firsts = [item(places, runs.type(k)) for k in range(GROUP)]
        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in firsts]
        with cgutils.for_range(builder, runs) as run:
            row, shift = builder.mul(run.index, length), item(steps, run.index)
            with cgutils.for_range_slice(builder, runs.type(0), length, runs.type(LANES)) as (k, _):
                factors, offset = lanes(weights, builder.add(row, k)), builder.add(shift, k)
                for first, total in zip(firsts, sums, strict=True):
                    entries = lanes(values, builder.add(first, offset))
                    product = builder.fmul(factors, entries, flags=fast)
                    builder.store(builder.fadd(builder.load(total), product, flags=fast), total)
        results = []
        for total in map(builder.load, sums):
            while (half := total.type.count // 2) > 0:
                order = ir.VectorType(ir.IntType(32), half)
                low, high = (order(list(range(at, at + half))) for at in (0, half))
                total = builder.fadd(
                    *(builder.shuffle_vector(total, total, m) for m in (low, high))
                )
            results.append(builder.extract_element(total, ir.IntType(32)(0)))
        return context.make_tuple(builder, signature.return_type, results)

    return types.UniTuple(taps.dtype, GROUP)(taps, data, starts, shifts), emit


@jit
def _convolve(
    start: int,
    stop: int,
    taps: np.ndarray,
    data: np.ndarray,
    kinds: np.ndarray,
    starts: np.ndarray,
    shifts: np.ndarray,
    targets: np.ndarray,
    out: np.ndarray,
) -> None:
    for group in range(start, stop):
        sums = _dots(taps[kinds[group]], data, starts[group], shifts)
        for k in range(GROUP):
            if targets[group, k] >= 0:
                out[targets[group, k]] += sums[k]


def convolve(
    taps: np.ndarray,
    data: np.ndarray,
    kinds: np.ndarray,
    starts: np.ndarray,
    shifts: np.ndarray,
    targets: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add to ``out[targets[g, j]]`` the convolution at member j of group g.

    That is the sum of ``taps[kinds[g], r, k] * data[starts[g, j] + shifts[r] + k]`` over r and k.
    Targets are distinct, or negative to be skipped. `taps`, `data` and `out` have one floating
    type, and all arrays are contiguous.
    """
    work = int(_COST * GROUP * (taps[0].size + 4 * LANES))
    over_rows(_convolve, len(kinds), work, taps, data, kinds, starts, shifts, targets, out)


@jit
def scatter(values: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    """Set ``out[places] = values``, several times as fast as NumPy does."""
    for k in range(len(places)):
        out[np.uintp(places[k])] = values[k]
