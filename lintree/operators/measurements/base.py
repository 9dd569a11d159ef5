"""The base class of measurement operators, with what their arithmetic yields."""

import functools
import math
from collections.abc import Callable, Sequence
from numbers import Complex
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from lintree.base import checks
from lintree.base.scalars import by_parts, in_double
from lintree.operators.guard import guard_class
from lintree.operators.local.dense_form import DenseForm
from lintree.operators.local.maps import LocalMap, SummedMap, as_local_map
from lintree.operators.measurements.row_norms import by_protocol
from lintree.operators.symmetric import is_vector
from lintree.tensors.cores import facing
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor
from lintree.tensors.walks import gather


class Composable(LinearOperator):
    """An operator whose `__rmul__` keeps the structure of a measurement that follows it."""

    tensor_shape: checks.Shape


class Measurement(LinearOperator):
    """A linear map from tensors, flattened in C order, to measurements.

    A subclass implements `branch_message` and `local_map`. Everything else follows from these,
    the products with dense vectors included. It may also declare abilities, by overriding
    `sampled_entries`, `row_factors`, `constant_functions`, `stored_matrix` or `select_rows`.
    Scalar multiples, and the wrappers of `lintree.compose`, keep those. The sum of two
    measurements, and ``measurement @ A`` for a `TreeOperator`, are measurements of any size too.

    Parameters
    ----------
    tensor_shape : sequence of int
        The shape of the measured tensor.
    count : int
        The number of measurements, or rows.
    dtype : {float, complex}
        That of the rows. Either way, the cores are complex if the tensor is; no method but the
        adjoint conjugates anything.

    Attributes
    ----------
    tensor_shape : tuple of int
    shape : (int, int)
        Rows and columns; the second is a Python int and may exceed int64.
    tree : Tree or None
        The only tree on which the branch protocol works, or None for every tree.
    """

    tree: Tree | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        guard_class(cls)

    def __init__(self, tensor_shape: Sequence[int], count: int, dtype: Any = float) -> None:
        self.tensor_shape = checks.checked_shape(tensor_shape)
        rows = checks.checked_integer("count", count, 0)
        super().__init__(np.result_type(np.float64, dtype), (rows, math.prod(self.tensor_shape)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # SciPy 1.18 keeps an array namespace, which the pickles of earlier releases lack.
        super().__init__(state["dtype"], state["shape"])
        self.__dict__.update({name: value for name, value in state.items() if name != "_xp"})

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
            Of shape `tensor_shape`. A `TreeTensor` is not made dense, unless the operator has
            no structure.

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
            tensor = tensor.on_tree(self.tree)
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
        return batched(super().matvec, x, *self.shape)

    def rmatvec(self, x: Any) -> np.ndarray:
        """Return the product with the conjugate transpose, as `matvec` does."""
        return batched(super().rmatvec, x, *self.shape[::-1])

    def row_norms(self) -> np.ndarray:
        """Return the 2-norm of each row, or an estimate. Only the solvers' scaling rests on it."""
        return by_protocol(self, self.tensor_shape, self.tree)

    def sampled_entries(self) -> np.ndarray | None:
        """Declare that each row is a multiple of one entry, to be treated like a `Sampling`.

        Returns
        -------
        numpy.ndarray of int, shape (count, d), or None
            The position that each row measures; by default None.
        """
        return None

    def row_factors(self) -> list[np.ndarray] | None:
        """Declare that each row is an outer product, to be treated like a `RankOne`.

        Returns
        -------
        list of numpy.ndarray, or None
            One ``(count, n_k)`` matrix for each mode; by default None.
        """
        return None

    def constant_functions(self) -> list[np.ndarray] | None:
        """Declare the vector that stands for the constant 1 in each mode.

        AIRLS then starts from a constant plus one effect for each mode.

        Returns
        -------
        list of numpy.ndarray, or None
            By default vectors of ones; None if the measurements have no mean to start from.
        """
        return [np.ones(size) for size in self.tensor_shape]

    def stored_matrix(self) -> Any:
        """Declare the operator's matrix, from which IRLS gets its kernel quickly.

        Returns
        -------
        numpy.ndarray, scipy.sparse.csr_array or None
            By default None.
        """
        return None

    def select_rows(self, rows: np.ndarray) -> "Measurement":
        """Return some rows as an operator of their own.

        By default that computes all rows and drops the others. Override this if the class can
        do better, above all for a cluster.

        Parameters
        ----------
        rows : numpy.ndarray of int
            Their numbers, in any order and perhaps repeated.

        Returns
        -------
        Measurement
        """
        return Selected(self, rows)

    def dot(self, x: Any) -> Any:
        """Multiply as any `LinearOperator` does, and keep the structure where there is one."""
        if isinstance(x, Composable):
            return x.__rmul__(self)
        return self._times(x) if isinstance(x, Complex) else super().dot(x)

    def __rmul__(self, x: Any) -> Any:
        return self._times(x) if isinstance(x, Complex) else super().__rmul__(x)

    def __truediv__(self, x: Any) -> Any:
        return self._times(1 / x) if isinstance(x, Complex) else super().__truediv__(x)

    def __add__(self, other: Any) -> LinearOperator:
        if isinstance(other, Measurement):
            alike = (self.shape, self.tensor_shape) == (other.shape, other.tensor_shape)
            if alike and len({self.tree, other.tree} - {None}) < 2:
                return Summed([self, other])
        return super().__add__(other)

    def __neg__(self) -> "Measurement":
        return self._times(-1)

    def _times(self, factor: Any) -> "Measurement":
        return Weighted(self, np.broadcast_to(in_double(factor * 1.0), self.shape[0]))

    @functools.cached_property
    def _dense_form(self) -> LinearOperator:
        return DenseForm(self, self.tensor_shape, self.tree)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._dense_form.matvec(x.ravel())

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        return self._dense_form.rmatvec(values.ravel())

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.shape[0]} rows on the shape {self.tensor_shape}>"


class Direct(Measurement):
    """One whose products return flat arrays, so that SciPy's checks may be spared."""

    def matvec(self, x: Any) -> np.ndarray:
        return self._matvec(x) if is_vector(x, self.shape[1]) else super().matvec(x)

    def rmatvec(self, x: Any) -> np.ndarray:
        return self._rmatvec(x) if is_vector(x, self.shape[0]) else super().rmatvec(x)


class Wrapper(Direct):
    """Rows made from those of an `inner` operator, whose messages they share."""

    def __init__(self, inner: Measurement, count: int, dtype: Any) -> None:
        super().__init__(inner.tensor_shape, count, dtype)
        self.tree, self.inner = inner.tree, inner

    def branch_message(
        self, tree: Tree, vertex: int, core: np.ndarray, incoming: dict[int, Any]
    ) -> Any:
        return self.inner.branch_message(tree, vertex, core, incoming)

    def constant_functions(self) -> list[np.ndarray] | None:
        return self.inner.constant_functions()


class Selected(Wrapper):
    """Some rows of an operator that can only compute all of them."""

    def __init__(self, inner: Measurement, rows: np.ndarray) -> None:
        super().__init__(inner, len(rows), inner.dtype)
        self._rows = rows

    def local_map(self, tree: Tree, vertex: int, incoming: dict[int, Any]) -> LocalMap:
        return as_local_map(self.inner.local_map(tree, vertex, incoming)).take(self._rows)

    def row_norms(self) -> np.ndarray:
        return self.inner.row_norms()[self._rows]

    def sampled_entries(self) -> np.ndarray | None:
        entries = self.inner.sampled_entries()
        return None if entries is None else np.asarray(entries)[self._rows]

    def row_factors(self) -> list[np.ndarray] | None:
        factors = self.inner.row_factors()
        return factors and [factor[self._rows] for factor in factors]

    def stored_matrix(self) -> Any:
        matrix = self.inner.stored_matrix()
        return None if matrix is None else matrix[self._rows]

    def select_rows(self, rows: np.ndarray) -> Measurement:
        return Selected(self.inner, self._rows[rows])

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self.inner.matvec(x.ravel())[self._rows]

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        summed = functools.partial(np.bincount, self._rows, minlength=self.inner.shape[0])
        return self.inner.rmatvec(by_parts(summed, values.ravel()))


class Weighted(Wrapper):
    """An operator with each row multiplied by a number."""

    def __init__(self, inner: Measurement, weights: np.ndarray) -> None:
        super().__init__(inner, len(weights), np.result_type(inner.dtype, weights))
        self.weights = weights

    def local_map(self, tree: Tree, vertex: int, incoming: dict[int, Any]) -> LocalMap:
        return as_local_map(self.inner.local_map(tree, vertex, incoming)).weigh(self.weights)

    def row_norms(self) -> np.ndarray:
        return self.inner.row_norms() * np.abs(self.weights)

    def sampled_entries(self) -> np.ndarray | None:
        return self.inner.sampled_entries()

    def row_factors(self) -> list[np.ndarray] | None:
        factors = self.inner.row_factors()
        return factors and [factors[0] * self.weights[:, None], *factors[1:]]

    def stored_matrix(self) -> Any:
        matrix = self.inner.stored_matrix()
        return None if matrix is None else scipy.sparse.diags_array(self.weights).tocsr() @ matrix

    def select_rows(self, rows: np.ndarray) -> Measurement:
        return Weighted(self.inner.select_rows(rows), self.weights[rows])

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self.inner.matvec(x.ravel()) * self.weights

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        return self.inner.rmatvec(values.ravel() * self.weights.conj())


class Joined(Measurement):
    """Rows made from those of several `parts`, each of which sends its own messages."""

    def __init__(self, parts: Sequence[Measurement], count: int) -> None:
        dtype = np.result_type(*{part.dtype for part in parts})
        super().__init__(parts[0].tensor_shape, count, dtype)
        self.parts = parts
        self.tree = next((part.tree for part in parts if part.tree is not None), None)

    def branch_message(
        self, tree: Tree, vertex: int, core: np.ndarray, incoming: dict[int, list[Any]]
    ) -> list[Any]:
        return [
            part.branch_message(tree, vertex, core, {v: sent[k] for v, sent in incoming.items()})
            for k, part in enumerate(self.parts)
        ]

    def local_maps(self, tree: Tree, vertex: int, incoming: dict[int, list[Any]]) -> list[LocalMap]:
        """Return that of each part."""
        return [
            as_local_map(part.local_map(tree, vertex, {v: sent[k] for v, sent in incoming.items()}))
            for k, part in enumerate(self.parts)
        ]

    def constant_functions(self) -> list[np.ndarray] | None:
        return next(filter(None, (part.constant_functions() for part in self.parts)), None)


class Summed(Joined):
    """The sum of operators, row by row."""

    def __init__(self, parts: Sequence[Measurement]) -> None:
        super().__init__(parts, parts[0].shape[0])

    def local_map(self, tree: Tree, vertex: int, incoming: dict[int, list[Any]]) -> LocalMap:
        return SummedMap(self.local_maps(tree, vertex, incoming))

    def row_norms(self) -> np.ndarray:
        """Estimate them as if the parts' rows were orthogonal."""
        return np.hypot.reduce([part.row_norms() for part in self.parts])

    def select_rows(self, rows: np.ndarray) -> Measurement:
        return Summed([part.select_rows(rows) for part in self.parts])

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return np.sum([part.matvec(x.ravel()) for part in self.parts], axis=0)

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        return np.sum([part.rmatvec(values.ravel()) for part in self.parts], axis=0)


def batched(product: Callable[[Any], np.ndarray], x: Any, rows: int, columns: int) -> np.ndarray:
    """SciPy 1.18 hands whole batches to `_matvec`; spare the subclasses that."""
    shape = np.shape(x)
    if len(shape) < 2 or shape[-1] != columns or shape == (columns, 1):
        return product(x)
    return np.reshape([product(one) for one in np.reshape(x, (-1, columns))], (*shape[:-1], rows))
