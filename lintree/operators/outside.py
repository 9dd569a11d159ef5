"""A user's operator, checked and in double precision."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lintree.base import checks, memory
from lintree.base.checks import Shape
from lintree.base.scalars import by_parts, nonzero, normal, unrelated_rng
from lintree.base.warning import warn
from lintree.operators.guard import checked_output, guarded, lock_for
from lintree.operators.products import Product
from lintree.tensors.cores import norm

#: Lets single-precision operators pass.
TOLERANCE = 1e-4
# A backprojector may be off by up to this share; an unrelated map is off by 1.
_WRONG = 0.4
# A product may be off by this share, as in half precision or by a rough interpolation.
_NONLINEAR = 3e-3
_PROBES = 4
_SMALLER = "recover a part of the tensor, or describe the operator by Sampling, RankOne or TreeRows"


class Outside(LinearOperator):
    """It is complex if its output is. A real one never sees complex input, which it might cut.

    The user's functions get flat copies, and what they return is copied.

    Attributes
    ----------
    mismatch : float
        How far the adjoint is off, in the Frobenius norm, once its factor is corrected.
    """

    def __init__(self, operator: LinearOperator) -> None:
        self._operator, self._factor = operator, 1.0
        self._forward = Product(operator.matvec, operator.dtype, remembers=True)
        self._backward = Product(operator.rmatvec, operator.dtype)
        self._key = operator.key if isinstance(operator, Functions) else id(operator)
        what = f"checking an operator of the shape {operator.shape}"
        memory.require(2 * _PROBES * sum(operator.shape), what, _SMALLER)
        with memory.explained(what, _SMALLER):
            there, here = guarded(self._probed, self._lock)
        self._compare(there, here)

    @functools.cached_property
    def _lock(self) -> Any:
        return lock_for(self._key)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_lock", "_xp")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__init__(state["dtype"], state["shape"])
        self.__dict__.update(state)

    def _probed(self) -> tuple[np.ndarray, np.ndarray]:
        """Learn the type, and return what `_compare` takes."""
        rng, operator = unrelated_rng(), self._operator
        inputs = rng.standard_normal((_PROBES, operator.shape[1]))
        name = "the output of operator.matvec"
        images = np.array([checks.finite_array(name, operator.matvec(x.copy())) for x in inputs])
        super().__init__(np.result_type(images, operator.dtype), operator.shape)
        _check_linear(operator.matvec(inputs[0] + inputs[1]), images[0], images[1])
        # The last probe's two products are large, which fixes the factor.
        unit = nonzero(norm(images[0]) / math.sqrt(max(operator.shape[0], 1)))
        noises = (normal(rng, self.shape[0], self.dtype) for _ in range(_PROBES))
        there, here = [], []
        for values in itertools.chain(noises, [images[0] / unit]):
            try:
                back = operator.rmatvec(values.copy())
            except NotImplementedError:
                raise TypeError(
                    "operator has no adjoint; give it rmatvec, the product with its conjugate "
                    "transpose"
                ) from None
            back = checks.finite_array("the output of operator.rmatvec", back)
            # The real parts alone, since a transform such as rfft is linear only over the reals.
            there.append((images @ values.conj()).real / unit)
            here.append(inputs @ back.real / unit)
        return np.array(there), np.array(here)

    def _compare(self, there: np.ndarray, here: np.ndarray) -> None:
        """Correct the adjoint's factor, given ``<v, A x>`` and ``<A^H v, x>`` for some pairs."""
        self.mismatch = miss = norm((here - there)[:-1]) / nonzero(norm(there[:-1]))
        if self.mismatch <= TOLERANCE:
            return
        factor = np.vdot(there, here) / nonzero(norm(there) ** 2)
        self.mismatch = norm((here - factor * there)[:-1]) / (norm(here[:-1]) or math.nan)
        if not self.mismatch <= _WRONG:
            raise ValueError(
                "operator.rmatvec is not the adjoint of operator.matvec, nor nearly a multiple of "
                f"it: <A^H v, x> misses <v, A x> by {100 * miss:.3g}%; correct one of them"
            )
        self._factor = 1 / factor
        faults = []
        if abs(factor - 1) > max(self.mismatch, TOLERANCE):
            faults.append(f"by the factor {factor:.4g}, which is corrected")
        if self.mismatch > TOLERANCE or not faults:
            faults.append(f"by {100 * self.mismatch:.2g}%, which may cost accuracy")
        note = (
            f"operator.rmatvec differs from the adjoint of operator.matvec {', and '.join(faults)}."
        )
        warn(note)

    def _apply(self, product: Product, name: str, x: np.ndarray) -> np.ndarray:
        def checked(vector: np.ndarray) -> np.ndarray:
            return checked_output(name, product(vector), vector)

        real = self.dtype.kind != "c"
        return guarded(lambda: by_parts(checked, x) if real else checked(x), self._lock)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._apply(self._forward, "matvec", x)

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        self._forward.forget()  # a solver is at work, and needs the memory
        back = self._apply(self._backward, "rmatvec", values)
        return back if self._factor == 1 else self._factor * back


def _check_linear(of_the_sum: Any, first: np.ndarray, second: np.ndarray) -> None:
    if not norm(np.ravel(of_the_sum) - first - second) <= _NONLINEAR * norm(first):
        raise ValueError(
            "operator is not linear: A(x + z) differs from A(x) + A(z). Subtract any offset, such "
            "as a background, from y, and leave clipping, absolute values and noise out of it"
        )


class Functions(LinearOperator):
    """A function on tensors of a shape, and its adjoint, which takes what that one returns.

    Attributes
    ----------
    dimsd : tuple of int
        The shape of the measurements, under PyLops' name.
    key : int
        The same for all pairs with this function.
    """

    def __init__(
        self, forward: Callable[..., Any], adjoint: Callable[..., Any], shape: Shape
    ) -> None:
        self.key, what = id(forward), f"a pair of functions on the shape {shape}"
        memory.require(2 * _PROBES * math.prod(shape), what, _SMALLER)
        with memory.explained(what, _SMALLER):
            name = "the output of the forward function"
            image = guarded(
                lambda: checks.finite_array(name, forward(np.ones(shape))), lock_for(self.key)
            )
        super().__init__(image.dtype, (image.size, math.prod(shape)))
        self._forward, self._backward, self._tensor_shape = forward, adjoint, shape
        self.dimsd = image.shape

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return np.ravel(self._forward(x.reshape(self._tensor_shape)))

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        back = np.asarray(self._backward(values.reshape(self.dimsd)))
        if back.shape not in (self._tensor_shape, (self.shape[1],)):
            raise ValueError(
                f"the adjoint function of operator returns the shape {back.shape}; it must return "
                f"a tensor of the shape {self._tensor_shape}"
            )
        return back.ravel()
