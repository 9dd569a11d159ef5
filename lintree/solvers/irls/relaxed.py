"""The update of the relaxed form, which needs nothing of an operator but its two products."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lintree.operators.dense.gram import Gram
from lintree.operators.dense.windows import Convolutions, Filter
from lintree.operators.symmetric import Diagonal, Sum
from lintree.solvers.irls.updates import Effort, Update


class RelaxedUpdate(Update):
    """CG on ``(A.H @ A / d + c H) x = A.H @ y / d``, from the last iterate.

    Here d is the mean square norm of a column of A, and H is gamma times the weight.

    Attributes
    ----------
    strength, noise
        ``c = max(strength, noise / (d * gamma))``. In a Gaussian model of the patches, `noise` is
        the variance of the measurements' errors; the least strength keeps CG from stalling. If
        each row has a variance, it has its own c, by which its square is divided.
    limits : (low, high) or None
        Bounds on the flat tensor. An entry that is pushed against one stays out of a step.
    subspace : callable or None
        Given the flat tensor, it returns a basis of the directions in which that may move.
    """

    def __init__(self, gram: Gram, y: np.ndarray, strength: float, effort: Effort) -> None:
        self.gram, self._y, self._effort = gram, y, effort
        self.strength = strength
        self.noise: Any = 0.0
        self.limits: tuple[Any, Any] | None = None
        self.subspace: Callable[[np.ndarray], LinearOperator] | None = None
        self._convolutions = Convolutions()

    def misses(self, x: np.ndarray) -> np.ndarray:
        """Return ``A @ x - y``."""
        return self.gram.operator.matvec(x) - self._y

    def system(self, weight: LinearOperator, gamma: float) -> tuple[Gram, Sum]:
        """Return ``A.H @ A / d`` and c H; for unequal rows, c is the harmonic mean of theirs."""
        weight = self._convolutions.between(weight) if isinstance(weight, Filter) else weight
        strengths = np.maximum(self.strength, self.noise / (self.gram.column_square * gamma))
        gram, strength = self.evened(strengths)
        return gram, Sum([weight], strength)

    def evened(self, variances: Any) -> tuple[Gram, float]:
        """Return the Gram matrix under which rows with these variances all have one, and that."""
        mean = float(1 / np.mean(1 / variances))
        return self.gram.weighted(mean / variances) if np.ndim(variances) else self.gram, mean

    def confined(self, x: np.ndarray) -> np.ndarray:
        """Return a flat tensor cut to the limits."""
        return x if self.limits is None else np.clip(x, *self.limits)

    def free(self, x: np.ndarray, gradient: np.ndarray) -> Any:
        """Return 0 for each entry that is pushed against a limit, and else 1."""
        if self.limits is None:
            return 1.0
        return 1.0 * np.where(gradient > 0, x > self.limits[0], x < self.limits[1])

    def __call__(self, weight: Any, unknowns: np.ndarray, gamma: float) -> np.ndarray:
        """Take some steps of CG."""
        x = self.confined(unknowns)
        gram, penalty = self.system(weight, gamma)
        gradient = gram.pulled_back(self.misses(x)) + penalty.matvec(x)
        basis, preconditioner = None, self.gram.preconditioner(penalty, gram.weights)
        if self.subspace is not None:
            basis, preconditioner = self.subspace(x), None
        elif self.limits is not None:
            basis = Diagonal(self.free(x, gradient))
        step = self._effort.descend(Sum([gram, penalty]), gradient, basis, preconditioner)
        return self.confined(x + step)
