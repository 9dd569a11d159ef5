"""The normal equations of one AIRLS step, and their solution."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, cg

from lintree.base import checks
from lintree.base.scalars import squared
from lintree.operators.local.edge_weights import EdgeWeights
from lintree.operators.local.fit import LocalFit
from lintree.operators.local.messages import Messages
from lintree.operators.measurements.unstructured import as_measurement, on_tree
from lintree.operators.symmetric import Symmetric
from lintree.tensors.cores import along, norm
from lintree.tensors.tree_tensor import TreeTensor

# Acts on the correction, not the solution: keeps undetermined entries as they are, at no bias.
_RIDGE = 1e-13
# The other cores are about to change, so a local solve need gain only this much.
_CG_GAIN = 0.05


class LocalNormal(Symmetric):
    """The normal equations of one AIRLS step: for one core, all others being fixed.

    Parameters
    ----------
    operator : Measurement, LinearOperator, array or sparse matrix
        L, on tensors of the shape of `tensor`.
    tensor : TreeTensor
        The current iterate X, in any gauge. It is left as it is.
    vertex : int
        The core to solve for.
    gamma : float
        Above 0, in units of the tensor's squared norm.
    c : float, optional
        The constant c_L; by default the squared Frobenius norm of L over the tensor's size.

    Notes
    -----
    Let N take the core at `vertex` to the tensor, the other cores being orthonormal towards it.
    The operator is ``N.H @ (L.H @ L + c * gamma * sum(W_J)) @ N``, with one `Weight` of X for each
    edge, on the modes J beyond that edge. Neither N nor a weight is formed. Solving with
    `right_side` never raises `lintree.objectives.relaxed`.

    Examples
    --------
    >>> from lintree import Sampling, Tree, TreeTensor
    >>> operator = Sampling((2, 2), [[0, 0], [0, 1], [1, 0]])
    >>> tensor = TreeTensor.from_dense([[1, 2], [1, 2]], Tree("ht", 2))
    >>> normal = LocalNormal(operator, tensor, vertex=0, gamma=1e-9)
    >>> core, _ = cg(normal, normal.right_side([1, 2, 3]), M=normal.preconditioner)
    >>> normal.tensor_with(core).to_dense().round(6)
    array([[1., 2.],
           [3., 6.]])
    """

    def __init__(
        self,
        operator: Any,
        tensor: TreeTensor,
        vertex: int,
        gamma: float,
        *,
        c: float | None = None,
    ) -> None:
        if not isinstance(tensor, TreeTensor):
            raise TypeError(
                f"tensor must be a TreeTensor, got {type(tensor).__name__}; "
                "TreeTensor.from_dense converts an array"
            )
        tree, measurement = tensor.tree, as_measurement(operator, tensor.shape)
        if checks.checked_integer("vertex", vertex, 0) >= len(tensor.cores):
            raise ValueError(f"vertex is {vertex}; choose one from 0 to {len(tensor.cores) - 1}")
        gamma = checks.checked_number("gamma", gamma, 1e-300)
        if c is None:
            c = norm(measurement.row_norms()) ** 2 * math.exp(-math.log(measurement.shape[1]))
        factor = checks.checked_number("c", c, 0)
        one = np.result_type(tensor.dtype, measurement.dtype).type(1)
        self._vertex, self._tensor = vertex, (tensor * one).orthonormalize(vertex)
        cores, rows = self._tensor.cores, measurement.shape[0]
        messages = Messages(on_tree(measurement, tree), np.zeros(rows), tree)
        messages.gather(cores, vertex)
        self._local = messages.local_map(vertex)
        penalties = EdgeWeights(tree, 0.0, None, False, {}).around(cores, vertex, gamma)
        fit = LocalFit(self._local, np.zeros(rows), cores[vertex])
        self._assemble(fit, [factor * matrix for matrix in penalties], None)

    def _assemble(
        self,
        fit: LocalFit,
        penalties: Sequence[np.ndarray],
        laplacian: scipy.sparse.csr_array | None,
    ) -> None:
        super().__init__(fit.core.size, fit.core.dtype)
        self._fit, self._penalties, self._laplacian = fit, penalties, laplacian

    def right_side(self, y: ArrayLike) -> np.ndarray:
        """Return ``N.H @ L.H @ y``.

        Parameters
        ----------
        y : array_like, shape (count,)
            The measurements.

        Returns
        -------
        numpy.ndarray
        """
        return self._local.rmatvec(checks.checked_values(y, self._local.shape[0]))

    @property
    def preconditioner(self) -> LinearOperator:
        """An approximate inverse, for the argument ``M`` of `scipy.sparse.linalg.cg`."""
        return _Jacobi(self)

    def tensor_with(self, core: ArrayLike) -> TreeTensor:
        """Return the tensor ``N @ core``.

        Parameters
        ----------
        core : array_like
            A solution of the equations, flat or in the core's shape.

        Returns
        -------
        TreeTensor
        """
        cores, entries = list(self._tensor.cores), checks.finite_array("core", core)
        if entries.size != self.shape[0]:
            raise ValueError(f"core has {entries.size} entries; it needs {self.shape[0]}")
        cores[self._vertex] = entries.reshape(self._fit.core.shape)
        return TreeTensor(self._tensor.tree, cores)

    def _penalize(self, x: np.ndarray) -> np.ndarray:
        core = x.reshape(self._fit.core.shape)
        total = np.zeros(x.size, np.result_type(x, self.dtype))
        for axis, penalty in enumerate(self._penalties, 1):
            total += along(penalty, core, axis).ravel()
        if self._laplacian is not None:
            total += (self._laplacian @ core.reshape(len(core), -1)).ravel()
        return total

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._fit.normal(x.ravel()) + self._penalize(x)

    def _solve_directly(self, descent: np.ndarray) -> np.ndarray:
        gram = np.asarray(self._fit.gram(), self.dtype)
        blocks, size, _ = gram.shape
        before, matrices = len(self._fit.core) // blocks, list(self._penalties)
        if self._laplacian is not None and blocks == 1:
            before, matrices = 1, [self._laplacian.toarray(), *matrices]
        for matrix in matrices:
            rank = len(matrix)
            after = size // (before * rank)
            tiles = gram.reshape(blocks, before, rank, after, before, rank, after)
            np.einsum("sbiabja->sbaij", tiles)[...] += matrix
            before *= rank
        diagonal = np.einsum("sii->si", gram)
        diagonal += _RIDGE * diagonal.real.mean() or 1.0
        if self._laplacian is None or blocks == 1:
            return np.linalg.solve(gram, descent.reshape(blocks, size, 1))
        # The Laplacian couples each slice to the next: a band as wide as a block.
        band = np.zeros((size + 1, blocks, size), self.dtype)
        for offset in range(size):
            band[offset, :, : size - offset] = gram.diagonal(offset, 1, 2).conj()
        band[0] += self._laplacian.diagonal()[:, None] * (1 + _RIDGE)
        band[size, :-1] = self._laplacian.diagonal(1)[:, None]
        return scipy.linalg.solveh_banded(band.reshape(size + 1, -1), descent, lower=True)


def assembled(
    fit: LocalFit,
    penalties: Sequence[np.ndarray],
    laplacian: scipy.sparse.csr_array | None = None,
) -> LocalNormal:
    """Return the operator from the parts that a sweep keeps up to date.

    It is ``F.H @ F`` plus the Kronecker sum of one penalty matrix (the paper's B) for each edge,
    and of a tridiagonal `laplacian` on the core's mode.
    """
    normal = LocalNormal.__new__(LocalNormal)
    normal._assemble(fit, penalties, laplacian)
    return normal


def improved_core(normal: LocalNormal, steps: int | None) -> np.ndarray:
    """Solve directly if that is cheap or `steps` is None, else by CG from the current core."""
    fit = normal._fit
    descent = -fit.gradient() - normal._penalize(fit.core)
    if steps is None or fit.gram_is_cheap():
        correction = normal._solve_directly(descent)
    else:
        correction, _ = cg(normal, descent, rtol=_CG_GAIN, maxiter=steps, M=normal.preconditioner)
    return fit.core + correction.reshape(fit.core.shape)


class _Jacobi(Symmetric):
    """Jacobi's preconditioner in the eigenbases of the penalties, where their sum is diagonal."""

    def __init__(self, normal: LocalNormal) -> None:
        super().__init__(normal.shape[0], normal.dtype)
        spectra = [np.linalg.eigh(penalty) for penalty in normal._penalties]
        self._bases = [basis for _, basis in spectra]
        diagonal = normal._fit.diagonal().reshape(normal._fit.core.shape)
        for axis, basis in enumerate(self._bases, 1):
            diagonal = along(squared(basis.T), diagonal, axis)
        if spectra:
            roughness = np.zeros(1) if normal._laplacian is None else normal._laplacian.diagonal()
            diagonal += functools.reduce(
                np.add.outer, [roughness, *(abs(pair[0]) for pair in spectra)]
            )
        self._diagonal = diagonal + (_RIDGE * diagonal.mean() or 1.0)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        core = x.reshape(self._diagonal.shape)
        for axis, basis in enumerate(self._bases, 1):
            core = along(basis.conj().T, core, axis)
        core = core / self._diagonal
        for axis, basis in enumerate(self._bases, 1):
            core = along(basis, core, axis)
        return core.ravel()
