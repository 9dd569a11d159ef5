"""The array on which windows slide: sorted along ordered modes, with room for missing steps."""

import dataclasses
import functools

import numpy as np

from lintree.operators.measurements.sampling import Mask
from lintree.problem.layout import Layout, spread
from lintree.problem.rows import Rows

#: A window gains nothing from more lags, even on very smooth series. A longer pause is cut to it.
MOST_LAGS = 24
# Pauses may make a mode so many times as long.
_MOST_GROWTH = 3


@dataclasses.dataclass(frozen=True)
class Lattice:
    """`places[mode]` holds the slice of the lattice for each of the user's, or -1 for none.

    Windows may slide along the `sliding` modes. The `ordered` ones among them are known to be
    smooth, so a fit that does not use their order has its empty slices interpolated.
    """

    layout: Layout
    places: list[np.ndarray]
    sliding: tuple[int, ...]
    ordered: tuple[int, ...]

    @classmethod
    def of(
        cls, layout: Layout, sliding: tuple[int, ...] = (), ordered: tuple[int, ...] = ()
    ) -> "Lattice":
        """Round the steps of the sliding modes to multiples of the usual one."""
        places = [np.full(size, -1) for size in layout.shape]
        for mode, (numbers, seen) in enumerate(zip(places, layout.seen, strict=True)):
            if mode not in sliding or len(numbers) < 2:
                numbers[seen] = np.arange(len(seen))
                continue
            order = np.argsort(layout.coordinates[mode])
            steps, longest = np.diff(layout.coordinates[mode][order]), MOST_LAGS
            steps = np.maximum(np.round(steps / np.median(steps)), 1)
            while np.minimum(steps, longest).mean() > _MOST_GROWTH:
                longest //= 2
            numbers[order] = np.append(0, np.cumsum(np.minimum(steps, longest)))
        return cls(layout, places, sliding, ordered)

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        """The lattice's."""
        return tuple(int(numbers.max()) + 1 for numbers in self.places)

    @functools.cached_property
    def entries(self) -> Mask:
        """All of them; the folds share their indices."""
        return Mask(np.ones(self.shape, dtype=bool))

    def observed(self, mode: int) -> np.ndarray:
        """Return the slice of the lattice for each of the solver's."""
        return self.places[mode][self.layout.seen[mode]]

    def coordinates(self, mode: int) -> np.ndarray:
        """Return those of the slices of an ordered mode."""
        at, order = self.layout.coordinates[mode], np.argsort(self.places[mode])
        return np.interp(np.arange(self.shape[mode]), self.places[mode][order], at[order])

    def placed(self, rows: Rows) -> Rows:
        """Return the solver's samples as samples of the lattice, in the same order."""
        places = [self.observed(mode) for mode in range(len(self.places))]
        if all(
            np.array_equal(numbers, np.arange(n))
            for numbers, n in zip(places, self.shape, strict=True)
        ):
            return rows
        return rows.renumbered(places, self.shape)

    def bridged(self, array: np.ndarray, mode: int) -> np.ndarray:
        """Return an array on the lattice with the empty slices of an ordered mode interpolated."""
        seen = self.observed(mode)
        if len(seen) == self.shape[mode]:
            return array
        lines = spread(
            np.moveaxis(array, mode, 0)[seen], seen, self.shape[mode], self.coordinates(mode)
        )
        return np.moveaxis(lines, 0, mode)

    def of_user(self, array: np.ndarray) -> np.ndarray:
        """Return an array on the lattice in the user's shape; other slices are the mean."""
        for mode in range(array.ndim):
            array = np.moveaxis(self.slices_of_user(np.moveaxis(array, mode, 0), mode), 0, mode)
        return array

    def of_lattice(self, array: np.ndarray) -> np.ndarray:
        """Undo `of_user`; a slice that the user's tensor lacks repeats the next one."""
        for mode, places in enumerate(self.places):
            order = np.argsort(places)
            array = array.take(order[np.searchsorted(places[order], range(self.shape[mode]))], mode)
        return array

    def slices_of_user(self, slices: np.ndarray, mode: int) -> np.ndarray:
        """Do that to one mode, which is the first axis of `slices`."""
        places = self.places[mode]
        if np.array_equal(places, np.arange(len(slices))):
            return slices
        kept = np.flatnonzero(places >= 0)
        return spread(slices[places[kept]], kept, len(places), None)
