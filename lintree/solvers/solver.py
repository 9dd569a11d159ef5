"""What the driver asks of a solver."""

import abc
import dataclasses
from typing import Any, ClassVar, Protocol

import numpy as np

from lintree import checks
from lintree.solvers.problem import Iterate, Problem
from lintree.tensors.tree_tensor import TreeTensor


class Iteration(Protocol):
    """A solver at work. All attributes describe the latest iterate, in the problem's units."""

    @property
    def iterate(self) -> Iterate:
        """The tensor; never changed once handed out."""

    @property
    def spectra(self) -> list[np.ndarray]:
        """The singular values for each set of the family."""

    @property
    def ranks(self) -> list[int]:
        """The ranks to report."""

    @property
    def residual(self) -> float:
        """The relative error on the fitted rows."""

    @property
    def misfit(self) -> float:
        """The same for the low-rank part of the iterate."""

    def step(self, gamma: float) -> None:
        """Do one iteration or sweep."""

    def state(self) -> dict[str, Any]:
        """Return all that the next step depends on, as plain data."""

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a `state`, as its iteration would have."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Solver(abc.ABC):
    """The settings that IRLS and AIRLS share; see those for their meaning."""

    #: A descent ends unless the error falls by this factor within this many steps.
    _patience: ClassVar[tuple[float, int]]

    decline: float | None = None
    gamma: float | None = None
    bounds: tuple[float, float] | None = None
    momentum: float = 0.0
    p: float = 0.0
    post_iteration: bool = True
    refit: bool = True

    def __post_init__(self) -> None:
        if self.decline is not None:
            checks.checked_number("decline, the divisor of gamma,", self.decline, 1)
        if self.gamma is not None:
            checks.checked_number("gamma", self.gamma, 1e-30)
        if self.bounds is not None:
            if np.shape(self.bounds) != (2,):
                raise TypeError(f"bounds must be (lower, upper) or None, got {self.bounds!r}")
            lower = checks.checked_number("the lower of bounds", self.bounds[0], 0)
            checks.checked_number("the upper of bounds", self.bounds[1], max(lower, 1e-12))
        checks.checked_number("momentum", self.momentum, 0, 1)
        checks.checked_number("p", self.p, 0, 1)

    def _check_choice(self, name: str, *choices: Any) -> None:
        if getattr(self, name) not in choices:
            raise ValueError(f"{name} must be one of {choices}, got {getattr(self, name)!r}")

    def _declines_per_step(self, problem: Problem) -> int:
        """Return how often gamma is divided in one step."""
        return 1

    @property
    @abc.abstractmethod
    def _name(self) -> str:
        """The method's name in a result."""

    @abc.abstractmethod
    def _begin(
        self, problem: Problem, start: Iterate | None, rng: np.random.Generator, retry: int = 0
    ) -> Iteration:
        """Return the solver at work, from `start` or from its own; a retry may differ."""

    @abc.abstractmethod
    def _noise_level(self, problem: Problem, ranks: list[int]) -> float:
        """Return the gamma that suits a relative error of 1; it goes with its square."""

    @abc.abstractmethod
    def _first_gamma(self, problem: Problem, iteration: Iteration) -> float:
        """Return the gamma to start with."""

    @abc.abstractmethod
    def _seconds(self, problem: Problem) -> float:
        """Predict the time of one step on the reference machine, without a clock."""

    def _second_start(
        self, problem: Problem, rng: np.random.Generator
    ) -> tuple[Problem, TreeTensor] | None:
        """Return reweighted rows and a start for them, to try where the first descent fails."""
        return None
