"""The penalties that a user gives: their checks, and how they are stored."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from lintree import priors
from lintree.base.checks import Shape, checked_modes
from lintree.base.scalars import by_parts, in_double, normal
from lintree.operators.outside import TOLERANCE
from lintree.operators.symmetric import Symmetric
from lintree.priors.penalty import BuiltIn, Penalty
from lintree.tensors.cores import norm


def listed(prior: Any) -> tuple[Penalty, ...]:
    """Return the option `prior` as a tuple, which is empty for the automatic choice."""
    if prior is None:
        return ()
    prior = prior if hasattr(prior, "weight") else getattr(prior, "prior", prior)  # of `Choices`
    penalties = tuple(prior) if isinstance(prior, list | tuple) else (prior,)
    for penalty in penalties:
        if isinstance(penalty, type):
            name = penalty.__name__
            raise TypeError(f"prior holds the class {name}; pass an instance, such as {name}()")
        if not callable(getattr(penalty, "weight", None)):
            raise TypeError(
                f"prior holds {penalty!r}, which has no method weight(x, gamma); pass a penalty "
                "of lintree.priors, an object with that method, or a list of them"
            )
    return penalties


def is_built_in(penalty: Penalty) -> bool:
    """Tell whether a penalty is lintree's own, and no subclass that may act otherwise."""
    return getattr(priors, type(penalty).__name__, None) is type(penalty)


def allow_centring(penalties: Sequence[Any]) -> bool:
    """Tell whether it is known that the value 0 means nothing to these penalties."""
    return all(is_built_in(each) and each.allows_centring for each in penalties)


def guarded(penalty: Penalty) -> Penalty:
    """Return a penalty that can be trusted not to change the iterate, or to spoil it silently."""
    return penalty if is_built_in(penalty) else _Guarded(penalty)


def checksum(penalty: Penalty, shape: Shape, dtype: Any) -> str:
    """Try a penalty on a random tensor; return a figure by which a checkpoint knows it again."""
    rng = np.random.default_rng(0)
    x, u, v = (normal(rng, shape, dtype) for _ in range(3))
    try:
        weight = guarded(penalty).weight(x, 1.0)
    except ValueError as error:
        if not is_built_in(penalty):
            raise
        raise ValueError(f"prior holds {penalty!r}, which does not suit: {error}") from None
    if is_built_in(penalty):
        return repr(penalty)
    there, back = weight.matvec(u.ravel()), weight.matvec(v.ravel())
    slack = TOLERANCE * (norm(there) + norm(back))
    if abs(np.vdot(v, there) - np.vdot(back, u)) > slack:
        raise ValueError(f"{_name(penalty)} is not Hermitian; return one of the form B.H @ B")
    if (form := np.vdot(u, there).real) <= 0 or np.vdot(v, back).real <= 0:
        raise ValueError(f"{_name(penalty)} is not positive; return one of the form B.H @ B")
    return f"{type(penalty).__name__} {form:.5e}"


def _name(penalty: Penalty) -> str:
    return f"the weight of the prior {type(penalty).__name__}"


@dataclasses.dataclass(frozen=True)
class _Guarded:
    penalty: Penalty

    def weight(self, x: np.ndarray, gamma: float) -> LinearOperator:
        weight, name = self.penalty.weight(in_double(x).copy(), gamma), _name(self.penalty)
        if getattr(weight, "shape", None) != (x.size, x.size):
            kind = f"has the shape {weight.shape}" if hasattr(weight, "shape") else f"is {weight!r}"
            raise ValueError(
                f"{name} {kind}; return a LinearOperator of shape {(x.size, x.size)}, which acts "
                "on the flat tensor"
            )
        return _Checked(aslinearoperator(weight), name, x.dtype)


class _Checked(Symmetric):
    def __init__(self, weight: LinearOperator, name: str, dtype: np.dtype) -> None:
        super().__init__(weight.shape[0], np.result_type(dtype, float))
        self._weight, self._name = weight, name

    def _product(self, x: np.ndarray) -> np.ndarray:
        return np.array(self._weight.matvec(x.flatten()))

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        real = np.dtype(self._weight.dtype).kind != "c"
        image = by_parts(self._product, x) if real else self._product(x)
        if not np.isfinite(image).all() and np.isfinite(x).all():
            raise ValueError(
                f"{self._name} is not finite; keep it bounded by adding gamma to what divides"
            )
        return image if self.dtype.kind == "c" else image.real


def ordered_by(penalties: Sequence[Penalty], shape: Shape) -> set[int]:
    """Return the modes whose order these penalties are known to use."""
    return {k for each in penalties if isinstance(each, BuiltIn) for k in each.ordered(shape)}


def windows_of(penalties: Sequence[Penalty], shape: Shape) -> list[Shape]:
    """Return the windows that these penalties are known to look through."""
    return [w for each in penalties if isinstance(each, BuiltIn) for w in each.windows(shape)]


def stored(penalties: Sequence[Any]) -> list[Any]:
    """Return lintree's penalties as plain data; nothing if a user's own is among them."""
    if not all(map(is_built_in, penalties)):
        return []
    return [[type(penalty).__name__, vars(penalty)] for penalty in penalties]


def restored(data: list[Any]) -> tuple[Penalty, ...]:
    """Undo `stored`."""
    kinds = {name: getattr(priors, name) for name in priors.__all__}
    return tuple(kinds[name](**fields) for name, fields in data)


def on_networks(prior: tuple[Penalty, ...], alone: bool = False) -> bool:
    """Tell whether the penalties are low rank `alone`, or with smoothness, as a network has it."""
    kinds = [type(penalty) for penalty in prior]
    return kinds == [priors.LowRank] or (
        not alone and len(kinds) == 2 and set(kinds) == {priors.LowRank, priors.Smooth}
    )


def family_and_order(prior: tuple[Penalty, ...], ndim: int) -> dict[str, Any]:
    """Return the options that mean the same as the penalties, if a network can have those."""
    if not on_networks(prior):
        return {}
    named: dict[str, Any] = {"family": None, "smooth": False}
    for penalty in prior:
        if isinstance(penalty, priors.LowRank) and penalty != priors.LowRank():
            named["family"] = penalty.family
        elif isinstance(penalty, priors.Smooth):
            modes = range(ndim) if penalty.modes is None else penalty.modes
            named["smooth"] = checked_modes("the modes of the prior Smooth", modes, ndim) or False
    return named
