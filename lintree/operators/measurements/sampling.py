"""Observed entries."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from lintree.base import checks, memory
from lintree.base.scalars import in_double
from lintree.operators.local.maps import ProductMap
from lintree.operators.local.repeats import Repeats, TabledMap
from lintree.operators.measurements.base import Measurement
from lintree.tensors.branches import branch_samples
from lintree.tensors.tree import Tree


class Sampling(Measurement):
    """Measure single entries of a tensor.

    Parameters
    ----------
    shape : sequence of int
        The tensor's shape.
    indices : array_like of int, shape (count, d)
        One 0-based position in each row. A repeated position is a repeated observation. A Dask
        array is not computed here, and with ``client=`` only on the workers.

    Examples
    --------
    >>> Sampling((2, 3), [[0, 1], [1, 2]]).measure([[1, 2, 3], [4, 5, 6]])
    array([2., 6.])
    """

    def __init__(self, shape: Sequence[int], indices: Any) -> None:
        sizes = checks.checked_shape(shape)
        self._lazy: Any = indices if checks.is_lazy(indices) else None
        self._matrix: scipy.sparse.csr_array | None = None
        if self._lazy is None:
            self._positions = checks.checked_indices(indices, sizes)
        elif self._lazy.shape[1:] != (len(sizes),) or math.isnan(self._lazy.shape[0]):
            raise ValueError(
                f"indices has shape {self._lazy.shape}, but needs (count, {len(sizes)}); "
                "compute_chunk_sizes() finds an unknown count"
            )
        super().__init__(sizes, self._positions.shape[1] if self._lazy is None else len(self._lazy))

    @functools.cached_property
    def _positions(self) -> np.ndarray:
        return checks.checked_indices(self._lazy, self.tensor_shape)

    @functools.cached_property
    def _repeats(self) -> Repeats:
        return Repeats(self._positions, self.tensor_shape)

    @property
    def indices(self) -> np.ndarray:
        """The observed positions, ``(count, d)``, read-only."""
        view = self._positions.T
        view.flags.writeable = False
        return view

    def branch_message(
        self, tree: Tree, vertex: int, core: np.ndarray, incoming: dict[int, np.ndarray]
    ) -> np.ndarray:
        """Return the branch's basis at the observed positions, ``(rank, count)``."""
        if table := self._repeats.table(tree, vertex, incoming, core.shape[-1]):
            return table.message(core)
        return branch_samples(self._positions, vertex, core, list(incoming.values()))

    def local_map(self, tree: Tree, vertex: int, incoming: dict[int, np.ndarray]) -> ProductMap:
        """Return the local map, which splits by slice at a vertex with a mode."""
        if table := self._repeats.table(tree, vertex, incoming):
            return TabledMap(table)
        if vertex >= tree.ndim:
            return ProductMap(list(incoming.values()))
        size = self.tensor_shape[vertex]
        return ProductMap(list(incoming.values()), self._positions[vertex], size)

    def row_norms(self) -> np.ndarray:
        """Return ones."""
        return np.ones(self.shape[0])

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self.stored_matrix() @ x

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        return self.stored_matrix().T @ values

    def select_rows(self, rows: np.ndarray) -> "Sampling":
        return Sampling(self.tensor_shape, self.indices[rows])

    def sampled_entries(self) -> np.ndarray:
        return self.indices

    def stored_matrix(self) -> scipy.sparse.csr_array:
        if self._matrix is None:
            memory.require(
                self.shape[1],
                f"a dense vector for the shape {self.tensor_shape}",
                "use operator.measure on a TreeTensor",
            )
            columns = np.ravel_multi_index(tuple(self._positions), self.tensor_shape)
            entries = np.ones(len(columns)), columns, np.arange(len(columns) + 1)
            self._matrix = scipy.sparse.csr_array(entries, shape=self.shape)
        return self._matrix


class Mask(Sampling):
    """The entries at which a boolean array is true, in C order. Only AIRLS lists their indices."""

    def __init__(self, seen: np.ndarray) -> None:
        self.seen, self._lazy, self._matrix = seen, None, None
        Measurement.__init__(self, seen.shape, int(np.count_nonzero(seen)))

    @functools.cached_property
    def _positions(self) -> np.ndarray:
        return np.array(np.nonzero(self.seen))

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return x.ravel()[self.seen.ravel()]

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        tensor = np.zeros(self.shape[1], in_double(values).dtype)
        tensor[self.seen.ravel()] = values.ravel()
        return tensor

    @functools.cached_property
    def _slices(self) -> list[np.ndarray]:
        """The indices of each mode, in the smallest type that holds them."""
        numbers = (np.arange(n, dtype=np.min_scalar_type(-n)) for n in self.tensor_shape)
        return [
            np.broadcast_to(grid, self.tensor_shape).copy()[self.seen]
            for grid in np.meshgrid(*numbers, indexing="ij", sparse=True)
        ]

    def where(self, chosen: np.ndarray) -> "Mask":
        """Return the rows for which `chosen` is true."""
        seen = np.zeros_like(self.seen)
        seen[self.seen] = chosen
        return Mask(seen)


def slice_numbers(operator: Measurement, mode: int) -> np.ndarray:
    """Return the slice of a mode in which each sample lies."""
    if not isinstance(operator, Mask):
        return np.asarray(operator.sampled_entries())[:, mode]
    return operator._slices[mode]


def flat_entries(operator: Measurement) -> np.ndarray:
    """Return the place of each sample in the flat tensor, whose size must fit in 63 bits."""
    if isinstance(operator, Mask):
        return np.flatnonzero(operator.seen)
    strides = np.cumprod((1, *operator.tensor_shape[:0:-1]))[::-1]
    return np.asarray(operator.sampled_entries()) @ strides


def seen_entries(operator: Measurement) -> np.ndarray:
    """Return the boolean array that is true at each sample."""
    if isinstance(operator, Mask):
        return operator.seen
    seen = np.zeros(operator.shape[1], dtype=bool)
    seen[flat_entries(operator)] = True
    return seen.reshape(operator.tensor_shape)


def lazy_indices(operator: Measurement) -> Any:
    """Return the Dask array behind a `Sampling`, or None."""
    return operator._lazy if isinstance(operator, Sampling) else None
