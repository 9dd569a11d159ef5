"""Where the slices of the user's tensor lie, and which of them a solver sees."""

import dataclasses
import math
from typing import Any

import numpy as np

from lintree.base.scalars import nonzero
from lintree.problem.rows import Rows
from lintree.tensors.cores import norm
from lintree.tensors.tree_tensor import TreeTensor


@dataclasses.dataclass(frozen=True)
class Layout:
    """A solver sees only the slices that hold an observation, so the others do no harm.

    Attributes
    ----------
    coordinates : list of numpy.ndarray
        For each mode, the distinct place of each slice in time or space; by default its number.
    seen : list of numpy.ndarray
        For each mode, the numbers of the observed slices, in the order of their coordinates.
    smooth : tuple of int
        The modes along which the other slices are interpolated, and not averaged.
    """

    coordinates: list[np.ndarray]
    seen: list[np.ndarray]
    smooth: tuple[int, ...]

    @classmethod
    def of(cls, rows: Rows, coordinates: list[np.ndarray], smooth: tuple[int, ...]) -> "Layout":
        """Find the observed slices; any operator but samples is taken to see them all."""
        if not rows.sampled:
            return cls(coordinates, [np.arange(len(at)) for at in coordinates], smooth)
        parts = zip(*rows.parts(_observed_slices), strict=True)
        seen = [np.unique(np.concatenate(blocks)) for blocks in parts]
        pairs = zip(seen, coordinates, strict=True)
        return cls(coordinates, [slices[np.argsort(at[slices])] for slices, at in pairs], smooth)

    @property
    def shape(self) -> tuple[int, ...]:
        """The whole tensor's."""
        return tuple(map(len, self.coordinates))

    @property
    def steps(self) -> np.ndarray | None:
        """If the tensor is one ordered series, the place of each observed slice among all."""
        if self.shape[1:] != (1,) or 0 not in self.smooth:
            return None
        return np.argsort(np.argsort(self.coordinates[0]))[self.seen[0]]

    def empty(self, mode: int) -> np.ndarray:
        """Return the slices of a mode that hold no observation."""
        return np.setdiff1d(np.arange(self.shape[mode]), self.seen[mode], assume_unique=True)

    def of_variables(self, mode: int | None, values: np.ndarray, other: float) -> np.ndarray:
        """Return a figure for each observed slice of a mode as one for each of the user's."""
        if mode is None:
            return values
        whole = np.full(self.shape[mode], other)
        whole[self.seen[mode]] = values
        return whole

    def positions(self, mode: int) -> np.ndarray:
        """Return the coordinates of the solver's slices, in units of a usual step."""
        at = self.coordinates[mode]
        return at[self.seen[mode]] / (np.median(np.diff(np.sort(at))) if len(at) > 1 else 1)

    def _moved(self, mode: int) -> bool:
        return not np.array_equal(self.seen[mode], np.arange(self.shape[mode]))

    def compact(self, rows: Rows) -> Rows:
        """Return the rows as samples of the observed slices alone."""
        if not any(map(self._moved, range(len(self.seen)))):
            return rows
        places, shape = [np.zeros(n, np.intp) for n in self.shape], list(map(len, self.seen))
        for numbers, seen in zip(places, self.seen, strict=True):
            numbers[seen] = np.arange(len(seen))
        return rows.mapped(lambda block: block.renumbered(places, shape))

    def entries(self, rows: Rows, chosen: Any = slice(None)) -> np.ndarray | None:
        """Return where some compacted samples lie in the whole tensor; None for other rows."""
        if not rows.sampled:
            return None
        return np.column_stack([seen[rows.slices(k)[chosen]] for k, seen in enumerate(self.seen)])

    def narrowed(self, rows: Rows) -> tuple["Layout", Rows]:
        """Return the layout for a part of the compacted rows, and those compacted again."""
        places = [at[seen] for at, seen in zip(self.coordinates, self.seen, strict=True)]
        inner = Layout.of(rows, places, ())
        seen = [outer[slices] for outer, slices in zip(self.seen, inner.seen, strict=True)]
        return dataclasses.replace(self, seen=seen), inner.compact(rows).masked()

    def restrict(self, tensor: TreeTensor) -> TreeTensor:
        """Return the observed slices of a tensor."""
        cores = [core[seen] for core, seen in zip(tensor.cores, self.seen, strict=False)]
        return TreeTensor(tensor.tree, [*cores, *tensor.cores[len(cores) :]])

    def expand(self, tensor: TreeTensor) -> TreeTensor:
        """Return a tensor of the observed slices with the others put in."""
        return TreeTensor(tensor.tree, [self.expanded(*pair) for pair in enumerate(tensor.cores)])

    def expanded(self, vertex: int, core: np.ndarray) -> np.ndarray:
        """Do that to one core."""
        if vertex >= len(self.seen) or not self._moved(vertex):
            return core
        places = self.coordinates[vertex] if vertex in self.smooth else None
        return spread(core, self.seen[vertex], self.shape[vertex], places)

    def interpolation_error(self, tensor: TreeTensor) -> float | None:
        """Return the relative error of interpolating a slice, if `expand` has to.

        It is measured on the observed slices of `tensor`, each from its two neighbours.
        """
        errors = []
        for mode in (mode for mode in self.smooth if len(self.empty(mode))):
            seen = self.seen[mode]
            core, at = tensor.orthonormalize(mode).cores[mode][seen], self.coordinates[mode][seen]
            if len(seen) < 3:
                return math.inf
            share, lines = (at[1:-1] - at[:-2]) / (at[2:] - at[:-2]), core.reshape(len(at), -1).T
            misses = lines[:, :-2] * (1 - share) + lines[:, 2:] * share - lines[:, 1:-1]
            if np.ptp(at) < np.ptp(self.coordinates[mode]):
                # Beyond the ends, the last slice is merely repeated.
                misses = np.hstack([misses, np.diff(lines)])
            errors.append(norm(misses) * math.sqrt(core.size / misses.size) / nonzero(norm(core)))
        return max(errors, default=None)


def spread(core: np.ndarray, seen: np.ndarray, size: int, places: np.ndarray | None) -> np.ndarray:
    """Put a core's slices at `seen`; the others are their mean, or interpolated at `places`."""
    whole = np.repeat(core.mean(axis=0, keepdims=True), size, axis=0)
    if places is not None:
        order = np.argsort(places[seen])
        between = np.interp(places, places[seen][order], np.arange(len(seen)))
        low, high = core[order[between.astype(int)]], core[order[np.ceil(between).astype(int)]]
        whole = low + ((high - low).T * (between % 1)).T
    whole[seen] = core
    return whole


def _observed_slices(rows: Rows) -> list[np.ndarray]:
    modes = range(len(rows.operator.tensor_shape))
    return [np.flatnonzero(np.bincount(rows.slices(mode))) for mode in modes]
