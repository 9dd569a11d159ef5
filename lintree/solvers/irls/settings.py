"""The settings of IRLS-0K."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from lintree.base import checks
from lintree.solvers.settings import Settings


@dataclasses.dataclass(frozen=True, kw_only=True)
class IRLS(Settings):
    """Iteratively reweighted least squares on the dense tensor, for any family.

    Pass an instance as ``method``. Gamma is in units of the tensor's expected squared norm.

    Parameters
    ----------
    decline : float, optional
        The divisor of gamma after each iteration. By default a fast decline is tried first, and
        slower ones where that fails and they are affordable.
    gamma : float, optional
        The first gamma.
    bounds : (float, float) or None
        Keep gamma between these multiples of a power of the error. None leaves the constant
        decline alone; the run then gives up only after 100 iterations without progress at a gamma
        that no longer matters.
    bounds_power : float
        The power of the error that the bounds follow; the paper has 1.
    momentum : float
        How far to extrapolate the iterate before the weights are taken, from 0 to 1.
    p : float
        The weight strength: 0 for the log-det objective, up to 1 for the nuclear norm.
    post_iteration : bool
        Finish with iterations at the ranks found, and truncate to them if that does no harm.
    refit : bool
        Finish with iterations on all rows, the held-out ones included.
    sides : {"auto", "both", "shorter", "listed", "alternating"}
        Where the weight of a set acts: half on it and half on its complement; on whichever is
        shorter; on the set as listed; or on the set and its complement in turn. "auto" is "both"
        for small tensors and "shorter" for large ones.
    update : {"kernel", "image"}
        CG in the operator's null space, or the closed form with dense matrices. The latter falls
        back on the former once gamma is too small for it.
    strength : float or "paper"
        0 fits the data exactly. Anything else is the relaxed form, with the constant c_L as for
        `AIRLS`. Unless `cg_steps` is None, 0 too is relaxed if the operator is too large to
        factor. If it is ill-conditioned, or the weights of its rows differ more than fivefold,
        only the search for an exact fit is not.
    subspaces : callable, optional
        For the relaxed form: ``subspaces(step, tensor)`` returns a matrix or operator whose
        columns span the directions in which the dense `tensor` may move in this step.
    cg_steps : int, "auto" or None
        The most CG steps in an iteration; None runs CG to full accuracy.
    """

    bounds: tuple[float, float] | None = (0.0, 0.3)
    momentum: float = 0.9
    sides: Literal["auto", "both", "shorter", "listed", "alternating"] = "auto"
    update: Literal["kernel", "image"] = "kernel"
    strength: float | Literal["paper"] = 0.0
    subspaces: Callable[[int, np.ndarray], Any] | None = None
    cg_steps: int | Literal["auto"] | None = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.check_choice(
            "sides", self.sides, ("auto", "both", "shorter", "listed", "alternating")
        )
        checks.check_choice("update", self.update, ("kernel", "image"))
        if self.strength != "paper":
            checks.checked_number("strength", self.strength, 0)
        if self.cg_steps not in ("auto", None):
            checks.checked_integer("cg_steps", self.cg_steps)
        if self.subspaces is not None and not (
            callable(self.subspaces) and self.strength and self.update == "kernel"
        ):
            raise ValueError(
                "subspaces must be a function, and needs the relaxed form solved by CG: "
                "set strength above 0 and update='kernel'"
            )

    @classmethod
    def as_printed(cls, **changes: Any) -> "IRLS":
        """Return the paper's method, with every improvement off.

        Parameters
        ----------
        **changes
            Settings to differ in, such as ``decline``.

        Returns
        -------
        IRLS
        """
        printed = cls(
            decline=1.2,
            bounds=None,
            bounds_power=1.0,
            momentum=0.0,
            post_iteration=False,
            refit=False,
            sides="listed",
            update="image",
            cg_steps=None,
        )
        return dataclasses.replace(printed, **changes)
