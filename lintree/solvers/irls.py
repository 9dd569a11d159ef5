"""The settings of IRLS-0K."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from lintree import checks
from lintree.operators.sampling import Sampling
from lintree.solvers.problem import Iterate, Problem
from lintree.solvers.reweighting import Reweighting
from lintree.solvers.solver import Iteration, Solver
from lintree.tensors.matricization import Matricization

#: How many dense tensors a run holds at once.
DENSE_COPIES = 24

# Up to this size an iteration costs little more than Python's overhead, so it may as well be tight.
_SMALL_TENSOR = 20_000

# The cost of a product with the weights, measured on the machine of the benchmarks.
_SECONDS_PER_SET = 4e-5
_SECONDS_PER_ENTRY = 6e-9
_SECONDS_PER_MULTIPLY = 2e-10


@dataclasses.dataclass(frozen=True, kw_only=True)
class IRLS(Solver):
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
        Keep gamma between these multiples of the squared current error. None leaves the constant
        decline alone, and the run never gives up early.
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
        0 fits the rows exactly. Anything else is the relaxed form, with the constant c_L as for
        `AIRLS`.
    subspaces : callable, optional
        For the relaxed form: ``subspaces(step, tensor)`` returns a matrix or operator whose
        columns span the directions in which the dense `tensor` may move in this step.
    cg_steps : int, "auto" or None
        The most CG steps in an iteration; None runs CG to full accuracy.
    """

    _patience = 0.99, 5

    bounds: tuple[float, float] | None = (0.0, 0.3)
    momentum: float = 0.9
    sides: Literal["auto", "both", "shorter", "listed", "alternating"] = "auto"
    update: Literal["kernel", "image"] = "kernel"
    strength: float | Literal["paper"] = 0.0
    subspaces: Callable[[int, np.ndarray], Any] | None = None
    cg_steps: int | Literal["auto"] | None = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_choice("sides", "auto", "both", "shorter", "listed", "alternating")
        self._check_choice("update", "kernel", "image")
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
            momentum=0.0,
            post_iteration=False,
            refit=False,
            sides="listed",
            update="image",
            cg_steps=None,
        )
        return dataclasses.replace(printed, **changes)

    @property
    def _name(self) -> str:
        return "irls"

    def _tuned(self, problem: Problem) -> tuple[str, int | None, float]:
        """Return the sides, the most CG steps and the factor that CG is to gain."""
        rows, entries = problem.operator.shape
        small = entries <= _SMALL_TENSOR
        sides = ("both" if small else "shorter") if self.sides == "auto" else self.sides
        if self.cg_steps is None:
            return sides, None, 1e-8
        # The fewer the rows, the worse the conditioning.
        usual = 25 if small else max(5, round(3 * math.sqrt(min(entries // rows, 10**4))))
        return sides, usual if self.cg_steps == "auto" else self.cg_steps, 0.03

    def _begin(
        self, problem: Problem, start: Iterate | None, rng: np.random.Generator, retry: int = 0
    ) -> Reweighting:
        return Reweighting(self, problem, start, rng, retry)

    def _noise_level(self, problem: Problem, ranks: list[int]) -> float:
        return 1.0

    def _first_gamma(self, problem: Problem, iteration: Iteration) -> float:
        largest = max(float(values[0]) for values in iteration.spectra) ** 2 or 1.0
        # A large gamma would pull the interpolated start back to zero.
        return largest / 100 if problem.smoothing else largest

    def _seconds(self, problem: Problem) -> float:
        rows, entries = problem.operator.shape
        if not checks.fits_in_memory(DENSE_COPIES * entries):
            return math.inf
        sides = [Matricization(problem.shape, modes).rows for modes in problem.model.family]
        multiplies = entries * (
            sum(sides) + 2 * rows * (not isinstance(problem.operator, Sampling))
        )
        product = (
            len(sides) * (_SECONDS_PER_SET + entries * _SECONDS_PER_ENTRY)
            + multiplies * _SECONDS_PER_MULTIPLY
        )
        return product * (2 + (self._tuned(problem)[1] or 100))
