"""Joint Gauss-Newton steps on all cores, for the narrow valleys in which sweeps crawl."""

import functools
import math

import numpy as np
import scipy.linalg

from lintree.compiled.threads import over_rows
from lintree.operators.local.messages import vertex_maps
from lintree.problem.problem import Problem
from lintree.problem.rows import Rows
from lintree.solvers.airls.sweeps import Sweeps
from lintree.tensors import gauge
from lintree.tensors.tangents import tangent_bases
from lintree.tensors.tree_tensor import TreeTensor
from lintree.tensors.walks import hub

# Levenberg and Marquardt's damping, as a share of the diagonal.
_FIRST_DAMPING, _LEAST_DAMPING = 1e-7, 1e-9
_ATTEMPTS = 3
# Just enough damping for a factorisation in spite of rounding.
_ROUNDING = 1e-11


def _linearised(
    tensor: TreeTensor, bases: list[np.ndarray], rows: Rows
) -> tuple[np.ndarray, np.ndarray]:
    """Return the Jacobian and the misses of a block of rows."""
    operator, y = rows.weighted
    maps = vertex_maps(operator, tensor)
    jacobian = np.hstack([local.dense() @ basis for local, basis in zip(maps, bases, strict=True)])
    return jacobian, y - operator.measure(tensor)


def _gram(start: int, stop: int, matrix: np.ndarray) -> np.ndarray:
    return matrix[start:stop].T @ matrix[start:stop]


class Linearisation:
    """The least-squares problem for a change of all cores of a network at once."""

    def __init__(self, problem: Problem, iterate: TreeTensor) -> None:
        tree, root = problem.tree, hub(problem.tree)
        self._rows, self._cores = problem.rows, list(iterate.cores)
        gauge.orthonormalize(tree, self._cores, root)
        self._bases = tangent_bases(tree, self._cores, root)
        measured = [
            basis * problem.units.gain_at(vertex) for vertex, basis in enumerate(self._bases)
        ]
        tensor = problem.units.amplified(TreeTensor(tree, self._cores))
        self._block = block = functools.partial(_linearised, tensor, measured)

        def sums(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
            jacobian, misses = block(rows)
            grams = over_rows(_gram, len(jacobian), jacobian.shape[1] ** 2 // 2, jacobian)
            return sum(grams[1:], grams[0]), jacobian.T @ misses

        self._gram, self._descent = map(sum, zip(*self._rows.parts(sums), strict=True))

    def _factor(self, damping: float) -> np.ndarray:
        extra = damping * np.diag(self._gram) + np.finfo(float).tiny
        return scipy.linalg.cholesky(self._gram + np.diag(extra), lower=True)

    def moved(self, damping: float) -> list[np.ndarray]:
        """Return the cores after a step."""
        step = scipy.linalg.cho_solve((self._factor(damping), True), self._descent)
        parts = np.split(step, np.cumsum([basis.shape[1] for basis in self._bases])[:-1])
        moves = zip(self._cores, self._bases, parts, strict=True)
        return [core + (basis @ part).reshape(core.shape) for core, basis, part in moves]

    def left_out_error(self) -> float:
        """Return the root mean square of each row's miss under the fit of all the others.

        The worst two do not count: a lone row in a corner is missed by every fit.
        """
        block, factor = self._block, self._factor(_ROUNDING)
        step = scipy.linalg.cho_solve((factor, True), self._descent)

        def squares(rows: Rows) -> tuple[float, np.ndarray]:
            jacobian, misses = block(rows)
            whitened = scipy.linalg.solve_triangular(factor, jacobian.T, lower=True)
            spare = np.maximum(1 - np.einsum("ij,ij->j", whitened, whitened), _ROUNDING)
            ordered = np.sort(((misses - jacobian @ step) / spare) ** 2)
            return ordered[:-2].sum(), ordered[-2:]

        sums, worst = zip(*self._rows.parts(squares), strict=True)
        return math.sqrt((sum(sums) + np.sort(np.concatenate(worst))[:-2].sum()) / self._rows.count)


class JointSweeps(Sweeps):
    """Each `step` moves all cores at once, and a sweep then brings them back into the valley."""

    _damping = _FIRST_DAMPING

    def step(self, gamma: float) -> None:
        """Lower the residual, by a plain sweep if no damping of the joint step does."""
        cores, residual = list(self._cores), self.residual
        linearisation = Linearisation(self._problem, self.iterate)
        for _ in range(_ATTEMPTS):
            self._sweep_from(linearisation.moved(self._damping), gamma)
            if self.residual < residual:
                self._damping = max(self._damping / 10, _LEAST_DAMPING)
                return
            self._damping *= 30
        self._sweep_from(cores, gamma)

    def _sweep_from(self, cores: list[np.ndarray], gamma: float) -> None:
        self._restart_from(cores)
        self._momentum = 0.0
        super().step(gamma)
