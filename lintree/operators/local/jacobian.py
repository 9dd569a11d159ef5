"""The derivative of the measurements on a tangent space."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lintree.operators.local.messages import Branching, vertex_maps
from lintree.tensors.tangents import Tangent


class Jacobian(LinearOperator):
    """The local maps of all vertices, side by side."""

    def __init__(self, operator: Branching, tangent: Tangent) -> None:
        self.maps, self._cuts = vertex_maps(operator, tangent), tangent.ends[:-1]
        dtype = np.result_type(*{local.dtype for local in self.maps})
        super().__init__(dtype, (self.maps[0].shape[0], int(tangent.ends[-1])))

    def _matvec(self, vector: np.ndarray) -> np.ndarray:
        parts = zip(self.maps, np.split(vector.ravel(), self._cuts), strict=True)
        return sum((local.matvec(part) for local, part in parts), np.zeros(self.shape[0]))

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([local.rmatvec(values.ravel()) for local in self.maps])

    def dense(self) -> np.ndarray:
        """Return the matrix."""
        return np.vstack([local.dense().T for local in self.maps]).T
