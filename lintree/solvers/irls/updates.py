"""The least-squares updates that keep the measurements fitted."""

import abc
import functools
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, cg

from lintree.base import memory
from lintree.operators.dense.kernel import NullSpace
from lintree.operators.dense.weight_root import InverseRoot
from lintree.operators.dense.windows import Convolutions
from lintree.operators.symmetric import Diagonal, Restricted
from lintree.solvers.irls.smoothing import Smoothing
from lintree.tensors.cores import norm

# Below this gamma over the squared norm, rounding swamps the least eigenvalues of the weights.
_IMAGE_LIMIT = 1e-14
_REFINEMENTS = 6


class Effort(NamedTuple):
    """CG ends after so many `steps`, or once it has gained this factor.

    The weights change at each iteration, so an accurate solve would be wasted.
    """

    steps: int | None
    gain: float

    def descend(
        self,
        hessian: LinearOperator,
        gradient: np.ndarray,
        basis: LinearOperator | None,
        preconditioner: LinearOperator | None,
    ) -> np.ndarray:
        """Return the step within the range of `basis`; CG's tolerance then scales with the step."""
        system = hessian if basis is None else Restricted(hessian, basis)
        right = gradient if basis is None else basis.rmatvec(gradient)
        # What rounding leaves outside a projector's range is out of CG's reach.
        noise = 1e-14 * norm(gradient)
        limits = {"rtol": self.gain, "atol": noise, "maxiter": self.steps}
        step = -cg(system, right, M=preconditioner, **limits)[0]
        return step if basis is None else basis.matvec(step)


class Update(abc.ABC):
    """Lowers the weighted norm of a tensor. By default all of its entries are unknown."""

    def unknowns(self, x: np.ndarray) -> np.ndarray:
        """Return those with which to start from a flat tensor."""
        return x

    def tensor(self, unknowns: np.ndarray) -> np.ndarray:
        """Return the flat tensor, which the next call may overwrite."""
        return unknowns

    @abc.abstractmethod
    def __call__(self, weight: Any, unknowns: np.ndarray, gamma: float) -> np.ndarray:
        """Return new unknowns; `weight` is gamma times that of the penalties."""


class KernelUpdate(Update):
    """CG within the kernel of the operator; the weight must know its diagonal."""

    def __init__(
        self,
        operator: LinearOperator,
        y: np.ndarray,
        kernel: NullSpace,
        effort: Effort,
        smoothing: Smoothing | None,
    ) -> None:
        self._operator, self._y, self._kernel = operator, y, kernel
        self._effort, self._smoothing = effort, smoothing

    def unknowns(self, x: np.ndarray) -> np.ndarray:
        """Return the nearest tensor that fits the measurements."""
        return x + self._kernel.pseudoinverse.matvec(self._y - self._operator.matvec(x))

    def __call__(self, weight: Any, unknowns: np.ndarray, gamma: float) -> np.ndarray:
        """Move within the kernel."""
        (basis, _, squares, _), smoothing = self._kernel, self._smoothing
        if basis.shape[1] == 0:
            return unknowns
        penalty, preconditioner = weight + smoothing.operator if smoothing else weight, None
        if squares is not None:
            diagonal = squares.rmatvec(weight.diagonal())
            diagonal += 1e-12 * diagonal.max() + 1e-300
            preconditioner = (
                smoothing.preconditioner(diagonal) if smoothing else Diagonal(1 / diagonal)
            )
        step = self._effort.descend(penalty, penalty.matvec(unknowns), basis, preconditioner)
        return self.unknowns(unknowns + step)


class GapUpdate(Update):
    """The kernel update for samples and a `Filter`, which is then evaluated at the gaps alone.

    The flat `x` holds the samples, and is written to at the `gaps`.
    """

    def __init__(self, x: np.ndarray, gaps: np.ndarray, effort: Effort) -> None:
        self._x, self._gaps, self._effort = x, gaps, effort
        self._convolutions = Convolutions(gaps)

    def unknowns(self, x: np.ndarray) -> np.ndarray:
        """Return the values at the gaps."""
        return x[self._gaps]

    def tensor(self, unknowns: np.ndarray) -> np.ndarray:
        """Return the samples with these values between them."""
        self._x[self._gaps] = unknowns
        return self._x

    def __call__(self, weight: Any, unknowns: np.ndarray, gamma: float) -> np.ndarray:
        """Move the gaps; `tensor` has just been asked for these unknowns."""
        system = self._convolutions.on_entries(weight)
        gradient, diagonal = system.of_tensor(self._x), system.diagonal()
        # At the scale of 1, single precision neither underflows nor overflows.
        if not (size := np.abs(gradient).max(initial=0)):
            return unknowns
        jacobi = Diagonal(1 / (diagonal + 10 * np.finfo(diagonal.dtype).eps * diagonal.max()))
        # Rounding can make the system indefinite once gamma is tiny.
        with np.errstate(all="ignore"):
            step = size * self._effort.descend(system, gradient / size, None, jacobi)
        return unknowns + np.nan_to_num(step, posinf=0, neginf=0)


class ImageUpdate(Update):
    """The paper's closed form, relaxed by `shift`; where that is unstable, the `fallback`."""

    def __init__(
        self, operator: LinearOperator, y: np.ndarray, shift: float, fallback: Update
    ) -> None:
        self._operator, self._y, self._shift, self._fallback = operator, y, shift, fallback

    @functools.cached_property
    def _adjoint(self) -> np.ndarray:
        rows, columns = self._operator.shape
        memory.require(4 * rows * columns, "the image update", "use update='kernel'")
        return np.ascontiguousarray(self._operator.rmatmat(np.eye(rows)))

    def __call__(self, weight: Any, unknowns: np.ndarray, gamma: float) -> np.ndarray:
        """Solve for the multipliers of the measurements."""
        stable = gamma > _IMAGE_LIMIT * np.vdot(unknowns, unknowns).real
        x = self._closed_form(weight) if stable else None
        return self._fallback(weight, unknowns, gamma) if x is None else x

    def _closed_form(self, weight: Any) -> np.ndarray | None:
        shift, x, multipliers = self._shift, 0.0, np.zeros(len(self._y))
        try:
            root = InverseRoot(weight)
            half = root.rmatmat(self._adjoint)
            system = half.conj().T @ half + shift * np.eye(len(self._y))
            factor = scipy.linalg.cho_factor(system, check_finite=False)
        except np.linalg.LinAlgError:
            return None
        # The system's condition grows like 1 / gamma; refinement wins the lost digits back.
        remainder = self._y
        for _ in range(_REFINEMENTS):
            step = scipy.linalg.cho_solve(factor, remainder, check_finite=False)
            x, multipliers = x + root.matvec(half @ step), multipliers + step
            remainder = self._y - (np.conj(x) @ self._adjoint).conj() - shift * multipliers
            if norm(remainder) <= 1e-12 * norm(self._y):
                return x
        return None
