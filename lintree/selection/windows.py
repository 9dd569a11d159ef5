"""Which windows to try on a tensor."""

import itertools
import math
from collections.abc import Iterator, Sequence

from lintree.base.checks import Shape
from lintree.operators.dense.groups import usual_size
from lintree.operators.dense.patches import Patches, spanning
from lintree.operators.dense.weights import LONGEST_SIDE
from lintree.priors import Groups, LowRank, Smooth, Window
from lintree.priors.given import windows_of
from lintree.priors.penalty import Penalty
from lintree.problem.lattice import MOST_LAGS
from lintree.tensors.families import Family
from lintree.tensors.matricization import Matricization

Penalties = tuple[Penalty, ...]

# A patch's covariance has its size squared as parameters, so the size goes with the root of the
# measurements. Beyond the largest, it only costs time.
_SIZE_PER_ROOT, _LARGEST_PATCH = 1.3, 256
# A patch of a picture has about so many pixels, and spans other modes up to this size.
_PIXELS, _SHORT = 36, 8
# A patch of a volume, or of a picture with its colours, has about so many entries.
_VOXELS = 64
#: A mode with fewer slices holds no window, and shows no order.
FEWEST_SLICES = 6
# Fewer groups are no better than one.
_FEWEST_GROUPS = 4
# No product on the gaps may take more multiplications than this.
_PRODUCT_WORK = 3e9


def long_modes(shape: Shape) -> tuple[int, ...]:
    """Return the modes along which a window can slide."""
    return tuple(mode for mode, size in enumerate(shape) if size >= FEWEST_SLICES)


def short_modes(shape: Shape) -> tuple[int, ...]:
    """Return the modes that are too short to slide along, which a window spans."""
    return tuple(mode for mode, size in enumerate(shape) if size < FEWEST_SLICES)


def filters(
    shape: Shape, count: int, family: Family, ordered: Sequence[int], gaps: int = 0
) -> list[Penalties]:
    """Return sums of penalties with one covariance each, the most promising first.

    They suit `count` measurements, and their products at so many `gaps` are affordable.
    """
    size = min(_LARGEST_PATCH, _SIZE_PER_ROOT * math.sqrt(count))
    sets = [modes for modes in family if 1 < Matricization(shape, modes).rows <= LONGEST_SIDE]
    low_rank = (LowRank(sets),) if sets else ()
    long = [mode for mode in ordered if shape[mode] > 2][:2]
    along = [list(_along(shape, mode, size)) for mode in long]
    sums: list[Penalties] = []
    if long:
        whole = [spanning(shape, long[:1])] * (shape[long[0]] <= size)
        sums.append(tuple(map(Window, along[0] + whole)))
    if len(long) == 2:
        sides = list(cube(shape, long, (), _PIXELS))
        for mode in sorted(set(range(len(shape))) - set(long), key=shape.__getitem__):
            if shape[mode] <= _SHORT and math.prod(sides) * shape[mode] <= size:
                sides[mode] = shape[mode]
        sums.append((Window(sides),))
    sums += [low_rank, *(tuple(map(Window, windows)) for windows in along[1:])]
    if long:
        sums += [(Window(window),) for window in (*along[0], cube(shape, long[:1], (), size))]
        sums.append(low_rank and (*low_rank, Smooth(ordered[:2])))
    return [p for p in dict.fromkeys(sums) if p and gaps * taps(p, shape) <= _PRODUCT_WORK]


def grouped(shape: Shape, ordered: Sequence[int]) -> list[Penalties]:
    """Return sums of `Groups`; the smoothest of the `ordered` modes comes first.

    Each of three or more modes may be slid along, spanned, or left out: a window must not span a
    mode along which the operator sums a video's frames, but should span a spectrum.
    """
    long = [mode for mode in long_modes(shape) if mode in ordered]
    short = short_modes(shape)
    windows = [[box(shape, long)]]
    for mode in sorted(long, key=shape.__getitem__) if len(long) > 2 else ():
        others = [k for k in long if k != mode]
        windows.append([cube(shape, others, short, _PIXELS)])
        windows.append([cube(shape, others, [*short, mode], _VOXELS)])
    windows += [list(_along(shape, mode, 2 * _VOXELS)) for mode in ordered[:2]]

    def suits(window: Shape) -> bool:
        patches = Patches(shape, window)
        enough = patches.count >= _FEWEST_GROUPS * usual_size(patches)
        return enough and patches.size <= 3 * _VOXELS

    sums = (tuple(map(Groups, filter(suits, each))) for each in windows)
    return list(dict.fromkeys(filter(None, sums)))


def smaller(shape: Shape, penalties: Penalties) -> Penalties:
    """Return groups whose windows have two thirds of their sides along the modes they slide in."""
    windows = [Patches(shape, window) for window in windows_of(penalties, shape)]
    return tuple(
        Groups(
            [max(2, round(2 * n / 3)) if k in each.slid else n for k, n in enumerate(each.window)]
        )
        for each in windows
    )


def box(shape: Shape, slid: Sequence[int]) -> Shape:
    """Return a window that slides along these modes alike, and spans the short ones."""
    short = [mode for mode in short_modes(shape) if mode not in slid]
    return cube(shape, slid, short, _VOXELS)


def cube(shape: Shape, slid: Sequence[int], spanned: Sequence[int], size: float) -> Shape:
    """Return a window of about this size, with sides as equal as the `slid` modes allow."""
    window = list(spanning(shape, spanned))
    side = round((size / math.prod(window)) ** (1 / max(len(slid), 1)))
    for done, mode in enumerate(sorted(slid, key=shape.__getitem__), 1):
        window[mode] = max(2, min(side, shape[mode] // 3, MOST_LAGS))
        if window[mode] < side and done < len(slid):
            side = round((size / math.prod(window)) ** (1 / (len(slid) - done)))
    return tuple(window)


def _along(shape: Shape, mode: int, size: float) -> Iterator[Shape]:
    """Yield a window for each largest set of other modes that leaves room for two lags."""
    others = [k for k, n in enumerate(shape) if k != mode and n > 1]
    sets = (s for count in range(4) for s in itertools.combinations(others, count))
    fitting = [set(s) for s in sets if math.prod(shape[k] for k in s) <= 0.6 * size]
    largest = (modes for modes in fitting if not any(modes < other for other in fitting))
    for modes in itertools.islice(largest, 3):
        yield cube(shape, [mode], sorted(modes), size)


def taps(penalties: Penalties, shape: Shape) -> int:
    """Return the multiplications that a product with `filters` costs at each entry."""
    patches = (Patches(shape, window) for window in windows_of(penalties, shape))
    return sum(p.channels * math.prod(2 * p.window[k] - 1 for k in p.slid) + 30 for p in patches)
