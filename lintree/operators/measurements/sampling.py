"""Observed entries."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from lintree import checks, memory
from lintree.operators.local.maps import ProductMap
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
        return branch_samples(self._positions, vertex, core, list(incoming.values()))

    def local_map(self, tree: Tree, vertex: int, incoming: dict[int, np.ndarray]) -> ProductMap:
        """Return the local map, which splits by slice at a vertex with a mode."""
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


def lazy_indices(operator: Measurement) -> Any:
    """Return the Dask array behind a `Sampling`, or None."""
    return operator._lazy if isinstance(operator, Sampling) else None
