"""What samples cannot determine: slices without any, and groups that never meet."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from lintree.inputs.naming import Naming
from lintree.operators.measurements.sampling import Sampling
from lintree.problem.rows import Rows
from lintree.tensors.tree_tensor import TreeTensor

_MOST_NAMED = 4


@dataclasses.dataclass(frozen=True)
class Coverage:
    """The slices that hold an observation. A solver sees only these, so the others do no harm.

    Attributes
    ----------
    shape : tuple of int
        The whole tensor's.
    seen : list of numpy.ndarray
        For each mode, the positions of those slices.
    smooth : tuple of int
        The ordered modes, along which the other slices are interpolated and not averaged.
    """

    shape: tuple[int, ...]
    seen: list[np.ndarray]
    smooth: tuple[int, ...]

    @classmethod
    def of(cls, rows: Rows, smooth: tuple[int, ...]) -> "Coverage":
        """Find the observed slices; any operator but samples is taken to see them all."""
        shape = rows.operator.tensor_shape
        if not rows.sampled:
            return cls(shape, [np.arange(size) for size in shape], smooth)
        parts = rows.parts(_observed_slices)
        return cls(shape, [np.unique(np.concatenate(s)) for s in zip(*parts, strict=True)], smooth)

    @property
    def whole(self) -> bool:
        """Whether every slice is observed."""
        return tuple(map(len, self.seen)) == self.shape

    def compact(self, rows: Rows) -> Rows:
        """Return the rows as samples of the observed slices alone."""
        seen = self.seen

        def renumber(block: Rows) -> Rows:
            columns = list(map(np.searchsorted, seen, block.entries.T))
            operator = Sampling(list(map(len, seen)), np.column_stack(columns))
            return Rows(operator, block.y, block.weights)

        return rows if self.whole else rows.mapped(renumber)

    def restrict(self, tensor: TreeTensor) -> TreeTensor:
        """Return the observed slices of a tensor."""
        cores = [core[seen] for core, seen in zip(tensor.cores, self.seen, strict=False)]
        return TreeTensor(tensor.tree, [*cores, *tensor.cores[len(cores) :]])

    def expand(self, tensor: TreeTensor) -> TreeTensor:
        """Return a tensor of the observed slices with the others put in."""
        cores = list(tensor.cores)
        for mode, (size, seen) in enumerate(zip(self.shape, self.seen, strict=True)):
            if len(seen) < size:
                cores[mode] = spread(cores[mode], seen, size, mode in self.smooth)
        return TreeTensor(tensor.tree, cores)

    def warnings(self, rows: Rows, naming: Naming) -> list[str]:
        """Say which parts the compacted rows leave open."""
        empty = [
            naming.slices(mode, np.setdiff1d(np.arange(size), seen))
            for mode, (size, seen) in enumerate(zip(self.shape, self.seen, strict=True))
            if len(seen) < size and mode not in self.smooth
        ]
        found = []
        if empty:
            found.append(
                f"No observation lies in {'; '.join(empty)}. Low rank cannot determine such "
                "slices: they hold the mean of the others, and the error estimate does not cover "
                "them. For an ordered mode, smooth= interpolates them."
            )
        if rows.sampled and (groups := self._groups(rows, naming)):
            found.append(
                f"The observations fall into {len(groups)} groups that share no slice: "
                f"{' | '.join(groups[:_MOST_NAMED])}. Entries that mix groups are undetermined, "
                "and the error estimate does not cover them; observe some."
            )
        return found

    def _groups(self, rows: Rows, naming: Naming) -> list[str]:
        ends = np.cumsum([len(seen) for seen in self.seen])
        leaders = np.concatenate(rows.parts(_leaders))
        members = np.arange(len(leaders)) % ends[-1]
        labels = _components(members, leaders, ends[-1])
        if labels.max() == 0:
            return []
        by_mode = list(zip(self.seen, np.split(labels, ends[:-1]), strict=True))[:_MOST_NAMED]
        named = [
            ", ".join(naming.slices(k, seen[own == group]) for k, (seen, own) in enumerate(by_mode))
            for group in range(min(labels.max() + 1, _MOST_NAMED))
        ]
        return named + [""] * (labels.max() + 1 - len(named))


def spread(
    core: np.ndarray, seen: Sequence[int] | np.ndarray, size: int, smooth: bool
) -> np.ndarray:
    """Put a core's slices at the positions `seen`, and between them their mean or interpolant."""
    if smooth:
        columns = core.reshape(len(core), -1).T
        lines = [np.interp(np.arange(size), seen, column) for column in columns]
        return np.array(lines).T.reshape(size, *core.shape[1:])
    whole = np.repeat(core.mean(axis=0, keepdims=True), size, axis=0)
    whole[seen] = core
    return whole


def _observed_slices(rows: Rows) -> list[np.ndarray]:
    return [np.flatnonzero(np.bincount(index)) for index in rows.entries.T]


def _components(first: np.ndarray, second: np.ndarray, size: int) -> np.ndarray:
    graph = scipy.sparse.coo_array((np.ones(len(first), dtype=bool), (first, second)), (size, size))
    return connected_components(graph, directed=False)[1]


def _leaders(rows: Rows) -> np.ndarray:
    """For each slice of each mode, the first slice to which a block's samples link it."""
    shape, indices = rows.operator.tensor_shape, rows.entries
    size = sum(shape)
    leaders = np.arange(size)
    for mode, offset in enumerate(np.cumsum(shape[:-1]), 1):
        labels = _components(leaders[indices[:, 0]], leaders[offset + indices[:, mode]], size)[
            leaders
        ]
        _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
        leaders = first[inverse]
    return leaders
