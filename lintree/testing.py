"""Check a measurement operator of your own."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from lintree.base import checks
from lintree.base.scalars import normal
from lintree.operators.local.maps import as_local_map
from lintree.operators.local.messages import Messages
from lintree.operators.measurements.base import Measurement
from lintree.operators.measurements.fields import parts_of, real_rows
from lintree.operators.measurements.plain import plain_form
from lintree.operators.measurements.unstructured import as_measurement, paired
from lintree.operators.outside import TOLERANCE
from lintree.tensors.cores import norm
from lintree.tensors.formats import gaussian_cores
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor
from lintree.tensors.walks import ascent, hub, tour

__all__ = ["check_measurement"]

# The dense form is consulted if a product with it takes no more multiplications than this.
_DENSE_WORK = 1e8
_DENSE_ENTRIES = 1e6


def check_measurement(
    operator: Any,
    *,
    shape: Sequence[int] | None = None,
    matrix: ArrayLike | None = None,
    rtol: float = 1e-8,
    dtype: Any = float,
) -> None:
    """Check that an operator is linear, has the right adjoint, and follows the branch protocol.

    The protocol is checked at every vertex of several trees: against the dense form where that is
    small, and otherwise between the vertices. So is each ability that the operator declares.

    Parameters
    ----------
    operator : Measurement, LinearOperator, array or sparse matrix
    shape : sequence of int, optional
        The tensor's shape, if the operator does not know it.
    matrix : array_like, optional
        What the operator should be as a dense matrix. Without it, a mistake that all methods
        share goes unnoticed.
    rtol : float
        The relative error to allow; at least 1e-4 for an operator of single precision.
    dtype : {float, complex}
        That of the tensors to measure; for a complex operator they are complex anyway, unless it
        is linear only over the reals, as ``rfft`` is. That one needs ``real=True`` in `recover`.

    Raises
    ------
    AssertionError
        Saying what is wrong, and where.
    """
    rtol, operator = checks.checked_number("rtol", rtol, 0, 1), paired(operator, shape)
    outside = hasattr(operator, "matvec") and not isinstance(operator, Measurement)
    rtol = max(rtol, TOLERANCE) if outside and _is_single(operator) else rtol
    checker = _Checker(rtol, np.result_type(float, dtype, getattr(operator, "dtype", float)))
    if (
        outside
        and np.dtype(dtype).kind != "c"
        and _is_real_linear(linear := aslinearoperator(operator))
    ):
        checker = _Checker(rtol, np.dtype(float))
        checker.products(_in_parts(linear), "the operator")
        operator = real_rows(as_measurement(operator, shape))
        matrix = None if matrix is None else parts_of(checks.finite_array("matrix", matrix))
    elif outside:
        checker.products(aslinearoperator(operator), "the operator")
    operator = as_measurement(operator, shape)
    rows, columns = as_measurement(operator, shape).shape
    small = rows * columns <= _DENSE_WORK
    tensors = [checker.protocol(operator, tree) for tree in _trees(operator)]
    if small or matrix is not None:
        with _doing("the product with a dense tensor"):
            checker.products(operator, "the operator")
        for tensor, measured in tensors:
            dense = tensor.to_dense().ravel()
            checker.same(
                measured,
                operator.matvec(dense),
                f"on {tensor.tree}, branch_message and local_map disagree with the dense form; "
                "check that both keep the order of incoming, and the modes in C order",
            )
            if matrix is not None:
                expected = checks.finite_array("matrix", matrix) @ dense
                checker.same(measured, expected, "the operator is not the given matrix")
    checker.abilities(operator, *tensors[0])
    with _doing("row_norms"):
        norms = np.asarray(operator.row_norms())
    if norms.shape != (rows,) or not np.all(np.isfinite(norms) & (norms >= 0)):
        raise AssertionError(f"row_norms must return {rows} finite numbers, none of them negative")


def _is_single(operator: Any) -> bool:
    with _doing("matvec of the operator"):
        image = np.asarray(operator.matvec(np.ones(operator.shape[1])))
    kinds = {np.dtype(getattr(operator, "dtype", None) or float), image.dtype}
    return bool(kinds & {np.dtype(np.float32), np.dtype(np.complex64)})


def _is_real_linear(operator: LinearOperator) -> bool:
    """Tell whether a complex operator drops or conjugates imaginary parts."""
    if np.dtype(operator.dtype).kind != "c":
        return False
    x = np.random.default_rng(0).standard_normal(operator.shape[1])
    image = np.array(operator.matvec(x.copy()))
    try:
        return norm(operator.matvec(1j * x) - 1j * image) > 0.1 * norm(image)
    except (TypeError, ValueError, np.exceptions.ComplexWarning):
        return True


def _in_parts(operator: LinearOperator) -> LinearOperator:
    rows, columns = operator.shape
    return LinearOperator(
        (2 * rows, columns),
        lambda x: parts_of(operator.matvec(x)),
        lambda y: operator.rmatvec(y[:rows] + 1j * y[rows:]).real,
        dtype=float,
    )


def _trees(operator: Measurement) -> list[Tree]:
    """Return trees with modes at leaves and inside, and with the modes in and out of order."""
    if operator.tree is not None:
        return [operator.tree]
    ndim = len(operator.tensor_shape)
    shuffled = [*range(1, ndim, 2), *range(0, ndim, 2)]
    families = ["tt", "ht", [shuffled[:end] for end in range(1, ndim)], *["tucker"] * (ndim <= 8)]
    return list(dict.fromkeys(Tree(family, ndim) for family in families))


@contextlib.contextmanager
def _doing(what: str) -> Iterator[None]:
    try:
        yield
    except AssertionError:
        raise
    except Exception as error:
        raise AssertionError(f"{what} raised {type(error).__name__}: {error}") from error


class _Checker:
    def __init__(self, rtol: float, dtype: np.dtype) -> None:
        self._rtol, self._dtype, self._rng = rtol, dtype, np.random.default_rng(0)

    def same(self, actual: Any, expected: Any, fault: str, size: float | None = None) -> None:
        if np.shape(actual) != np.shape(expected):
            raise AssertionError(
                f"{fault}: the shape is {np.shape(actual)}, not {np.shape(expected)}"
            )
        size = size or max(norm(np.asarray(actual)), norm(np.asarray(expected)))
        if not (miss := norm(np.asarray(actual - expected))) <= self._rtol * size:
            raise AssertionError(f"{fault} (relative error {miss / size:.1e})")

    def products(self, operator: Any, name: str) -> None:
        rows, columns = operator.shape
        x, other = normal(self._rng, (2, columns), self._dtype)
        y, before = normal(self._rng, rows, self._dtype), x.copy()
        with _doing(f"matvec of {name}"):
            image = np.array(operator.matvec(x))
        if not np.array_equal(x, before):
            raise AssertionError(f"{name} changes its input in place")
        if not np.isfinite(image).all():
            raise AssertionError(f"{name} returns non-finite values")
        if np.iscomplexobj(image) and not np.iscomplexobj(x):
            raise AssertionError(f"{name} returns complex values; declare dtype=complex")
        self.same(
            np.array(operator.matvec(x)), image, f"{name} gives another answer the second time"
        )
        factor = normal(self._rng, 1, self._dtype) + 3
        combined = 2 * image - factor * np.array(operator.matvec(other))
        self.same(operator.matvec(2 * x - factor * other), combined, f"{name} is not linear")
        with _doing(f"rmatvec, the adjoint of {name},"):
            back = operator.rmatvec(y.copy())
        size = norm(image) + norm(back)
        self.same(
            np.vdot(back, x), np.vdot(y, image), f"rmatvec is not the adjoint of {name}", size
        )

    def abilities(self, operator: Measurement, tensor: TreeTensor, measured: np.ndarray) -> None:
        """Compare all that the operator declares with its measurements of `tensor`."""
        with _doing("sampled_entries or row_factors"):
            plain, multiples = plain_form(operator)
            actual = multiples * plain.measure(tensor)
        self.same(actual, measured, "sampled_entries or row_factors describes other rows")
        rows = self._rng.integers(0, len(measured), min(len(measured), 5))
        with _doing("select_rows"):
            actual = operator.select_rows(rows).measure(tensor)
        self.same(actual, measured[rows], "select_rows returns other rows")
        with _doing("constant_functions"):
            ones = operator.constant_functions()
        if ones is not None and [np.shape(one) for one in ones] != [(n,) for n in tensor.shape]:
            raise AssertionError("constant_functions must return a vector for each mode, or None")
        if operator.shape[1] <= _DENSE_ENTRIES:
            with _doing("stored_matrix"):
                matrix = operator.stored_matrix()
                actual = measured if matrix is None else matrix @ tensor.to_dense().ravel()
            self.same(actual, measured, "stored_matrix is another matrix")

    def protocol(self, operator: Measurement, tree: Tree) -> tuple[TreeTensor, np.ndarray]:
        """Walk round a random network; return it and its measurements."""
        # Unequal ranks, so that axes in the wrong order do not fit.
        ranks = [2 + edge % 3 for edge in range(len(tree.edges))]
        cores = gaussian_cores(tree, operator.tensor_shape, ranks, self._rng, self._dtype)
        tensor = TreeTensor(tree, [core / np.sqrt(core[0].size) ** 0.5 for core in cores])
        messages, root = Messages(operator, np.empty(0), tree), hub(tree)

        def send(vertex: int, to: int) -> None:
            with _doing(f"on {tree}, branch_message from vertex {vertex} to {to}"):
                messages.send(vertex, to, tensor.cores[vertex].copy())

        def measure_at(vertex: int) -> np.ndarray:
            name, core = f"the local_map at vertex {vertex} of {tree}", tensor.cores[vertex]
            with _doing(name):
                local = as_local_map(messages.local_map(vertex))
            if local.shape != (expected := (operator.shape[0], core.size)):
                raise AssertionError(f"{name} has the shape {local.shape}, not {expected}")
            self.products(local, name)
            return local.matvec(core.ravel())

        for vertex, parent in ascent(tree, root):
            send(vertex, parent)
        measured = measure_at(root)
        for vertex, to, _ in tour(tree, root):
            send(vertex, to)
            self.same(
                measure_at(to),
                measured,
                f"on {tree}, branch_message from vertex {vertex} and local_map at vertex {to} give "
                f"other values than local_map at vertex {root}; check that both are linear, keep "
                "the order of incoming, and change no message in place",
            )
        return tensor, measured
