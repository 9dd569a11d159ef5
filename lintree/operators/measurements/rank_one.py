"""Rows that are outer products of vectors."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from lintree.base import checks
from lintree.compiled import products
from lintree.operators.local.maps import ProductMap
from lintree.operators.measurements.base import Measurement
from lintree.tensors.tree import Tree

# For each column, so many rows decide whether the columns can add up to a constant.
_ROWS_TO_TEST = 50


class RankOne(Measurement):
    """Measure inner products with rank-one tensors.

    Parameters
    ----------
    factors : sequence of array_like
        ``factors[k]`` has shape ``(count, n_k)``. Row ``i`` of the operator is the outer product
        of the ``factors[k][i]``; complex ones are not conjugated.

    Examples
    --------
    >>> RankOne([[[1, 1]], [[0, 0, 1]]]).measure([[1, 2, 3], [4, 5, 6]])
    array([9.])
    """

    def __init__(self, factors: Sequence[ArrayLike]) -> None:
        if not np.iterable(factors):
            raise TypeError(f"factors must be a list with one matrix a mode, got {factors!r}")
        arrays = [checks.finite_array(f"factors[{k}]", factor) for k, factor in enumerate(factors)]
        shapes = [array.shape for array in arrays]
        if any(len(shape) != 2 or shape[0] != shapes[0][0] for shape in shapes):
            raise ValueError(
                f"factors have the shapes {shapes}; each must be (count, mode size), "
                "with the same count"
            )
        sizes = checks.checked_shape([shape[1] for shape in shapes], "the shape given by factors")
        super().__init__(sizes, shapes[0][0], np.result_type(*{array.dtype for array in arrays}))
        self._columns = [np.ascontiguousarray(array.T) for array in arrays]

    @property
    def factors(self) -> list[np.ndarray]:
        """One ``(count, n_k)`` matrix for each mode, read-only."""
        views = [columns.T for columns in self._columns]
        for view in views:
            view.flags.writeable = False
        return views

    def _around(self, vertex: int, incoming: dict[int, np.ndarray]) -> list[np.ndarray]:
        return [*self._columns[vertex : vertex + 1], *incoming.values()]

    def branch_message(
        self, tree: Tree, vertex: int, core: np.ndarray, incoming: dict[int, np.ndarray]
    ) -> np.ndarray:
        """Return the branch's basis applied to each row's factors, ``(rank, count)``."""
        return products.contract(self._around(vertex, incoming), core.reshape(-1, core.shape[-1]))

    def local_map(self, tree: Tree, vertex: int, incoming: dict[int, np.ndarray]) -> ProductMap:
        """Return the local map, whose rows are again outer products."""
        return ProductMap(self._around(vertex, incoming))

    def row_norms(self) -> np.ndarray:
        """Return the 2-norm of each row."""
        return np.prod([np.linalg.norm(columns, axis=0) for columns in self._columns], axis=0)

    def constant_functions(self) -> list[np.ndarray] | None:
        coefficients = []
        for factor in self.factors:
            factor = factor[: _ROWS_TO_TEST * factor.shape[1]]
            coefficients.append(np.linalg.lstsq(factor, np.ones(len(factor)))[0])
            if np.mean(np.abs(factor @ coefficients[-1] - 1) ** 2) > 0.01:
                return None
        return coefficients

    def row_factors(self) -> list[np.ndarray]:
        return self.factors

    def select_rows(self, rows: np.ndarray) -> "RankOne":
        return RankOne([factor[rows] for factor in self.factors])
