"""A measurement taken after a matrix in tree format."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lintree.operators.local.maps import LocalMap, as_local_map
from lintree.operators.measurements.base import Measurement
from lintree.operators.measurements.row_norms import by_probing, signs
from lintree.tensors import matrices
from lintree.tensors.formats import outer_product
from lintree.tensors.tree import Tree

# Outer products give heavy tails, so they take more probes than dense signs do.
_PROBES = 48


class OfAnImage(Measurement):
    """`operator` after the matrix with these `cores`, whose image it meets core by core."""

    tree: Tree

    def __init__(self, operator: Measurement, tree: Tree, cores: Sequence[np.ndarray]) -> None:
        shape = [core.shape[1] for core in cores[: tree.ndim]]
        super().__init__(shape, operator.shape[0], np.result_type(operator.dtype, cores[0]))
        self.tree, self._operator, self._cores = tree, operator, cores

    def branch_message(
        self, tree: Tree, vertex: int, core: np.ndarray, incoming: dict[int, Any]
    ) -> Any:
        """Return the message of the image's core."""
        onward = next(k for k, other in enumerate(tree.neighbors[vertex]) if other not in incoming)
        matrix = np.moveaxis(self._cores[vertex], 2 + onward, -1)
        image = matrices.product(matrix, core[:, None])[:, 0]
        return core.shape[-1], self._operator.branch_message(tree, vertex, image, _inner(incoming))

    def local_map(self, tree: Tree, vertex: int, incoming: dict[int, Any]) -> LocalMap:
        """Return the local map of the image, after the matrix's core."""
        local = as_local_map(self._operator.local_map(tree, vertex, _inner(incoming)))
        return _AfterACore(local, self._cores[vertex], [rank for rank, _ in incoming.values()])

    def row_norms(self) -> np.ndarray:
        """Estimate them from outer products of random signs."""

        def product(rng: np.random.Generator) -> np.ndarray:
            vectors = [signs(rng, size) for size in self.tensor_shape]
            return self.measure(outer_product(vectors, self.tree))

        return by_probing(product, _PROBES)

    def select_rows(self, rows: np.ndarray) -> Measurement:
        return OfAnImage(self._operator.select_rows(rows), self.tree, self._cores)

    def constant_functions(self) -> None:
        return None

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        image = matrices.applied(self.tree, self._cores, x.reshape(self.tensor_shape))
        return self._operator.matvec(image.ravel())

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        image = self._operator.rmatvec(values.ravel()).reshape(self._operator.tensor_shape)
        return matrices.applied(self.tree, matrices.adjoint(self._cores), image).ravel()


def _inner(incoming: dict[int, Any]) -> dict[int, Any]:
    """Return the messages without the tensor's own ranks, which they carry along."""
    return {other: message for other, (_, message) in incoming.items()}


class _AfterACore(LocalMap):
    def __init__(self, local: LocalMap, matrix: np.ndarray, ranks: list[int]) -> None:
        self._local, self._matrix, self._sizes = local, matrix, (matrix.shape[1], 1, *ranks)
        self._image = len(matrix), *np.multiply(matrix.shape[2:], ranks)
        dtype = np.result_type(local.dtype, matrix)
        super().__init__(local.shape[0], math.prod(self._sizes), dtype)

    def _forward(self, core: np.ndarray) -> np.ndarray:
        return matrices.product(self._matrix, core.reshape(self._sizes)).ravel()

    def _backward(self, image: np.ndarray) -> np.ndarray:
        return matrices.pulled_back(self._matrix, image.reshape(self._image)).ravel()

    def _matvec(self, core: np.ndarray) -> np.ndarray:
        return self._local.matvec(self._forward(core))

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        return self._backward(self._local.rmatvec(values.ravel()))

    def gradient(self, core: np.ndarray, y: np.ndarray | None = None) -> np.ndarray:
        return self._backward(self._local.gradient(self._forward(core), y))

    def weigh(self, weights: np.ndarray) -> LocalMap:
        return _AfterACore(self._local.weigh(weights), self._matrix, list(self._sizes[2:]))
