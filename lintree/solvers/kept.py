"""A method that keeps its start, so that a tensor found in another way is judged like any fit."""

import dataclasses
from typing import Any

import numpy as np

from lintree.problem.problem import Problem
from lintree.solvers.airls.method import NetworkMethod
from lintree.solvers.airls.settings import AIRLS
from lintree.tensors.spectra import spectra as spectra_of
from lintree.tensors.tree_tensor import TreeTensor


@dataclasses.dataclass(frozen=True, kw_only=True)
class Kept(AIRLS):
    """The settings that ask for it."""

    post_iteration: bool = False
    refit: bool = False


class Unmoved:
    """An iteration whose steps leave a network as it is."""

    def __init__(self, problem: Problem, network: TreeTensor) -> None:
        self.iterate, spectra = network, spectra_of(network, problem.model.family)
        self.spectra, self.ranks = spectra, list(map(len, spectra))
        self.residual = self.misfit = problem.error(network)

    def step(self, gamma: float) -> None:
        """Do nothing."""

    def state(self) -> dict[str, Any]:
        """Return nothing, since nothing changes."""
        return {}

    def restore(self, state: dict[str, Any]) -> None:
        """Undo `state`."""


class KeptMethod(NetworkMethod):
    """It is named after cross interpolation, whose results it takes."""

    patience, interpolates = (0.9, 1), True

    def __init__(self, settings: Kept) -> None:
        self.settings, self.name = settings, "cross"

    def begin(self, problem: Problem, start: Any, rng: np.random.Generator, retry: int = 0) -> Any:
        """Return the start at rest."""
        return Unmoved(problem, start)

    def second_start(self, problem: Problem, rng: np.random.Generator) -> None:
        """Offer none."""
