"""What the search for low ranks asks of IRLS and AIRLS."""

import abc
from typing import Any, ClassVar, Protocol

import numpy as np

from lintree.problem.problem import Problem
from lintree.problem.units import Iterate
from lintree.solvers.settings import Settings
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


class Method(abc.ABC):
    """A method with its settings, as a run sees it."""

    #: The method's name in a result.
    name: str
    settings: Settings
    #: A descent ends unless the error falls by this factor within this many steps.
    patience: ClassVar[tuple[float, int]]
    #: Whether the iterates are dense, and not networks.
    dense: ClassVar[bool]
    #: Whether each core is read off the rows, which then fix the tensor.
    interpolates: ClassVar[bool] = False

    def declines_per_step(self, problem: Problem) -> int:
        """Return how often gamma is divided in one step."""
        return 1

    @abc.abstractmethod
    def begin(
        self, problem: Problem, start: Iterate | None, rng: np.random.Generator, retry: int = 0
    ) -> Iteration:
        """Return the solver at work, from `start` or from its own; a retry may differ."""

    @abc.abstractmethod
    def noise_level(self, problem: Problem, ranks: list[int]) -> float:
        """Return the gamma that suits a relative error of 1; it goes with its square."""

    @abc.abstractmethod
    def first_gamma(self, problem: Problem, iteration: Iteration) -> float:
        """Return the gamma to start with."""

    @abc.abstractmethod
    def seconds(self, problem: Problem) -> float:
        """Predict the time of one step on the reference machine, without a clock."""

    def relaxes(self, problem: Problem) -> bool:
        """Tell whether an exact fit is within quick reach only if the problem is `noiseless`."""
        return False

    def second_start(
        self, problem: Problem, rng: np.random.Generator
    ) -> tuple[Problem, TreeTensor] | None:
        """Return reweighted rows and a start for them, to try where the first descent fails."""
        return None
