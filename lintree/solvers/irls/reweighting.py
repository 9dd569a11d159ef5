"""IRLS: take the weights at the iterate, and lower the weighted norm."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lintree.solvers.irls.updates import Update


class Reweighting:
    """The paper's Algorithms 1 and 2, for any penalty and any `update`, with momentum.

    ``weigh(x, gamma)`` returns gamma times the weight at a flat tensor.

    Attributes
    ----------
    unknowns, previous : numpy.ndarray
        What the update may change of the iterate, now and a step ago.
    """

    def __init__(
        self,
        update: Update,
        weigh: Callable[[np.ndarray, float], LinearOperator],
        unknowns: np.ndarray,
        momentum: float,
    ) -> None:
        self.update, self.weigh, self.momentum = update, weigh, momentum
        self.unknowns = self.previous = unknowns

    def step(self, gamma: float) -> None:
        """Take the weights at the extrapolated iterate, and update."""
        ahead = self.unknowns - self.previous
        ahead *= self.momentum
        ahead += self.unknowns
        self.previous = self.unknowns
        self.unknowns = self.update(self.weigh(self.update.tensor(ahead), gamma), ahead, gamma)

    def state(self) -> dict[str, Any]:
        """Return all that the next step depends on."""
        return {"unknowns": self.unknowns, "previous": self.previous, "momentum": self.momentum}

    def restore(self, state: dict[str, Any]) -> None:
        """Undo `state`."""
        self.unknowns, self.previous = state["unknowns"], state["previous"]
        self.momentum = state["momentum"]
