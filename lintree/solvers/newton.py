"""Joint Gauss-Newton steps on all cores, for the narrow valleys in which sweeps crawl."""

import functools

import numpy as np
import scipy.linalg

from lintree.operators.messages import vertex_maps
from lintree.solvers.rows import Rows
from lintree.solvers.sweeps import Sweeps
from lintree.tensors.tangents import tangent_bases
from lintree.tensors.tree_tensor import TreeTensor

# Levenberg and Marquardt's damping, as a share of the diagonal.
_FIRST_DAMPING, _LEAST_DAMPING = 1e-7, 1e-9
_ATTEMPTS = 3


def _normal_equations(
    tensor: TreeTensor, bases: list[np.ndarray], rows: Rows
) -> tuple[np.ndarray, np.ndarray]:
    maps = vertex_maps(rows.operator, tensor)
    jacobian = np.hstack([local.dense() @ basis for local, basis in zip(maps, bases, strict=True)])
    return jacobian.T @ jacobian, jacobian.T @ (rows.y - rows.operator.measure(tensor))


class JointSweeps(Sweeps):
    """Each `step` moves all cores at once, and a sweep then brings them back into the valley."""

    _damping = _FIRST_DAMPING

    def step(self, gamma: float) -> None:
        """Lower the residual, by a plain sweep if no damping of the joint step does."""
        problem, cores, residual = self._problem, list(self._cores), self.residual
        bases = tangent_bases(self._tree, cores, self._root)
        measured = [basis * problem.gain_at(vertex) for vertex, basis in enumerate(bases)]
        equations = functools.partial(_normal_equations, problem.amplified(self.iterate), measured)
        gram, descent = map(sum, zip(*problem.rows.parts(equations), strict=True))
        # Scaled to a unit diagonal, since the singular values span many decades.
        sizes = np.sqrt(np.diag(gram)) + np.finfo(float).tiny
        gram = gram / sizes / sizes[:, None]
        cuts = np.cumsum([basis.shape[1] for basis in bases])[:-1]
        for _ in range(_ATTEMPTS):
            factor = scipy.linalg.cho_factor(gram + self._damping * np.eye(len(gram)))
            parts = np.split(scipy.linalg.cho_solve(factor, descent / sizes) / sizes, cuts)
            moves = zip(cores, bases, parts, strict=True)
            self._sweep_from([c + (basis @ x).reshape(c.shape) for c, basis, x in moves], gamma)
            if self.residual < residual:
                self._damping = max(self._damping / 10, _LEAST_DAMPING)
                return
            self._damping *= 30
        self._sweep_from(cores, gamma)

    def _sweep_from(self, cores: list[np.ndarray], gamma: float) -> None:
        self._restart_from(cores)
        self._momentum = 0.0
        super().step(gamma)
