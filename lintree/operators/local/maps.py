"""Local maps F: from the entries of one core to the measurements, all other cores being fixed."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from lintree.base.scalars import in_double, squared
from lintree.compiled import products, slices
from lintree.compiled.blocks import common_type
from lintree.operators.sparse import SparseMap

# Forming a Gram matrix beats a few CG steps up to about this many multiply-adds,
_GRAM_WORK = 5e6
# and at any number of rows if it splits into blocks up to this size.
_SMALL_BLOCK = 32


class LocalMap(LinearOperator):
    """A local map with the sums over rows that a local solve needs.

    Subclasses give the two products, and replace the sums where they can do better.
    """

    #: The number of diagonal blocks into which ``F.H @ F`` splits.
    blocks = 1

    def __init__(self, rows: int, columns: int, dtype: Any) -> None:
        super().__init__(dtype, (rows, columns))

    def gradient(self, core: np.ndarray, y: np.ndarray | None = None) -> np.ndarray:
        """Return ``F.H @ (F @ core - y)``."""
        values = self.matvec(core)
        return self.rmatvec(values if y is None else values - y)

    def diagonal(self) -> np.ndarray:
        """Estimate the diagonal of ``F.H @ F``: by its mean, from one probe."""
        probe = self.matvec(np.random.default_rng(0).choice([-1.0, 1.0], self.shape[1]))
        return np.full(self.shape[1], np.vdot(probe, probe).real / self.shape[1])

    def gram(self) -> np.ndarray:
        """Return the diagonal blocks of ``F.H @ F``."""
        matrix = self.dense()
        return (matrix.conj().T @ matrix)[None]

    def gram_is_cheap(self, rows: int) -> bool:
        """Tell whether a direct solve is likely to beat CG, with this many rows in all."""
        return False

    def dense(self) -> np.ndarray:
        """Return F as an array."""
        return np.column_stack([self.matvec(unit) for unit in np.eye(self.shape[1])])

    def weigh(self, weights: np.ndarray) -> "LocalMap":
        """Return the map with each row multiplied by a weight."""
        return OperatorMap(SparseMap(diags_array(weights).tocsr()) @ self)

    def take(self, rows: np.ndarray) -> "LocalMap":
        """Return some of the rows."""
        entries = np.ones(len(rows)), rows, np.arange(len(rows) + 1)
        return OperatorMap(SparseMap(csr_array(entries, shape=(len(rows), self.shape[0]))) @ self)


class OperatorMap(LocalMap):
    """A local map of which only the products are known."""

    def __init__(self, operator: LinearOperator) -> None:
        super().__init__(
            operator.shape[0], operator.shape[1], np.result_type(float, operator.dtype)
        )
        self._operator = operator

    def _matvec(self, core: np.ndarray) -> np.ndarray:
        return self._operator.matvec(core.ravel())

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        return self._operator.rmatvec(values.ravel())


class MatrixMap(LocalMap):
    """A local map given as an array."""

    def __init__(self, matrix: np.ndarray) -> None:
        super().__init__(len(matrix), matrix.shape[1], matrix.dtype)
        self._matrix = matrix

    def _matvec(self, core: np.ndarray) -> np.ndarray:
        return self._matrix @ core

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        return (self._matrix.T @ values.conj()).conj()

    def diagonal(self) -> np.ndarray:
        """Return the diagonal of ``F.H @ F``."""
        return np.einsum("ij,ij->j", self._matrix.conj(), self._matrix).real

    def gram_is_cheap(self, rows: int) -> bool:
        """Tell whether a direct solve is likely to beat CG, with this many rows in all."""
        return _small(rows, self.shape[1])

    def dense(self) -> np.ndarray:
        """Return F as an array."""
        return self._matrix

    def weigh(self, weights: np.ndarray) -> LocalMap:
        """Return the map with each row multiplied by a weight."""
        return MatrixMap(self._matrix * weights[:, None])

    def take(self, rows: np.ndarray) -> LocalMap:
        """Return some of the rows."""
        return MatrixMap(self._matrix[rows])


class ProductMap(LocalMap):
    """Rows that are Kronecker products, never formed beyond one block in cache.

    Row ``l`` is the product of column ``l`` of all `factors`. With an `index`, the unit vector
    ``index[l]`` of length `size` comes first, so that the row meets one slice of the core.
    """

    def __init__(
        self, factors: Sequence[np.ndarray], index: np.ndarray | None = None, size: int = 1
    ) -> None:
        super().__init__(
            factors[0].shape[1], size * math.prod(map(len, factors)), common_type(*factors)
        )
        self._factors, self._index, self.blocks = factors, index, size

    def _multiply(self, core: np.ndarray | None, values: np.ndarray, adjoint: bool) -> np.ndarray:
        if self._index is None:
            return products.multiply(self._factors, core, values, adjoint)
        return slices.multiply(self._index, self.blocks, self._factors, core, values, adjoint)

    def _matvec(self, core: np.ndarray) -> np.ndarray:
        return self._multiply(core, np.zeros(self.shape[0]), adjoint=False)

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        return self._multiply(None, values.flatten(), adjoint=True)

    def gradient(self, core: np.ndarray, y: np.ndarray | None = None) -> np.ndarray:
        """Return ``F.H @ (F @ core - y)``, in one pass over the rows."""
        return self._multiply(core, np.zeros(self.shape[0]) if y is None else -y, adjoint=True)

    def diagonal(self) -> np.ndarray:
        """Return the diagonal of ``F.H @ F``."""
        squares = ProductMap(
            [np.ascontiguousarray(squared(factor)) for factor in self._factors],
            self._index,
            self.blocks,
        )
        return squares._multiply(None, np.ones(self.shape[0]), adjoint=True)

    def gram(self) -> np.ndarray:
        """Return the diagonal blocks of ``F.H @ F``."""
        if self._index is not None:
            return slices.gram(self._index, self.blocks, self._factors)
        rows, columns = self.shape
        step = max(256, 2**17 // columns)
        blocks = ([f[:, low : low + step] for f in self._factors] for low in range(0, rows, step))
        if len(self._factors) > 2 and rows > step and self.dtype.kind != "c":
            return _packed_gram(blocks, [len(factor) for factor in self._factors])[None]
        parts = (ProductMap(block).dense() for block in blocks)
        return sum((part.conj().T @ part for part in parts), np.zeros((columns, columns)))[None]

    def gram_is_cheap(self, rows: int) -> bool:
        """Tell whether a direct solve is likely to beat CG, with this many rows in all."""
        block = self.shape[1] // self.blocks
        return (self._index is not None and block <= _SMALL_BLOCK) or _small(rows, block)

    def dense(self) -> np.ndarray:
        """Return F as an array."""
        factors = list(self._factors)
        if self._index is not None:
            factors.insert(0, np.equal.outer(np.arange(self.blocks), self._index))
        columns = factors.pop()
        for factor in reversed(factors):
            columns = (factor[:, None] * columns).reshape(-1, self.shape[0])
        return columns.T

    def weigh(self, weights: np.ndarray) -> LocalMap:
        """Return the map with each row multiplied by a weight."""
        *others, last = self._factors
        return ProductMap([*others, last * weights], self._index, self.blocks)

    def take(self, rows: np.ndarray) -> LocalMap:
        """Return some of the rows."""
        index = None if self._index is None else self._index[rows]
        return ProductMap(
            [factor.take(rows, axis=1) for factor in self._factors], index, self.blocks
        )


class StackedMap(LocalMap):
    """The rows of several local maps, one after the other."""

    def __init__(self, parts: Sequence[LocalMap]) -> None:
        self._parts, self._ends = parts, np.cumsum([part.shape[0] for part in parts])
        super().__init__(
            int(self._ends[-1]), parts[0].shape[1], np.result_type(*{part.dtype for part in parts})
        )
        self._alike = len({part.blocks for part in parts}) == 1
        self.blocks = parts[0].blocks if self._alike else 1

    def _matvec(self, core: np.ndarray) -> np.ndarray:
        return np.concatenate([part.matvec(core.ravel()) for part in self._parts])

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        pieces = zip(self._parts, np.split(values.ravel(), self._ends[:-1]), strict=True)
        return np.sum([part.rmatvec(piece) for part, piece in pieces], axis=0)

    def diagonal(self) -> np.ndarray:
        """Return the diagonal of ``F.H @ F``, as well as the parts know theirs."""
        return np.sum([part.diagonal() for part in self._parts], axis=0)

    def gram(self) -> np.ndarray:
        """Return the diagonal blocks of ``F.H @ F``."""
        grams = [part.gram() for part in self._parts]
        return np.sum(grams if self._alike else [block_diag(*g)[None] for g in grams], axis=0)

    def gram_is_cheap(self, rows: int) -> bool:
        """Tell whether a direct solve is likely to beat CG, with this many rows in all."""
        cheap = all(part.gram_is_cheap(rows) for part in self._parts)
        return cheap and (self._alike or _small(0, self.shape[1]))


class SummedMap(LocalMap):
    """The sum of several local maps."""

    def __init__(self, terms: Sequence[LocalMap]) -> None:
        dtype = np.result_type(*{term.dtype for term in terms})
        super().__init__(terms[0].shape[0], terms[0].shape[1], dtype)
        self._terms = terms

    def _matvec(self, core: np.ndarray) -> np.ndarray:
        return np.sum([term.matvec(core.ravel()) for term in self._terms], axis=0)

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        return np.sum([term.rmatvec(values.ravel()) for term in self._terms], axis=0)

    def gram_is_cheap(self, rows: int) -> bool:
        """Tell whether a direct solve is likely to beat CG, with this many rows in all."""
        return _small(rows, self.shape[1])

    def dense(self) -> np.ndarray:
        """Return F as an array."""
        return np.sum([term.dense() for term in self._terms], axis=0)


def _packed_gram(blocks: Iterable[list[np.ndarray]], sizes: list[int]) -> np.ndarray:
    """Sum the Kronecker products of the factors' outer products, by their triangles alone."""
    triangles = [np.triu_indices(size) for size in sizes]
    packed = np.zeros(math.prod(len(i) for i, _ in triangles))
    for factors in blocks:
        squares = [f[i] * f[j] for f, (i, j) in zip(factors, triangles, strict=True)]
        packed += products.multiply(squares, None, np.ones(squares[0].shape[1]), adjoint=True)
    places = np.zeros((1, 1), dtype=np.intp)
    for size, (i, j) in zip(sizes, triangles, strict=True):
        pair_numbers = np.empty((size, size), dtype=np.intp)
        pair_numbers[i, j] = pair_numbers[j, i] = np.arange(len(i))
        places = (places[:, None, :, None] * len(i) + pair_numbers[:, None]).reshape(
            len(places) * size, -1
        )
    return packed[places]


def _small(rows: int, columns: int) -> bool:
    return (rows + columns) * columns**2 <= _GRAM_WORK


def as_local_map(value: Any) -> LocalMap:
    """Accept whatever a measurement's ``local_map`` may return."""
    if isinstance(value, LocalMap):
        return value
    if hasattr(value, "row_factors") and (factors := value.row_factors()) is not None:
        return ProductMap([np.array(in_double(factor).T, order="C") for factor in factors])
    if isinstance(value, np.ndarray):
        return MatrixMap(in_double(value))
    return OperatorMap(aslinearoperator(value))
