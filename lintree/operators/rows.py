"""Subsets of the rows of a measurement."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

from lintree.operators.local_maps import as_local_map
from lintree.operators.measurement import Measurement
from lintree.tensors.tree import Tree


class _Selected(Measurement):
    """Some rows of an operator that can only compute all of them."""

    def __init__(self, operator: Measurement, rows: np.ndarray) -> None:
        super().__init__(operator.tensor_shape, len(rows))
        self.tree, self._operator, self._rows = operator.tree, operator, rows
        entries = np.ones(len(rows)), rows, np.arange(len(rows) + 1)
        shape = len(rows), operator.shape[0]
        self._selection = aslinearoperator(scipy.sparse.csr_array(entries, shape=shape))

    def branch_message(
        self, tree: Tree, vertex: int, core: np.ndarray, incoming: dict[int, Any]
    ) -> Any:
        return self._operator.branch_message(tree, vertex, core, incoming)

    def local_map(self, tree: Tree, vertex: int, incoming: dict[int, Any]) -> Any:
        return self._selection @ as_local_map(self._operator.local_map(tree, vertex, incoming))

    def row_norms(self) -> np.ndarray:
        return self._operator.row_norms()[self._rows]

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._operator.matvec(x.ravel())[self._rows]

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        return self._operator.rmatvec(self._selection.rmatvec(values.ravel()))


def take(operator: Measurement, rows: np.ndarray) -> Measurement:
    """Return some rows of an operator, with its structure."""
    taken = operator._take(rows)
    return _Selected(operator, rows) if taken is None else taken


def repeats(operator: Measurement) -> np.ndarray:
    """Label the rows from 0 upwards, equal rows alike, by their values on a random tensor."""
    rng = np.random.default_rng(0)
    probe = operator._rank_one([np.exp(rng.uniform(-1, 1, n)) for n in operator.tensor_shape])
    values = operator.measure(probe)
    order = np.argsort(values)
    rising = np.diff(values[order]) > 1e-13 * np.abs(values[order][1:])
    labels = np.empty(len(values), dtype=np.intp)
    labels[order] = np.concatenate([[0], np.cumsum(rising)])
    return labels
