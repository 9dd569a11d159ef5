"""A user's LinearOperator, checked and in double precision."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lintree.base import checks
from lintree.base.scalars import by_parts, in_double, normal
from lintree.tensors.cores import norm

#: Lets single-precision operators pass.
TOLERANCE = 1e-4


class Outside(LinearOperator):
    """It is complex if its output is. A real one never sees complex input, which it might cut."""

    def __init__(self, operator: LinearOperator) -> None:
        rng = np.random.default_rng(0)
        x = rng.standard_normal(operator.shape[1])
        image = checks.finite_array("the output of operator.matvec", operator.matvec(x.copy()))
        super().__init__(np.result_type(image, operator.dtype), operator.shape)
        self._operator, values = operator, normal(rng, operator.shape[0], self.dtype)
        try:
            back = operator.rmatvec(values.copy())
        except NotImplementedError:
            raise TypeError(
                "operator has no adjoint; give it rmatvec, the product with its conjugate transpose"
            ) from None
        back = checks.finite_array("the output of operator.rmatvec", back)
        # The real parts alone, since a transform such as rfft is linear only over the reals.
        there, here = np.vdot(values, image).real, np.vdot(back, x).real
        if abs(there - here) > TOLERANCE * (norm(image) + norm(back)):
            raise ValueError(
                f"operator.rmatvec is not the adjoint of operator.matvec: <v, A x> = {there:.6g}, "
                f"but <A^H v, x> = {here:.6g}; correct one of them"
            )

    def _apply(self, product: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
        return in_double(product(x) if self.dtype.kind == "c" else by_parts(product, x))

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._apply(self._operator.matvec, x.ravel())

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        return self._apply(self._operator.rmatvec, values.ravel())
