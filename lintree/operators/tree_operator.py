"""A matrix in TT or HT form."""

import math
from collections.abc import Sequence
from numbers import Complex
from typing import Any, cast

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from lintree.base import checks, memory
from lintree.base.checks import Shape
from lintree.operators.measurements.base import Composable, Measurement, batched
from lintree.operators.measurements.images import OfAnImage
from lintree.tensors import matrices as matrix_cores
from lintree.tensors.families import Modes, RankSpec
from lintree.tensors.formats import additive_network, outer_product
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor, require_product


class TreeOperator(Composable):
    """A matrix in TT, HT or any other tree format, which maps tensors to tensors.

    It is a `scipy.sparse.linalg.LinearOperator` on tensors flattened in C order, and ``A @ x`` is
    a `TreeTensor` if ``x`` is one. Sums, multiples, products, powers, ``A.H`` and ``A.T`` are
    `TreeOperator` objects again, and ``measurement @ A`` is a `Measurement` of any size. Each
    product is on the tree of its right factor, and multiplies the ranks; `truncate` lowers them.

    Parameters
    ----------
    tree : Tree
        The format.
    cores : sequence of array_like
        One core for each vertex. Axes 0 and 1 are the row and the column of the vertex's mode
        (both of size 1 at an inner vertex); one axis for each of ``tree.neighbors[vertex]``
        follows.

    Attributes
    ----------
    tree : Tree
    cores : tuple of numpy.ndarray
    tensor_shape, image_shape : tuple of int
        The shapes of the tensors that it takes and gives.
    shape : (int, int)
        Their sizes, as Python ints that may exceed int64.

    Examples
    --------
    >>> difference = 2 * np.eye(10) - np.eye(10, k=1) - np.eye(10, k=-1)
    >>> laplacian = TreeOperator.kronsum([difference] * 20)
    >>> laplacian.shape[0], max((laplacian @ laplacian).truncate().ranks.values())
    (100000000000000000000, 3)
    """

    def __init__(self, tree: Tree, cores: Sequence[ArrayLike]) -> None:
        arrays = [checks.finite_array(f"cores[{v}]", core) for v, core in enumerate(cores)]
        if short := [v for v, array in enumerate(arrays) if array.ndim < 2]:
            raise ValueError(
                f"cores[{short[0]}] needs a row and a column, then a rank for each neighbour"
            )
        self._entries = TreeTensor(tree, [_with_one_mode(array) for array in arrays])
        pairs = zip(self._entries.cores, arrays, strict=True)
        self.tree = tree
        self.cores: tuple[np.ndarray, ...] = tuple(flat.reshape(core.shape) for flat, core in pairs)
        self.image_shape: Shape = tuple(core.shape[0] for core in self.cores[: tree.ndim])
        self.tensor_shape: Shape = tuple(core.shape[1] for core in self.cores[: tree.ndim])
        sizes = math.prod(self.image_shape), math.prod(self.tensor_shape)
        super().__init__(self._entries.dtype, sizes)

    @classmethod
    def kron(cls, matrices: Sequence[Any], tree: Tree | None = None) -> "TreeOperator":
        """Return the Kronecker product, which applies one matrix along each mode.

        Parameters
        ----------
        matrices : sequence of array_like or sparse matrices
        tree : Tree, optional
            By default the HT tree.

        Returns
        -------
        TreeOperator
            Of rank 1.
        """
        arrays, tree = _checked_matrices(matrices, tree)
        entries = outer_product([array.ravel() for array in arrays], tree)
        return cls._of(entries, [len(array) for array in arrays])

    @classmethod
    def kronsum(cls, matrices: Sequence[Any], tree: Tree | None = None) -> "TreeOperator":
        """Return the Kronecker sum, such as a Laplacian: each term acts along one mode alone.

        Parameters
        ----------
        matrices : sequence of square array_like or sparse matrices
        tree : Tree, optional
            By default the HT tree.

        Returns
        -------
        TreeOperator
            Of rank 2.
        """
        arrays, tree = _checked_matrices(matrices, tree)
        if any(array.shape[0] != array.shape[1] for array in arrays):
            shapes = [array.shape for array in arrays]
            raise ValueError(f"matrices have the shapes {shapes}; a sum needs square ones")
        identities = [np.eye(len(array)).ravel() for array in arrays]
        entries = additive_network(tree, identities, [array.ravel() for array in arrays])
        return cls._of(entries, [len(array) for array in arrays])

    @classmethod
    def from_train(cls, cores: Sequence[ArrayLike]) -> "TreeOperator":
        """Return the operator of a TT matrix, or MPO.

        Parameters
        ----------
        cores : sequence of array_like
            Each of shape (left rank, row, column, right rank).

        Returns
        -------
        TreeOperator
        """
        arrays = [checks.finite_array(f"cores[{k}]", core) for k, core in enumerate(cores)]
        shapes = [array.shape for array in arrays]
        if {*map(len, shapes)} != {4} or shapes[0][0] != 1 or shapes[-1][-1] != 1:
            raise ValueError(
                f"cores have the shapes {shapes}; give each as (left rank, row, column, right "
                "rank), with rank 1 at both ends"
            )
        arrays = [np.moveaxis(array, 0, 2) for array in arrays]
        arrays[-1] = arrays[-1][..., 0]
        arrays[0] = arrays[0][:, :, 0]
        return cls(Tree("tt", len(arrays)), arrays)

    def to_train(self) -> list[np.ndarray]:
        """Return the cores of the TT matrix, as `from_train` takes them, whatever the tree."""
        cores = list(self.on_tree(Tree("tt", self.tree.ndim)).cores)
        cores[0] = cores[0][:, :, None]
        cores[-1] = cores[-1][..., None]
        return [np.moveaxis(core, 2, 0).copy() for core in cores]

    @property
    def ranks(self) -> dict[Modes, int]:
        """The size of each edge, keyed by its set of modes."""
        return self._entries.ranks

    def on_tree(self, tree: Tree) -> "TreeOperator":
        """Return the same operator in another format, as `TreeTensor.on_tree` does.

        Parameters
        ----------
        tree : Tree

        Returns
        -------
        TreeOperator
        """
        if tree == self.tree:
            return self
        return self._of(self._entries.on_tree(tree), self.image_shape)

    def truncate(self, *, max_rank: RankSpec | None = None, tol: float = 1e-14) -> "TreeOperator":
        """Return an approximation of lower ranks, in the Frobenius norm.

        Parameters
        ----------
        max_rank, tol
            As for `TreeTensor.truncate`.

        Returns
        -------
        TreeOperator
        """
        return self._of(self._entries.truncate(max_rank=max_rank, tol=tol), self.image_shape)

    @classmethod
    def _of(cls, entries: TreeTensor, rows: Sequence[int]) -> "TreeOperator":
        """Split each mode of a tensor into so many rows, and columns."""
        counts = [*rows, *[1] * (len(entries.cores) - len(rows))]
        pairs = zip(entries.cores, counts, strict=True)
        return cls(entries.tree, [core.reshape(n, -1, *core.shape[1:]) for core, n in pairs])

    def matvec(self, x: Any) -> np.ndarray:
        """Return the product with a flat tensor, or with each of a batch along the last axis."""
        return batched(super().matvec, x, *self.shape)

    def rmatvec(self, x: Any) -> np.ndarray:
        """Return the product with the conjugate transpose, as `matvec` does."""
        return batched(super().rmatvec, x, *self.shape[::-1])

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        memory.require(self.shape[0], "the dense image", "apply the operator to a TreeTensor")
        tensor = np.asarray(x).reshape(self.tensor_shape)
        return matrix_cores.applied(self.tree, self.cores, tensor).ravel()

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        return self._adjoint()._matvec(values)

    def _adjoint(self) -> "TreeOperator":
        return TreeOperator(self.tree, matrix_cores.adjoint(self.cores))

    def _transpose(self) -> "TreeOperator":
        return TreeOperator(self.tree, [core.swapaxes(0, 1) for core in self.cores])

    def dot(self, x: Any) -> Any:
        """Multiply as any `LinearOperator` does, and keep the form where there is one."""
        if isinstance(x, Complex):
            return self._of(self._entries * cast(complex, x), self.image_shape)
        if isinstance(x, TreeOperator):
            return TreeOperator(x.tree, self._times(x.tree, x.image_shape, x.cores))
        if isinstance(x, TreeTensor):
            columns = self._times(x.tree, x.shape, [core[:, None] for core in x.cores])
            return TreeTensor(x.tree, [core[:, 0] for core in columns])
        return super().dot(x)

    def _times(self, tree: Tree, shape: Shape, cores: Sequence[np.ndarray]) -> list[np.ndarray]:
        if shape != self.tensor_shape:
            raise ValueError(
                f"the operator takes tensors of the shape {self.tensor_shape}, but gets {shape}"
            )
        pairs = list(zip(self.on_tree(tree).cores, cores, strict=True))
        require_product(sum(a.size * b.size // len(b) ** 2 for a, b in pairs))
        return [matrix_cores.product(mine, theirs) for mine, theirs in pairs]

    def __rmul__(self, x: Any) -> Any:
        if isinstance(x, Complex):
            return self.dot(x)
        if not isinstance(x, Measurement):
            return super().__rmul__(x)
        if x.tensor_shape != self.image_shape:
            raise ValueError(
                f"the measurement takes tensors of the shape {x.tensor_shape}, but the operator "
                f"gives {self.image_shape}"
            )
        own = self.on_tree(x.tree or self.tree)
        return OfAnImage(x, own.tree, own.cores)

    def __truediv__(self, x: Any) -> Any:
        return self.dot(1 / x) if isinstance(x, Complex) else super().__truediv__(x)

    def __neg__(self) -> "TreeOperator":
        return self.dot(-1)

    def __add__(self, other: Any) -> LinearOperator:
        if not isinstance(other, TreeOperator):
            return super().__add__(other)
        if (self.tensor_shape, self.image_shape) != (other.tensor_shape, other.image_shape):
            raise ValueError(f"{self} and {other} cannot be added; their shapes must agree")
        return self._of(self._entries + other._entries, self.image_shape)

    def __pow__(self, power: Any) -> "TreeOperator":
        if self.image_shape != self.tensor_shape:
            raise ValueError(f"{self} has no powers; it must keep the shape of a tensor")
        product = self.kron([np.eye(size) for size in self.tensor_shape], self.tree)
        for _ in range(checks.checked_integer("the power", power, 0)):
            product = self.dot(product)
        return product

    def __repr__(self) -> str:
        highest = max(self.ranks.values(), default=1)
        return f"<TreeOperator: {self.tensor_shape} to {self.image_shape}, ranks up to {highest}>"


def _with_one_mode(core: np.ndarray) -> np.ndarray:
    return core.reshape(core.shape[0] * core.shape[1], *core.shape[2:])


def _checked_matrices(matrices: Sequence[Any], tree: Tree | None) -> tuple[list[np.ndarray], Tree]:
    dense = (each.toarray() if scipy.sparse.issparse(each) else each for each in matrices)
    arrays = [checks.finite_array(f"matrices[{k}]", each) for k, each in enumerate(dense)]
    if {array.ndim for array in arrays} != {2}:
        shapes = [array.shape for array in arrays]
        raise ValueError(f"matrices have the shapes {shapes}; give a list of one matrix a mode")
    tree = Tree("ht", len(arrays)) if tree is None else tree
    if not isinstance(tree, Tree) or tree.ndim != len(arrays):
        raise ValueError(f"tree must be a Tree of {len(arrays)} modes, one a matrix, got {tree!r}")
    return arrays, tree
