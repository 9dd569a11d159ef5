"""Complex measurements of a real tensor, and a guard for those of a complex one."""

from typing import Any

import numpy as np

from lintree.base.scalars import normal
from lintree.operators.local.maps import LocalMap, MatrixMap, as_local_map
from lintree.operators.measurements.base import Measurement, Wrapper
from lintree.operators.measurements.sampling import Sampling
from lintree.operators.measurements.unstructured import Unstructured
from lintree.operators.outside import TOLERANCE
from lintree.tensors.cores import norm
from lintree.tensors.formats import outer_product
from lintree.tensors.tree import Tree


def parts_of(values: Any) -> np.ndarray:
    """Return the real parts of rows or values, and below them the imaginary ones."""
    return np.concatenate([values.real, values.imag])


def _joined(parts: np.ndarray) -> np.ndarray:
    real, imaginary = np.split(parts.ravel(), 2)
    return real + 1j * imaginary


def real_rows(operator: Measurement) -> Measurement:
    """Return the operator that gives the `parts_of` another's values on real tensors."""
    if isinstance(operator, Unstructured) and isinstance(operator.stored_matrix(), np.ndarray):
        return Unstructured(parts_of(operator.stored_matrix()), operator.tensor_shape)
    parts = _RealRows(operator)
    return Unstructured(parts, parts.tensor_shape) if isinstance(operator, Unstructured) else parts


class _RealRows(Wrapper):
    def __init__(self, inner: Measurement) -> None:
        super().__init__(inner, 2 * inner.shape[0], float)

    def local_map(self, tree: Tree, vertex: int, incoming: dict[int, Any]) -> LocalMap:
        local = as_local_map(self.inner.local_map(tree, vertex, incoming))
        if local.gram_is_cheap(self.shape[0]) and local.blocks == 1:
            return MatrixMap(parts_of(local.dense()))
        return _RealMap(local)

    def row_norms(self) -> np.ndarray:
        return np.tile(self.inner.row_norms() / 2**0.5, 2)

    def constant_functions(self) -> list[np.ndarray] | None:
        ones = self.inner.constant_functions()
        real = ones and all(norm(one.imag) <= TOLERANCE * norm(one) for one in ones)
        return [one.real for one in ones] if ones and real else None

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return parts_of(self.inner.matvec(x.ravel()))

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        return self.inner.rmatvec(_joined(values)).real


class _RealMap(LocalMap):
    def __init__(self, local: LocalMap) -> None:
        super().__init__(2 * local.shape[0], local.shape[1], float)
        self._local = local

    def _matvec(self, core: np.ndarray) -> np.ndarray:
        return parts_of(self._local.matvec(core.ravel()))

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        return self._local.rmatvec(_joined(values)).real

    def diagonal(self) -> np.ndarray:
        return self._local.diagonal()


def check_complex_linear(operator: Measurement) -> None:
    """Refuse an operator that drops or conjugates the imaginary part of a tensor."""
    if isinstance(operator, Sampling):
        return
    rng = np.random.default_rng(0)
    vectors = [np.exp(normal(rng, size, complex) / 2) for size in operator.tensor_shape]
    probe = outer_product(vectors, operator.tree)
    turned = outer_product([1j * vectors[0], *vectors[1:]], operator.tree)
    try:
        image, *others = (operator.measure(tensor) for tensor in (probe, turned, 1j * probe))
        linear = all(norm(other - 1j * image) <= TOLERANCE * norm(image) for other in others)
    except (TypeError, np.exceptions.ComplexWarning):  # complex numbers went into a real array
        linear = False
    if not linear:
        raise TypeError(
            "operator is not linear on complex tensors; make it keep their imaginary part, "
            "or pass real=True to seek a real tensor"
        )
    if isinstance(operator, Unstructured):
        values, x = normal(rng, operator.shape[0], complex), probe.to_dense().ravel()
        back = operator.rmatvec(values)
        mismatch = abs(np.vdot(values, image) - np.vdot(back, x))
        slack = max(TOLERANCE, 4 * operator.mismatch)
        if mismatch > slack * (norm(image) + norm(back) * np.abs(x).mean()):
            raise ValueError(
                "operator.rmatvec is not the adjoint of operator.matvec on complex tensors; it "
                "must multiply by the conjugate transpose"
            )
