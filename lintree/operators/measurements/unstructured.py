"""Matrices and outside operators, which know nothing of trees."""

import functools
import math
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from lintree.base import checks, memory
from lintree.base.checks import Shape
from lintree.operators.linops import Linop, is_linop
from lintree.operators.local.embedding import Embedding
from lintree.operators.measurements.base import Composable, Direct, Measurement
from lintree.operators.measurements.row_norms import by_probing, of_sparse, signs
from lintree.operators.outside import TOLERANCE, Functions, Outside
from lintree.tensors.branches import Basis, branch_basis
from lintree.tensors.cores import norm
from lintree.tensors.tree import Tree

# An operator with an inexact adjoint is stored as a matrix if that has no more entries than this.
_TABULATED = 5e6


class Unstructured(Direct):
    """An array, sparse array or operator; its branch messages are the dense bases."""

    def __init__(self, matrix: Any, shape: Shape) -> None:
        super().__init__(shape, matrix.shape[0], matrix.dtype)
        self._matrix = matrix

    @property
    def mismatch(self) -> float:
        """How far the adjoint is known to be off."""
        return getattr(self._matrix, "mismatch", 0.0)

    def branch_message(
        self, tree: Tree, vertex: int, core: np.ndarray, incoming: dict[int, Basis]
    ) -> Basis:
        """Return the dense basis of the branch."""
        return branch_basis(tree, vertex, core, list(incoming.values()))

    def local_map(self, tree: Tree, vertex: int, incoming: dict[int, Basis]) -> Any:
        """Return the operator after the embedding; of an array, the product is no larger."""
        embedding = Embedding(tree, vertex, list(incoming.values()), self.tensor_shape)
        if isinstance(self._matrix, np.ndarray):
            return embedding.rmatmat(self._matrix.conj().T).conj().T
        return self @ embedding

    def row_norms(self) -> np.ndarray:
        """Return the 2-norm of each row, estimated unless the entries are stored."""
        if isinstance(self._matrix, np.ndarray):
            return np.array([norm(row) for row in self._matrix])
        return self._row_norms

    @functools.cached_property
    def _row_norms(self) -> np.ndarray:
        if scipy.sparse.issparse(self._matrix):
            return of_sparse(self._matrix)
        return by_probing(lambda rng: self.matvec(signs(rng, self.shape[1])))

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        if isinstance(self._matrix, LinearOperator):
            return self._matrix.matvec(x.ravel())
        return self._matrix @ x.ravel()

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        if isinstance(self._matrix, LinearOperator):
            return self._matrix.rmatvec(values.ravel())
        return (self._matrix.T @ values.ravel().conj()).conj()

    def sampled_entries(self) -> np.ndarray | None:
        matrix = self._matrix
        if not scipy.sparse.issparse(matrix) or np.any(np.diff(matrix.indptr) != 1):
            return None
        return np.column_stack(np.unravel_index(matrix.indices, self.tensor_shape))

    def select_rows(self, rows: np.ndarray) -> Measurement:
        if self.stored_matrix() is None:
            return super().select_rows(rows)
        return Unstructured(self._matrix[rows], self.tensor_shape)

    def constant_functions(self) -> None:
        return None

    def stored_matrix(self) -> Any:
        return None if isinstance(self._matrix, LinearOperator) else self._matrix


def on_tree(operator: Measurement, tree: Tree) -> Measurement:
    """Return an operator whose branch protocol works on `tree`, by dense products if need be."""
    if operator.tree in (None, tree):
        return operator
    memory.require(
        4 * operator.shape[1],
        "a network on another tree than the operator's",
        "leave family out, or use operator.tree",
    )
    return Unstructured(operator, operator.tensor_shape)


def as_measurement(operator: Any, shape: Any = None) -> Measurement:
    """Check an operator, and wrap it as a `Measurement` unless it is one.

    Parameters
    ----------
    operator : Measurement, LinearOperator, array_like, sparse matrix or (forward, adjoint)
        As for `lintree.recover`.
    shape : sequence of int, optional
        The tensor's shape, if the operator does not know it.

    Returns
    -------
    Measurement
    """
    sizes = None if shape is None else checks.checked_shape(shape)
    if isinstance(operator, Measurement):
        if sizes not in (None, operator.tensor_shape):
            raise ValueError(
                f"shape is {sizes}, but the operator measures {operator.tensor_shape}; "
                "leave shape out"
            )
        return operator
    operator = paired(operator, sizes)
    matrix, sizes = _checked_matrix(operator), _with_dims(sizes, operator)
    if sizes is None:
        raise TypeError(
            f"shape is missing: pass the shape of the tensor whose {matrix.shape[1]} entries, "
            "in C order, the operator acts on"
        )
    if math.prod(sizes) != matrix.shape[1]:
        raise ValueError(
            f"shape {sizes} has {math.prod(sizes)} entries, but the operator has "
            f"{matrix.shape[1]} columns; make them agree"
        )
    memory.require(
        4 * matrix.shape[1],
        f"an operator without structure on the shape {sizes}",
        "describe it by Sampling, RankOne or TreeRows",
    )
    if isinstance(matrix, LinearOperator):
        matrix = Outside(matrix)
        if (
            matrix.mismatch > TOLERANCE
            and max(math.prod(matrix.shape), 1e3 * matrix.shape[1]) <= _TABULATED
        ):
            # The forward products give the exact adjoint.
            units = (np.eye(1, matrix.shape[1], column)[0] for column in range(matrix.shape[1]))
            matrix = np.column_stack([matrix.matvec(unit) for unit in units])
    return Unstructured(matrix, sizes)


def paired(operator: Any, shape: Any) -> Any:
    """Return a pair of functions or SigPy's `Linop` as one operator, and all else as it is."""
    if is_linop(operator):
        return Linop(operator)
    if callable(operator) and not hasattr(operator, "shape"):
        raise TypeError("operator is one function; pass it with its adjoint, as (forward, adjoint)")
    if not (
        isinstance(operator, tuple | list) and len(operator) == 2 and all(map(callable, operator))
    ):
        return operator
    if shape is None:
        raise TypeError("shape is missing: pass the shape of the tensor that the functions act on")
    return Functions(operator[0], operator[1], checks.checked_shape(shape))


def _with_dims(shape: Shape | None, operator: Any) -> Shape | None:
    """Return the shape, by default PyLops' `dims`, whose modes it may only split or join."""
    if isinstance(operator, Composable):
        return shape or operator.tensor_shape
    if not isinstance(dims := getattr(operator, "dims", None), tuple) or not hasattr(
        operator, "dimsd"
    ):
        return shape
    if shape is None:
        return checks.checked_shape(dims, "operator.dims") if len(dims) > 1 else None
    ours, theirs = ({*np.cumprod(sizes).tolist(), 1} for sizes in (shape, dims))
    if max(ours) == max(theirs) and not (ours <= theirs or theirs <= ours):
        raise ValueError(
            f"shape is {shape}, but operator.dims is {tuple(map(int, dims))}; leave shape out"
        )
    return shape


def _checked_matrix(operator: Any) -> Any:
    if scipy.sparse.issparse(operator):
        matrix = scipy.sparse.csr_array(operator, copy=True)
        matrix.data = checks.finite_array("the data of operator", matrix.data)
    elif hasattr(operator, "matvec") and hasattr(operator, "shape"):
        matrix = aslinearoperator(operator)
    else:
        matrix = checks.finite_array("operator", operator)
    if len(matrix.shape) != 2:
        raise ValueError(
            f"operator has shape {matrix.shape}; reshape it to (count, entries of the tensor)"
        )
    return matrix
