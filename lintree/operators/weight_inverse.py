"""The inverse of a sum of weights, which the image update needs."""

import functools
import math

import numpy as np
import scipy.linalg

from lintree import checks
from lintree.operators.symmetric import Symmetric
from lintree.operators.weights import WeightSum
from lintree.tensors.cores import along
from lintree.tensors.families import Modes


class WeightInverse(Symmetric):
    """Weights on disjoint groups of modes form a Kronecker sum, diagonal in their eigenbases."""

    def __init__(self, weights: WeightSum) -> None:
        super().__init__(weights.shape[0])
        self._tensor_shape = shape = weights.weights[0].layout.shape
        groups = [{mode} for mode in range(len(shape))]
        for weight in weights.weights:
            joined = [group for group in groups if group.intersection(weight.modes)]
            groups = [group for group in groups if group not in joined] + [set().union(*joined)]
        self._groups = [tuple(sorted(group)) for group in groups]
        self._order = [mode for group in self._groups for mode in group]
        matrices = [_summed(weights, group) for group in self._groups]
        if len(matrices) == 1:
            self._cholesky = scipy.linalg.cho_factor(matrices[0], check_finite=False)
        else:
            spectra = [np.linalg.eigh(matrix) for matrix in matrices]
            self._bases = [basis for _, basis in spectra]
            self._values = functools.reduce(np.add.outer, [values for values, _ in spectra])

    def _matmat(self, tensors: np.ndarray) -> np.ndarray:
        if len(self._groups) == 1:
            return scipy.linalg.cho_solve(self._cholesky, tensors, check_finite=False)
        ndim = len(self._order)
        ordered = tensors.reshape(*self._tensor_shape, -1).transpose(*self._order, ndim)
        batch = ordered.reshape(*self._values.shape, -1)
        for axis, basis in enumerate(self._bases):
            batch = along(basis.T, batch, axis)
        batch = batch / self._values[..., None]
        for axis, basis in enumerate(self._bases):
            batch = along(basis, batch, axis)
        restored = batch.reshape(ordered.shape).transpose(*np.argsort(self._order), ndim)
        return restored.reshape(tensors.shape)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._matmat(x.reshape(-1, 1))


def _summed(weights: WeightSum, group: Modes) -> np.ndarray:
    """Return the sum of the weights that act within a group of modes, as a dense matrix."""
    sizes = [weights.weights[0].layout.shape[mode] for mode in group]
    size = math.prod(sizes)
    checks.require_memory(3 * size**2, "the image update", "use update='kernel'")
    total = np.zeros(sizes * 2)
    for weight in weights.weights:
        if weight.modes[0] in group:
            inside = [group.index(mode) for mode in weight.modes]
            outside = [axis for axis in range(len(group)) if axis not in inside]
            columns = [axis + len(group) * (axis in inside) for axis in range(len(group))]
            kept = [*outside, *inside, *(columns[axis] for axis in inside)]
            tiles = np.einsum(total, [*range(len(group)), *columns], kept)
            tiles += weight.dense().reshape(tiles.shape[len(outside) :])
    return total.reshape(size, size)
