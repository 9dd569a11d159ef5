"""The affine space of all tensors that reproduce the measurements."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, aslinearoperator, lsqr, splu

from lintree.base.scalars import by_parts, in_double, rms
from lintree.operators.measurements.base import Measurement
from lintree.operators.measurements.sampling import Mask, Sampling
from lintree.operators.measurements.unstructured import as_measurement
from lintree.operators.sparse import SparseMap
from lintree.operators.symmetric import Symmetric
from lintree.tensors.cores import svd

# An operator with no more entries than this is factored as a dense matrix.
_DENSE_ENTRIES = 3e7
# It factors within a second or two if that takes no more multiplications than this.
_QUICK_WORK = 2e9
# A sparse basis is built if its entries number at most this multiple of the tensor's.
_MOST_FILL = 64
# Singular values below this share of the largest count as zero.
_RANK_TOLERANCE = 1e-12
# LSQR may take this multiple of the steps that it would need without rounding.
_LSQR_PASSES = 20


class NullSpace(NamedTuple):
    """The kernel of a measurement L.

    ``basis @ basis.H`` is the orthogonal projector onto the kernel: `basis` has orthonormal
    columns, or is that projector itself. `pseudoinverse` maps measurements to the tensor of least
    norm that fits them best. `squares` holds the squared entries of a sparse basis. If L was
    factored, `amplification` tells how much more noise the pseudoinverse lets through than that of
    orthogonal rows would.
    """

    basis: LinearOperator
    pseudoinverse: LinearOperator
    squares: LinearOperator | None = None
    amplification: float = 1.0


class Gaps(LinearOperator):
    """The kernel basis of a mask: it puts its input at the flat `entries` that are not seen."""

    def __init__(self, mask: Mask) -> None:
        self.entries = np.flatnonzero(~mask.seen)
        super().__init__(np.float64, (mask.shape[1], len(self.entries)))

    @functools.cached_property
    def matrix(self) -> scipy.sparse.csr_array:
        """The basis as a sparse array."""
        places = self.entries, np.arange(len(self.entries))
        return scipy.sparse.csr_array((np.ones(len(self.entries)), places), shape=self.shape)

    def _matvec(self, values: np.ndarray) -> np.ndarray:
        tensor = np.zeros(self.shape[0], in_double(values).dtype)
        tensor[self.entries] = values.ravel()
        return tensor

    def _rmatvec(self, x: np.ndarray) -> np.ndarray:
        return x.ravel()[self.entries]


class Projector(Symmetric):
    """The identity less the projector onto the rows, which is given as a function."""

    def __init__(
        self, size: int, onto_rows: Callable[[np.ndarray], np.ndarray], dtype: Any
    ) -> None:
        super().__init__(size, dtype)
        self._onto_rows = onto_rows

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return x.ravel() - self._onto_rows(x.ravel())


def kernel_basis(operator: Any) -> LinearOperator:
    """Return an operator K whose columns span the null space of a measurement L.

    Parameters
    ----------
    operator : Measurement, LinearOperator, array or sparse matrix
        L.

    Returns
    -------
    LinearOperator
        From coefficients to flat tensors. Adding its output to a tensor changes no measurement.

    Notes
    -----
    ``L @ K = 0`` and ``K @ K.H = I - pinv(L) @ L``. For samples, and for any sparse L that falls
    apart into small blocks, K is sparse with orthonormal columns. Otherwise K is that projector
    itself, and is never formed.

    Examples
    --------
    >>> from lintree import Sampling
    >>> basis = kernel_basis(Sampling((2, 2), [[0, 0], [1, 1]]))
    >>> basis @ [5.0, 7.0]
    array([0., 5., 7., 0.])
    """
    if not isinstance(operator, Measurement):
        if len(shape := np.shape(operator)) != 2:
            raise ValueError(f"operator has shape {shape}; pass a matrix or a LinearOperator")
        operator = as_measurement(operator, (shape[1], 1))
    return null_space(operator).basis


def factors_quickly(operator: Measurement) -> bool:
    """Tell whether `null_space` needs neither a long set-up nor a solve inside each product."""
    rows, columns = operator.shape
    if isinstance(operator, Sampling):
        return True
    if rows * min(rows, columns) * columns <= _QUICK_WORK:
        return rows * max(rows, columns) <= _DENSE_ENTRIES or operator.stored_matrix() is not None
    matrix = operator.stored_matrix()
    return scipy.sparse.issparse(matrix) and _blocks(matrix) is not None


def null_space(operator: Measurement) -> NullSpace:
    """Return the kernel of an operator in the cheapest form that its structure allows."""
    rows, columns = operator.shape
    if isinstance(operator, Mask):
        return NullSpace(gaps := Gaps(operator), operator.T, gaps)
    matrix = operator.stored_matrix()
    if scipy.sparse.issparse(matrix):
        return _by_blocks(matrix) or _implicit(operator, _sparse_pseudoinverse(matrix))
    if matrix is None and rows * max(rows, columns) <= _DENSE_ENTRIES:
        matrix = np.array([operator.rmatvec(unit) for unit in np.eye(rows)]).conj()
    if matrix is None:
        return _implicit(operator, _iterative_pseudoinverse(operator))
    span, values, left = svd(matrix.conj().T)
    rank = np.count_nonzero(values > _RANK_TOLERANCE * values[0])
    span = np.ascontiguousarray(span[:, :rank])
    inverse = aslinearoperator(span) @ aslinearoperator(left[:rank] / values[:rank, None])
    projector = Projector(columns, lambda x: span @ (x.conj() @ span).conj(), span.dtype)
    relative = values[:rank] / values[0]
    return NullSpace(projector, inverse, None, rms(relative) * rms(1 / relative))


def _implicit(operator: Measurement, inverse: LinearOperator) -> NullSpace:
    return NullSpace(
        Projector(operator.shape[1], (inverse @ operator).matvec, operator.dtype), inverse
    )


def _iterative_pseudoinverse(operator: LinearOperator) -> LinearOperator:
    def solve(matrix: LinearOperator, values: np.ndarray) -> np.ndarray:
        # SciPy's own limit on the steps is too low for an ill-conditioned operator.
        limits = {"conlim": 1 / _RANK_TOLERANCE, "iter_lim": _LSQR_PASSES * min(matrix.shape)}
        return lsqr(matrix, values.ravel(), atol=1e-13, btol=1e-13, **limits)[0]

    return LinearOperator(
        operator.shape[::-1],
        matvec=lambda y: solve(operator, y),
        rmatvec=lambda x: solve(operator.H, x),
        dtype=operator.dtype,
    )


def _sparse_pseudoinverse(matrix: scipy.sparse.csr_array) -> LinearOperator:
    """Factor L L^H, shifted so that dependent rows do no harm, and refine the shift away."""
    peak = abs(matrix).max()
    matrix = matrix / peak
    gram = matrix @ (adjoint := matrix.T.conj())
    shift = 1e-10 * gram.diagonal().real.max() * scipy.sparse.eye_array(gram.shape[0])
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0}
    factors = splu((gram + shift).tocsc(), options={"SymmetricMode": True}, **options)

    def solve(values: np.ndarray) -> np.ndarray:
        multipliers = factors.solve(values)
        return (multipliers + factors.solve(values - gram @ multipliers)) / peak

    return LinearOperator(
        matrix.shape[::-1],
        matvec=lambda y: adjoint @ by_parts(solve, y.ravel()),
        rmatvec=lambda x: by_parts(solve, matrix @ x.ravel()),
        dtype=matrix.dtype,
    )


def _blocks(matrix: scipy.sparse.csr_array) -> tuple[np.ndarray, ...] | None:
    """Return the block of each row and column, and the blocks' sides, if all are small."""
    rows, columns = matrix.shape
    graph = scipy.sparse.block_array([[None, abs(matrix)], [abs(matrix.T), None]], format="csr")
    count, labels = connected_components(graph, directed=False)
    heights, widths = (np.bincount(part, minlength=count) for part in np.split(labels, [rows]))
    small = np.dot(widths, widths + heights) <= _MOST_FILL * (rows + columns)
    return (labels, heights, widths) if small else None


def _by_blocks(matrix: scipy.sparse.csr_array) -> NullSpace | None:
    """Build a sparse orthonormal basis if the matrix falls apart into small independent blocks."""
    if (structure := _blocks(matrix)) is None:
        return None
    (rows, columns), (labels, heights, widths) = matrix.shape, structure
    # Sorted by the shape of their block, blocks of one shape lie together and go to LAPACK as one.
    kinds, kind = np.unique(heights * (columns + 1) + widths, return_inverse=True)
    row_order, column_order = (np.lexsort((part, kind[part])) for part in np.split(labels, [rows]))
    ordered = matrix[row_order][:, column_order]
    bases, inverses, top, left = [], [], 0, 0
    for code, number in zip(kinds, np.bincount(kind), strict=True):
        height, width = divmod(code, columns + 1)
        part = ordered[top : top + number * height, left : left + number * width].tocoo()
        top, left = top + number * height, left + number * width
        blocks = np.zeros((number, height, width), matrix.dtype)
        np.add.at(blocks, (*divmod(part.row, height or 1), part.col % (width or 1)), part.data)
        kernel, inverse = _kernels(blocks)
        bases.append(_block_diagonal(kernel))
        inverses.append(_block_diagonal(inverse))
    restore = np.argsort(column_order)
    basis = scipy.sparse.block_diag(bases, format="csr")[restore]
    basis = basis[:, np.unique(basis.indices)]
    inverse = scipy.sparse.block_diag(inverses, format="csr")[restore][:, np.argsort(row_order)]
    return NullSpace(SparseMap(basis), SparseMap(inverse), SparseMap(abs(basis) ** 2))


def _kernels(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each block's kernel basis, padded with zero columns, and its pseudoinverse."""
    _, height, width = blocks.shape
    if width <= 1 or height == 0:
        # Samples: LAPACK would spend far longer on being called than on computing.
        lengths = np.hypot.reduce(np.abs(blocks), axis=1, keepdims=True, initial=0.0)
        safe = np.where(lengths > 0, lengths, 1.0)
        return np.eye(width) * (lengths == 0), (blocks.conj() / safe / safe).swapaxes(1, 2)
    _, values, right = np.linalg.svd(blocks, full_matrices=height < width)
    ranks = np.count_nonzero(values > _RANK_TOLERANCE * values[:, :1], axis=1)
    kernel = right.conj().swapaxes(1, 2) * (np.arange(width) >= ranks[:, None, None])
    return kernel, np.linalg.pinv(blocks, _RANK_TOLERANCE)


def _block_diagonal(blocks: np.ndarray) -> scipy.sparse.coo_array:
    number, height, width = blocks.shape
    block, row, column = np.nonzero(blocks)
    entries = blocks[block, row, column], (block * height + row, block * width + column)
    return scipy.sparse.coo_array(entries, shape=(number * height, number * width))
