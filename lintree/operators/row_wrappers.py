"""Measurements made of the rows of others: a subset, weighted, or stacked."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from lintree.operators.local_maps import LocalMap, StackedMap, as_local_map
from lintree.operators.measurement import Measurement
from lintree.tensors.tree import Tree


class Selected(Measurement):
    """Some rows of an operator that can only compute all of them."""

    def __init__(self, operator: Measurement, rows: np.ndarray) -> None:
        super().__init__(operator.tensor_shape, len(rows))
        self.tree, self._operator, self._rows = operator.tree, operator, rows

    def branch_message(
        self, tree: Tree, vertex: int, core: np.ndarray, incoming: dict[int, Any]
    ) -> Any:
        """Return the message of all rows."""
        return self._operator.branch_message(tree, vertex, core, incoming)

    def local_map(self, tree: Tree, vertex: int, incoming: dict[int, Any]) -> LocalMap:
        """Return the chosen rows of the local map."""
        return as_local_map(self._operator.local_map(tree, vertex, incoming)).take(self._rows)

    def row_norms(self) -> np.ndarray:
        """Return the 2-norm of each row."""
        return self._operator.row_norms()[self._rows]

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._operator.matvec(x.ravel())[self._rows]

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        return self._operator.rmatvec(
            np.bincount(self._rows, values.ravel(), self._operator.shape[0])
        )

    def _take(self, rows: np.ndarray) -> Measurement:
        return Selected(self._operator, self._rows[rows])

    def _constants(self) -> list[np.ndarray] | None:
        return self._operator._constants()


def take(operator: Measurement, rows: np.ndarray) -> Measurement:
    """Return some rows of an operator, with its structure."""
    taken = operator._take(rows)
    return Selected(operator, rows) if taken is None else taken


class Weighted(Measurement):
    """An operator with each row multiplied by a number."""

    def __init__(self, operator: Measurement, weights: np.ndarray) -> None:
        super().__init__(operator.tensor_shape, len(weights))
        self.tree, self._operator, self._weights = operator.tree, operator, weights

    def branch_message(
        self, tree: Tree, vertex: int, core: np.ndarray, incoming: dict[int, Any]
    ) -> Any:
        """Return the unweighted message."""
        return self._operator.branch_message(tree, vertex, core, incoming)

    def local_map(self, tree: Tree, vertex: int, incoming: dict[int, Any]) -> LocalMap:
        """Return the local map with its rows weighted."""
        return as_local_map(self._operator.local_map(tree, vertex, incoming)).weigh(self._weights)

    def row_norms(self) -> np.ndarray:
        """Return the 2-norm of each row."""
        return self._operator.row_norms() * np.abs(self._weights)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._operator.matvec(x.ravel()) * self._weights

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        return self._operator.rmatvec(values.ravel() * self._weights)

    def _take(self, rows: np.ndarray) -> Measurement:
        return Weighted(take(self._operator, rows), self._weights[rows])

    def _explicit(self) -> Any:
        matrix = self._operator._explicit()
        return None if matrix is None else scipy.sparse.diags_array(self._weights) @ matrix

    def _constants(self) -> list[np.ndarray] | None:
        return self._operator._constants()


class Stacked(Measurement):
    """The rows of several operators, one after the other."""

    def __init__(self, parts: Sequence[Measurement]) -> None:
        self._parts, self._ends = parts, np.cumsum([part.shape[0] for part in parts])
        super().__init__(parts[0].tensor_shape, self._ends[-1])
        self.tree = next((part.tree for part in parts if part.tree is not None), None)

    def branch_message(
        self, tree: Tree, vertex: int, core: np.ndarray, incoming: dict[int, list[Any]]
    ) -> list[Any]:
        """Return the message of each part."""
        return [
            part.branch_message(tree, vertex, core, {v: sent[k] for v, sent in incoming.items()})
            for k, part in enumerate(self._parts)
        ]

    def local_map(self, tree: Tree, vertex: int, incoming: dict[int, list[Any]]) -> LocalMap:
        """Return the local maps of the parts, stacked."""
        maps = [
            part.local_map(tree, vertex, {v: sent[k] for v, sent in incoming.items()})
            for k, part in enumerate(self._parts)
        ]
        return StackedMap([as_local_map(local) for local in maps])

    def row_norms(self) -> np.ndarray:
        """Return the 2-norm of each row."""
        return np.concatenate([part.row_norms() for part in self._parts])

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([part.matvec(x.ravel()) for part in self._parts])

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        pieces = zip(self._parts, np.split(values.ravel(), self._ends[:-1]), strict=True)
        return np.sum([part.rmatvec(piece) for part, piece in pieces], axis=0)

    def _take(self, rows: np.ndarray) -> Measurement | None:
        owners = np.searchsorted(self._ends, rows, side="right")
        if len(rows) == 0 or np.any(np.diff(owners) < 0):
            return None
        return Stacked(
            [
                take(self._parts[k], rows[owners == k] - self._ends[k] + self._parts[k].shape[0])
                for k in np.unique(owners)
            ]
        )

    def _explicit(self) -> Any:
        matrices = [part._explicit() for part in self._parts]
        if all(scipy.sparse.issparse(matrix) for matrix in matrices):
            return scipy.sparse.vstack(matrices, format="csr")
        return None

    def _constants(self) -> list[np.ndarray] | None:
        return next(filter(None, (part._constants() for part in self._parts)), None)
