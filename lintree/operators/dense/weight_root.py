"""A root of the inverse of a sum of weights, which the image update needs."""

import functools
import math

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator

from lintree.base import memory
from lintree.operators.dense.weights import WeightSum, acting_modes, as_matrix
from lintree.tensors.cores import along
from lintree.tensors.families import Modes


class InverseRoot(LinearOperator):
    """An R with ``R @ R.H`` the inverse of the weights.

    Weights on disjoint groups of modes form a Kronecker sum, which is diagonal in the product of
    their eigenbases. Where all modes form one group, R comes from a Cholesky factor.
    """

    def __init__(self, weights: WeightSum) -> None:
        super().__init__(weights.dtype, weights.shape)
        self._tensor_shape = shape = weights.weights[0].layout.shape
        groups = [{mode} for mode in range(len(shape))]
        for weight in weights.weights:
            joined = [group for group in groups if group.intersection(acting_modes(weight))]
            groups = [group for group in groups if group not in joined] + [set().union(*joined)]
        self._order = [mode for group in groups for mode in sorted(group)]
        matrices = [_summed(weights, tuple(sorted(group))) for group in groups]
        self._cholesky = None
        if len(matrices) == 1:
            self._cholesky = scipy.linalg.cholesky(matrices[0].conj().T, check_finite=False)
            return
        spectra = [np.linalg.eigh(matrix) for matrix in matrices]
        values = functools.reduce(np.add.outer, [values for values, _ in spectra])
        if values.min() <= 0:
            raise np.linalg.LinAlgError("the weights are singular")
        self._bases, self._scales = [basis for _, basis in spectra], values[..., None] ** -0.5

    def _matmat(self, columns: np.ndarray) -> np.ndarray:
        if self._cholesky is not None:
            return scipy.linalg.solve_triangular(self._cholesky, columns, check_finite=False)
        batch = columns.reshape(*self._scales.shape[:-1], -1) * self._scales
        for axis, basis in enumerate(self._bases):
            batch = along(basis, batch, axis)
        batch = batch.reshape(*(self._tensor_shape[mode] for mode in self._order), -1)
        return batch.transpose(*np.argsort(self._order), -1).reshape(columns.shape)

    def _rmatmat(self, tensors: np.ndarray) -> np.ndarray:
        if self._cholesky is not None:
            return scipy.linalg.solve_triangular(self._cholesky, tensors, "C", check_finite=False)
        batch = tensors.reshape(*self._tensor_shape, -1).transpose(*self._order, -1)
        batch = batch.reshape(*self._scales.shape[:-1], -1)
        for axis, basis in enumerate(self._bases):
            batch = along(basis.conj().T, batch, axis)
        return (batch * self._scales).reshape(tensors.shape)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._matmat(x.reshape(-1, 1))

    def _rmatvec(self, x: np.ndarray) -> np.ndarray:
        return self._rmatmat(x.reshape(-1, 1))


def _summed(weights: WeightSum, group: Modes) -> np.ndarray:
    """Return the sum of the weights that act within a group of modes, as a dense matrix."""
    sizes = [weights.weights[0].layout.shape[mode] for mode in group]
    size = math.prod(sizes)
    memory.require(3 * size**2, "the image update", "use update='kernel'")
    total = np.zeros(sizes * 2, weights.dtype)
    for weight in weights.weights:
        if acting_modes(weight)[0] in group:
            inside = [group.index(mode) for mode in acting_modes(weight)]
            outside = [axis for axis in range(len(group)) if axis not in inside]
            columns = [axis + len(group) * (axis in inside) for axis in range(len(group))]
            kept = [*outside, *inside, *(columns[axis] for axis in inside)]
            tiles = np.einsum(total, [*range(len(group)), *columns], kept)  # type: ignore[arg-type]
            tiles += as_matrix(weight).reshape(tiles.shape[len(outside) :])
    return total.reshape(size, size)
