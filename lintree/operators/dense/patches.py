"""The patches that a sliding window cuts from a tensor, and a matrix on them as a convolution."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lintree.compiled import taps as loops

# Entries are grouped within stretches of this many, so that their data stay in the cache.
_STRETCH = 2**14


class Patches:
    """The geometry of a window.

    A mode is *spanned* if the window has its whole length, *slid* along if the window is shorter
    but longer than 1, and *repeated* over otherwise. A patch has the slid modes first.

    Attributes
    ----------
    size, count, cover
        The entries of a patch, the number of patches, and the most that hold one entry.
    """

    def __init__(self, shape: Sequence[int], window: Sequence[int]) -> None:
        self.shape, self.window = tuple(shape), tuple(window)
        modes = range(len(shape))
        self.spanned = [k for k in modes if window[k] == shape[k] > 1]
        self.slid = [k for k in modes if 1 < window[k] < shape[k]]
        self.repeated = [k for k in modes if window[k] == 1]
        self.channels = math.prod(shape[k] for k in self.spanned)
        self.size = math.prod(window)
        self.count = math.prod(n - length + 1 for n, length in zip(shape, window, strict=True))
        self.cover = math.prod(min(window[k], shape[k] - window[k] + 1) for k in self.slid)

    def covariance(self, x: np.ndarray) -> np.ndarray:
        """Return ``P @ P.H / count`` for the matrix P of all patches, which is never formed."""
        others = self.slid[1:]
        lines = x.reshape(self.shape)
        if others:
            lines = sliding_window_view(lines, [self.window[k] for k in others], tuple(others))
        order = *self.slid[:1], *self.repeated, *others, *range(len(self.shape), lines.ndim)
        lags, steps = (self.window[self.slid[0]], self.shape[self.slid[0]]) if self.slid else (1, 1)
        width = self.size // lags
        lines = np.ascontiguousarray(lines.transpose(*order, *self.spanned)).reshape(
            steps, -1, width
        )
        blocks = np.empty((lags, width, lags, width), np.result_type(x, np.float64))
        span = steps - lags + 1
        mirror = lines.conj()
        for lag in range(lags):
            first = lines[:span].reshape(-1, width).T @ mirror[lag : lag + span].reshape(-1, width)
            # Each further block of this diagonal gains one step at the end and loses the first.
            more = lags - 1 - lag
            lost, gained = (
                lines[at : at + more].swapaxes(1, 2) @ mirror[at + lag : at + lag + more]
                for at in (0, span)
            )
            diagonal = np.cumsum(
                np.concatenate([first[None], gained - lost]), axis=0, dtype=blocks.dtype
            )
            rows = np.arange(more + 1)
            blocks[rows, :, rows + lag] = diagonal
            blocks[rows + lag, :, rows] = diagonal.conj().swapaxes(1, 2)
        return blocks.reshape(self.size, self.size) / self.count

    def taps(self, matrix: np.ndarray) -> np.ndarray:
        """Return the rows of "apply `matrix` to each patch and add it back": (kinds, runs, taps).

        Entries are of one kind if they have the same channel and the same borders within reach.
        """
        lengths, slid = [self.window[k] for k in self.slid], len(self.slid)
        table = matrix.reshape(2 * (*lengths, self.channels))
        for axis, (mode, length) in enumerate(zip(self.slid, lengths, strict=True)):
            pairs = np.moveaxis(table, (axis, slid + 1 + axis), (0, 1))
            # sums[i, d]: over the first i places that an entry can have in a patch, at distance d.
            sums = np.zeros((length + 1, 2 * length - 1, *pairs.shape[2:]), matrix.dtype)
            for place in range(length):
                sums[place + 1] = sums[place]
                sums[place + 1, length - 1 - place : 2 * length - 1 - place] += pairs[place]
            (low, high), _ = self.places(mode)
            table = np.moveaxis(sums[high] - sums[low], (0, 1), (axis, slid + 1 + axis))
        run = math.prod(table.shape[max(slid + 1, 2 * slid) :])
        runs = math.prod(table.shape[slid + 1 :]) // run
        padded = np.zeros(
            (table.size // (runs * run), runs, run + -run % loops.LANES), matrix.dtype
        )
        padded[..., :run] = table.reshape(len(padded), runs, run)
        return padded

    def places(self, mode: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the ranges of places that slices can have in a patch, and each slice's range."""
        size, length = self.shape[mode], self.window[mode]
        slices = np.arange(size)
        borders = np.minimum(slices, length - 1) + np.maximum(
            slices - max(size - length, length - 1), 0
        )
        first = np.searchsorted(borders, np.arange(borders[-1] + 1))
        return np.array(
            [np.maximum(first - size + length, 0), np.minimum(first + 1, length)]
        ), borders


def spanning(shape: Sequence[int], modes: Sequence[int]) -> tuple[int, ...]:
    """Return the window whose patches are the columns of the matricisation for `modes`."""
    return tuple(size if mode in modes else 1 for mode, size in enumerate(shape))


class Convolution:
    """Evaluates a window's taps at fixed `entries`, given as flat positions."""

    def __init__(self, patches: Patches, entries: np.ndarray, dtype: type) -> None:
        self.patches, self.count, shape = patches, len(entries), patches.shape
        self._order = order = [*patches.repeated, *patches.slid, *patches.spanned]
        margins = [patches.window[k] - 1 if k in patches.slid else 0 for k in order]
        # Neighbouring lines share the zeros between them.
        self._padded = padded = [
            shape[k] + margin for k, margin in zip(order, margins, strict=True)
        ]
        strides = np.cumprod([1, *padded[:0:-1]])[::-1]
        self._lead = lead = int(strides @ margins)
        self._data: np.ndarray = np.zeros(2 * lead + math.prod(padded) + loops.LANES, dtype)
        self._places, kinds = np.full(len(entries), lead), np.zeros(len(entries), np.intp)
        for mode, stride in zip(order, strides, strict=True):
            index = entries // math.prod(shape[mode + 1 :]) % shape[mode]
            self._places += stride * index
            if mode not in patches.repeated:
                kind_of = (
                    patches.places(mode)[1] if mode in patches.slid else np.arange(shape[mode])
                )
                kinds = kinds * (kind_of[-1] + 1) + kind_of[index]
        self._shifts = np.zeros(1, np.intp)
        for mode in patches.slid[:-1]:
            steps = strides[order.index(mode)] * np.arange(2 * patches.window[mode] - 1)
            self._shifts = np.add.outer(self._shifts, steps).ravel()
        self._own = kinds
        self._kinds, self._targets = _grouped(kinds, self._places // _STRETCH)
        starts = self._places - lead - kinds % patches.channels
        self._starts = starts[self._targets]
        last = patches.window[patches.slid[-1]] - 1 if patches.slid else 0
        self._centre = len(self._shifts) // 2, last * patches.channels

    def add_of_tensor(self, taps: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
        """Add the convolution of a whole tensor to `out`."""
        tensor = x.reshape(self.patches.shape).transpose(self._order)
        body = self._data[self._lead : self._lead + math.prod(self._padded)].reshape(self._padded)
        body[tuple(map(slice, tensor.shape))] = tensor
        self._add(taps, out)
        body.fill(0)

    def add_of_entries(self, taps: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
        """Add the convolution of the tensor that is zero but for these values at the entries."""
        loops.scatter(values, self._places, self._data)
        self._add(taps, out)

    def _add(self, taps: np.ndarray, out: np.ndarray) -> None:
        loops.convolve(
            taps, self._data, self._kinds, self._starts, self._shifts, self._targets, out
        )

    def diagonal(self, taps: np.ndarray) -> np.ndarray:
        """Return the tap by which each entry acts on itself."""
        kinds, (run, tap) = np.arange(len(taps)), self._centre
        return taps[kinds, run, tap + kinds % self.patches.channels][self._own]


def _grouped(kinds: np.ndarray, stretches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the kind of each group of entries, and its members; -1 fills a group up."""
    keys = stretches * (kinds.max(initial=0) + 1) + kinds
    # Short keys are sorted by radix.
    order = np.argsort(keys.astype(np.min_scalar_type(keys.max(initial=0))), kind="stable")
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    sizes = np.diff(firsts, append=len(keys))
    groups = -(-sizes // loops.GROUP)
    slots = np.arange(len(keys)) + np.repeat(
        loops.GROUP * (np.cumsum(groups) - groups) - firsts, sizes
    )
    members = np.full((groups.sum(), loops.GROUP), -1)
    members.reshape(-1)[slots] = order
    return kinds[members[:, 0]], members
