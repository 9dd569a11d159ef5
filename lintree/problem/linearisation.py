"""The least-squares problem for a change of all cores of a network at once."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import cg

from lintree.compiled.threads import over_rows
from lintree.operators.local.jacobian import Jacobian
from lintree.operators.measurements.unstructured import on_tree
from lintree.operators.symmetric import Symmetric
from lintree.problem.problem import Problem
from lintree.problem.rows import Rows
from lintree.tensors.tangents import Tangent
from lintree.tensors.tree_tensor import TreeTensor

# The Jacobian is formed if it has at most so many entries, and if its Gram matrix takes so many
# products for a direct solve, or for the leverages, which nothing else gives.
_ENTRIES, _GRAM_WORK, _LEVERAGE_WORK = 2.5e7, 1e10, 6e10
# The slices of a core, up to this size, precondition CG.
_LARGEST_BLOCK = 64
#: Just enough of a ridge for a factorisation in spite of rounding.
ROUNDING = 1e-10
# This share of its diagonal keeps a Gram matrix positive.
_JITTER = 1e-13


class _Block:
    """The Jacobian and the misses of a block of rows, wherever that lies."""

    def __init__(self, tangent: Tangent, rows: Rows) -> None:
        operator, self._y = rows.weighted
        self._operator, self._tangent = on_tree(operator, tangent.tree), tangent

    @functools.cached_property
    def jacobian(self) -> Jacobian:
        return Jacobian(self._operator, self._tangent)

    @functools.cached_property
    def matrix(self) -> np.ndarray:
        return self.jacobian.dense()

    @property
    def misses(self) -> np.ndarray:
        return self._y - self._operator.measure(
            TreeTensor(self._tangent.tree, self._tangent.inward)
        )

    def parts(self, function: Callable[["_Block"], Any]) -> list[Any]:
        return [function(self)]

    def diagonal_blocks(self) -> list[np.ndarray]:
        return [
            local.gram()
            if local.blocks > 1 and local.shape[1] <= _LARGEST_BLOCK * local.blocks
            else local.diagonal().reshape(-1, 1, 1)
            for local in self.jacobian.maps
        ]


def _threaded_gram(matrix: np.ndarray) -> np.ndarray:
    def gram(start: int, stop: int) -> np.ndarray:
        return matrix[start:stop].conj().T @ matrix[start:stop]

    return functools.reduce(np.add, over_rows(gram, len(matrix), matrix.shape[1] ** 2 // 2))


class Linearisation(Symmetric):
    """``J.H @ J / rows`` for the Jacobian J of a problem's rows on the tangent space at an iterate.

    For random rows its eigenvalues are near 1.

    Attributes
    ----------
    tangent : Tangent
    rows : int
    is_small : bool
        Whether a factorisation is quicker than CG.
    has_leverages : bool
        Whether `spare` is affordable.
    """

    def __init__(self, problem: Problem, iterate: TreeTensor) -> None:
        self.tangent = Tangent.at(iterate * problem.rows.dtype.type(1))
        self.rows = problem.rows.count
        super().__init__(size := int(self.tangent.ends[-1]), problem.rows.dtype)
        entries = size * max(size, self.rows)
        self.is_small = entries <= _ENTRIES and entries * size <= _GRAM_WORK
        self._dual = self.rows < size and not problem.rows.sharded
        shorter = self.rows if self._dual else size
        entries = size * max(shorter, self.rows)
        self.has_leverages = entries <= _ENTRIES and entries * shorter <= _LEVERAGE_WORK
        gains = [problem.units.gain_at(vertex) for vertex in range(len(iterate.cores))]
        self._gains = np.repeat(gains, [core.size for core in self.tangent.inward])
        measured = self.tangent.through(lambda vertex, core: gains[vertex] * core)
        build: Any = functools.partial(_Block, measured)
        self._blocks: Any = problem.rows.mapped(build)

    def _summed(self, function: Callable[[_Block], np.ndarray]) -> np.ndarray:
        return functools.reduce(np.add, self._blocks.parts(function)) / self.rows

    def _matvec(self, vector: np.ndarray) -> np.ndarray:
        change = self._gains * vector.ravel()
        return self._gains * self._summed(lambda b: b.jacobian.rmatvec(b.jacobian.matvec(change)))

    def descent(self) -> np.ndarray:
        """Return ``J.H @ misses / rows``."""
        return self._gains * self._summed(lambda block: block.jacobian.rmatvec(block.misses))

    def measured(self, vector: np.ndarray) -> np.ndarray:
        """Return ``J @ vector``."""
        change = self._gains * vector
        return np.concatenate(self._blocks.parts(lambda block: block.jacobian.matvec(change)))

    def pulled_back(self, values: np.ndarray) -> np.ndarray:
        """Return ``J.H @ values / rows``, for rows in this process."""
        return self._gains * self._summed(lambda block: block.jacobian.rmatvec(values))

    @functools.cached_property
    def _gram(self) -> np.ndarray:
        return self._gains * self._summed(lambda b: _threaded_gram(b.matrix)) * self._gains[:, None]

    def _factor(self, ridge: Any) -> np.ndarray:
        shifted = self._gram + np.diag(ridge + _JITTER * np.diag(self._gram))
        return scipy.linalg.cholesky(shifted, lower=True, overwrite_a=True)

    def _dual_factor(self, ridge: Any) -> np.ndarray:
        """Factor ``I + J @ inv(ridge) @ J.H / rows``, which is smaller if the rows are few."""
        kernel = _threaded_gram(
            (self._blocks.matrix * (self._gains / np.sqrt(self.rows * ridge))).conj().T
        )
        kernel[np.diag_indices(self.rows)] += 1 + _JITTER * np.diag(kernel)
        return scipy.linalg.cholesky(kernel, lower=True, overwrite_a=True)

    def _by_woodbury(self, ridge: Any, factor: np.ndarray, right: np.ndarray) -> np.ndarray:
        values = scipy.linalg.cho_solve(
            (factor, True), self.measured(right / ridge), check_finite=False
        )
        return (right - self.pulled_back(values)) / ridge

    def solver(
        self, ridge: Any, gain: float, steps: int, direct: bool = False
    ) -> Callable[[np.ndarray], np.ndarray]:
        """Return the solver for this operator plus a diagonal; CG seeks a `gain` within `steps`.

        With `direct`, a factorisation may cost as much as the leverages do.
        """
        if self.is_small or (direct and self.has_leverages and not self._dual):
            factor = self._factor(ridge), True
            return functools.partial(scipy.linalg.cho_solve, factor, check_finite=False)
        if direct and self.has_leverages:
            return functools.partial(self._by_woodbury, ridge, self._dual_factor(ridge))
        ridges = self.tangent.changes(np.broadcast_to(ridge, self.shape[0]))
        sums = map(sum, zip(*self._blocks.parts(_Block.diagonal_blocks), strict=True))
        inverses = []
        for blocks, own, gain_of_core in zip(
            sums, ridges, self._gains[self.tangent.ends - 1], strict=True
        ):
            scaled: Any = blocks * (gain_of_core**2 / self.rows)
            diagonal = np.einsum("sii->si", scaled)
            # A slice that its samples do not fix must not swamp all others.
            diagonal += own.reshape(diagonal.shape) + 1e-6 * diagonal.mean()
            inverses.append(np.linalg.inv(scaled))
        system = _Function(self, lambda x: self._matvec(x) + ridge * x)
        jacobi = _Function(self, functools.partial(self._by_blocks, inverses))
        return lambda b: cg(system, b, rtol=gain, maxiter=steps, M=jacobi)[0]

    def _by_blocks(self, matrices: list[np.ndarray], vector: np.ndarray) -> np.ndarray:
        pairs = zip(matrices, self.tangent.changes(vector), strict=True)
        products = (np.einsum("sij,sj->si", m, x.reshape(len(m), -1)) for m, x in pairs)
        return np.concatenate([product.ravel() for product in products])

    def misses(self) -> np.ndarray:
        """Return each row's value less the iterate's."""
        return np.concatenate(self._blocks.parts(lambda block: block.misses))

    def spare(self, ridge: Any) -> np.ndarray:
        """Return 1 less each row's leverage. A residual over that is the miss if it is left out."""
        gains, count = self._gains, self.rows
        if self._dual:
            root = _inverse(self._dual_factor(ridge))
            return np.maximum(np.einsum("ij,ij->j", root.conj(), root).real, ROUNDING)
        factor = np.asfortranarray(self._factor(ridge) / gains[:, None])

        def squares(start: int, stop: int, matrix: np.ndarray) -> np.ndarray:
            whitened = scipy.linalg.solve_triangular(
                factor, matrix[start:stop].conj().T, lower=True, check_finite=False
            )
            return np.einsum("ij,ij->j", whitened.conj(), whitened).real

        parts = self._blocks.parts(
            lambda b: over_rows(squares, len(b.matrix), factor.size, b.matrix)
        )
        return np.maximum(1 - np.concatenate(list(itertools.chain(*parts))) / count, ROUNDING)


def _inverse(lower: np.ndarray) -> np.ndarray:
    return scipy.linalg.get_lapack_funcs("trtri", (lower,))(lower, lower=True, overwrite_c=True)[0]


class _Function(Symmetric):
    def __init__(self, like: Symmetric, product: Callable[[np.ndarray], np.ndarray]) -> None:
        super().__init__(like.shape[0], like.dtype)
        self._product = product

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._product(x.ravel())
