"""The base class of measurement operators, and the branch protocol by which AIRLS sees them."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from lintree import checks
from lintree.operators.local_maps import LocalMap, as_local_map
from lintree.operators.row_norms import by_protocol
from lintree.tensors.cores import facing
from lintree.tensors.formats import cp_network
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor
from lintree.tensors.walks import ascent, gather, hub


class Measurement(LinearOperator):
    """A linear map from tensors, flattened in C order, to measurements.

    A subclass implements `branch_message` and `local_map`. Everything else follows from these,
    the products with dense vectors included.

    Parameters
    ----------
    tensor_shape : sequence of int
        The shape of the measured tensor.
    count : int
        The number of measurements, or rows.

    Attributes
    ----------
    tensor_shape : tuple of int
    shape : (int, int)
        Rows and columns; the second is a Python int and may exceed int64.
    tree : Tree or None
        The only tree on which the branch protocol works, or None for every tree.
    """

    tree: Tree | None = None

    def __init__(self, tensor_shape: Sequence[int], count: int) -> None:
        self.tensor_shape = checks.checked_shape(tensor_shape)
        rows = checks.checked_integer("count", count, 0)
        super().__init__(np.float64, (rows, math.prod(self.tensor_shape)))

    def branch_message(
        self, tree: Tree, vertex: int, core: np.ndarray, incoming: dict[int, Any]
    ) -> Any:
        """Contract the rows with one branch of a network (the paper's S).

        Parameters
        ----------
        tree : Tree
            The network's tree. `vertex` carries mode `vertex` if it is below ``tree.ndim``.
        vertex : int
            The sender.
        core : numpy.ndarray
            Its core: the mode (size 1 at an inner vertex), one axis for each entry of `incoming`,
            and last the edge along which the message leaves.
        incoming : dict
            The messages from all neighbours but the receiver, keyed by their vertex.

        Returns
        -------
        object
            Anything that this class can read back from `incoming`.
        """
        raise NotImplementedError(f"{type(self).__name__} must implement branch_message")

    def local_map(self, tree: Tree, vertex: int, incoming: dict[int, Any]) -> Any:
        """Return the map from the flattened core at `vertex` to the measurements (the paper's F).

        Parameters
        ----------
        tree, vertex
            As for `branch_message`.
        incoming : dict
            The messages from all neighbours, in the order of the core's axes.

        Returns
        -------
        LinearOperator, array or sparse matrix
        """
        raise NotImplementedError(f"{type(self).__name__} must implement local_map")

    def measure(self, tensor: TreeTensor | ArrayLike) -> np.ndarray:
        """Return the measurements of a tensor.

        Parameters
        ----------
        tensor : TreeTensor or array_like
            Of shape `tensor_shape`. A `TreeTensor` is not made dense, unless the operator is
            bound to another tree or has no structure.

        Returns
        -------
        numpy.ndarray, shape (count,)
        """
        if not isinstance(tensor, TreeTensor):
            tensor = checks.finite_array("tensor", tensor)
        if tensor.shape != self.tensor_shape:
            raise ValueError(
                f"tensor has shape {tensor.shape}, but the operator measures {self.tensor_shape}"
            )
        if not isinstance(tensor, TreeTensor):
            return self.matvec(tensor.ravel())
        if self.tree not in (None, tensor.tree):
            return self.matvec(tensor.to_dense().ravel())
        tree, cores = tensor.tree, tensor.cores

        def send(vertex: int, to: int | None, incoming: dict[int, Any]) -> Any:
            if to is None:
                local = as_local_map(self.local_map(tree, vertex, incoming))
                return local.matvec(cores[vertex].ravel())
            return self.branch_message(
                tree, vertex, facing(tree, cores[vertex], vertex, to), incoming
            )

        return gather(tree, send)

    def matvec(self, x: Any) -> np.ndarray:
        """Return the product with a flat tensor, or with each of a batch along the last axis."""
        return _batched(super().matvec, x, *self.shape)

    def rmatvec(self, x: Any) -> np.ndarray:
        """Return the product with the transpose, as `matvec` does."""
        return _batched(super().rmatvec, x, *self.shape[::-1])

    def row_norms(self) -> np.ndarray:
        """Return the 2-norm of each row, or an estimate. Only the solvers' scaling rests on it."""
        return by_protocol(self)

    def _rank_one(self, vectors: Sequence[np.ndarray]) -> TreeTensor:
        """Return the outer product of one vector a mode, on a tree that this operator takes."""
        return cp_network([vector[:, None] for vector in vectors], self.tree)

    @functools.cached_property
    def _whole(self) -> tuple[LocalMap, list[int]]:
        """The local map at the hub when all other cores are identities, and its order of modes."""
        checks.require_memory(
            2 * self.shape[1],
            f"a dense vector for the shape {self.tensor_shape}",
            "use operator.measure on a TreeTensor",
        )
        tree = self.tree or Tree("tucker", len(self.tensor_shape))
        root = hub(tree)
        messages: dict[int, Any] = {}
        behind: dict[int, list[int]] = {}
        for vertex, parent in (*ascent(tree, root), (root, None)):
            incoming = {v: messages.pop(v) for v in tree.neighbors[vertex] if v != parent}
            groups = [[vertex] if vertex < tree.ndim else [], *(behind[v] for v in incoming)]
            behind[vertex] = [mode for group in groups for mode in group]
            if parent is not None:
                sizes = [math.prod(self.tensor_shape[mode] for mode in group) for group in groups]
                identity = np.eye(math.prod(sizes)).reshape(*sizes, -1)
                messages[vertex] = self.branch_message(tree, vertex, identity, incoming)
        return as_local_map(self.local_map(tree, root, incoming)), behind[root]

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        whole, modes = self._whole
        return whole.matvec(x.reshape(self.tensor_shape).transpose(modes).ravel())

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        whole, modes = self._whole
        dense = whole.rmatvec(values.ravel()).reshape([self.tensor_shape[mode] for mode in modes])
        return dense.transpose(np.argsort(modes)).ravel()

    def _take(self, rows: np.ndarray) -> "Measurement | None":
        """Return these rows as an operator of their own, where the class can."""
        return None

    def _joined(self, parts: Sequence[Any]) -> "Measurement | None":
        """Return operators of this class as one, where the class can."""
        return None

    def _mode_vectors(self) -> list[np.ndarray] | None:
        """Return ``(vectors, n_k, count)`` for each mode: each row's own factors, if it has any."""
        return None

    def _constants(self) -> list[np.ndarray] | None:
        """Return each mode's constant function, or None if an additive start makes no sense."""
        return [np.ones(size) for size in self.tensor_shape]

    def _explicit(self) -> Any:
        """Return the operator as an array or a sparse array, where it is stored as one."""
        return None

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.shape[0]} rows on the shape {self.tensor_shape}>"


def _batched(product: Callable[[Any], np.ndarray], x: Any, rows: int, columns: int) -> np.ndarray:
    """SciPy 1.18 hands whole batches to `_matvec`; spare the subclasses that."""
    shape = np.shape(x)
    if len(shape) < 2 or shape[-1] != columns or shape == (columns, 1):
        return product(x)
    return np.reshape([product(one) for one in np.reshape(x, (-1, columns))], (*shape[:-1], rows))
