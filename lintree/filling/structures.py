"""Which windows to try on an array."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lintree.operators.dense.patches import Patches, spanning
from lintree.operators.dense.weights import LONGEST_SIDE
from lintree.tensors.families import Family
from lintree.tensors.matricization import Matricization

Window = tuple[int, ...]

# A patch's covariance has its size squared as parameters, so the size goes with the root of the
# samples. Beyond the largest, it only costs time.
_SIZE_PER_ROOT, _LARGEST_PATCH = 1.3, 256
# More lags gain nothing, even on very smooth series.
_MOST_LAGS = 24
# On two ordered modes a window has this side, and spans other modes up to this size.
_SIDE, _SHORT = 6, 8
# The multiple of the Laplacian, beside weights of at most 1.
_SMOOTHING = 0.1


class Structure(NamedTuple):
    """The windows whose weights are summed, and the multiple of the Laplacian on some modes."""

    windows: tuple[Window, ...]
    laplacian: dict[int, float]

    def slid(self, shape: tuple[int, ...]) -> set[int]:
        """Return the modes whose order the structure uses."""
        return {k for own in self.windows for k in Patches(shape, own).slid} | set(self.laplacian)

    def work(self, shape: tuple[int, ...], samples: int) -> int:
        """Return the multiplications that a product costs at the gaps between so many samples."""
        patches = (Patches(shape, window) for window in self.windows)
        taps = (p.channels * math.prod(2 * p.window[k] - 1 for k in p.slid) + 30 for p in patches)
        return (math.prod(shape) - samples) * sum(taps)


def structures(
    shape: tuple[int, ...], samples: int, family: Family, ordered: tuple[int, ...]
) -> list[Structure]:
    """Return those worth trying, the most promising first."""
    size = min(_LARGEST_PATCH, _SIZE_PER_ROOT * math.sqrt(samples))
    layouts = (Matricization(shape, modes) for modes in family)
    sets = {spanning(shape, own.row_modes) for own in layouts if 1 < own.rows <= LONGEST_SIDE}
    plain, long = tuple(sorted(sets)), [mode for mode in ordered if shape[mode] > 2][:2]
    along = [tuple(_windows_along(shape, mode, size)) for mode in long]
    found = [Structure(windows, {}) for windows in along[:1]]
    if long and shape[long[0]] <= size:
        found[0] = Structure((*along[0], spanning(shape, long[:1])), {})
    if len(long) == 2:
        sides = [min(_SIDE, max(2, n // 3)) if k in long else 1 for k, n in enumerate(shape)]
        for mode in np.argsort(shape):
            if (
                mode not in long
                and shape[mode] <= _SHORT
                and math.prod(sides) * shape[mode] <= size
            ):
                sides[mode] = shape[mode]
        found.append(Structure((tuple(sides),), {}))
    found.append(Structure(plain, {}))
    found += [Structure(windows, {}) for windows in along[1:]]
    if long:
        found += [
            Structure((window,), {}) for window in (*along[0], _window(shape, long[0], (), size))
        ]
        found.append(Structure(plain, dict.fromkeys(ordered[:2], _SMOOTHING)))
    return [own for k, own in enumerate(found) if own.windows and own not in found[:k]]


def _windows_along(shape: tuple[int, ...], mode: int, size: float) -> Iterator[Window]:
    """Yield a window for each largest group of other modes that leaves room for two lags."""
    others = [k for k, n in enumerate(shape) if k != mode and n > 1]
    groups = (g for count in range(4) for g in itertools.combinations(others, count))
    fitting = [set(g) for g in groups if math.prod(shape[k] for k in g) <= 0.6 * size]
    largest = (group for group in fitting if not any(group < other for other in fitting))
    for group in itertools.islice(largest, 3):
        yield _window(shape, mode, tuple(group), size)


def _window(shape: tuple[int, ...], mode: int, spanned: tuple[int, ...], size: float) -> Window:
    window = list(spanning(shape, spanned))
    window[mode] = max(2, min(round(size / math.prod(window)), shape[mode] // 3, _MOST_LAGS))
    return tuple(window)
