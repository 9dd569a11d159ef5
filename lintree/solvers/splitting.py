"""Half-quadratic splitting: steps towards the measurements alternate with a filter.

It lowers the objective of the relaxed form, but applies each weight once and never inverts it.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lintree.base.scalars import in_single
from lintree.operators.dense.gram import Gram
from lintree.priors.filters import noise_filter
from lintree.priors.penalty import Penalty
from lintree.problem.folds import Fold
from lintree.solvers.candidate import Candidate, Fit, Stepper
from lintree.solvers.irls.penalised import MOMENTUM
from lintree.solvers.irls.relaxed import RelaxedUpdate
from lintree.solvers.irls.reweighting import Reweighting
from lintree.solvers.irls.updates import Effort
from lintree.solvers.penalised import Relaxed, RelaxedStepper
from lintree.solvers.short_schedules import Listed

#: Each entry lies in many patches, whose covariances are learnt from the iterate itself. So the
#: penalty gets only this share of the strength that a Gaussian model would give it.
STRENGTH = 0.4
_EFFORT = Effort(2, 0.1)
# The last iterates, from this gamma on, differ by little but their random groups.
_AVERAGED = 0.005


class Course(NamedTuple):
    """In units of the tensor's variance, gamma falls from the `first` to the `last` in `steps`."""

    first: float
    last: float
    steps: int

    def gammas(self, most: float = math.inf) -> list[float]:
        """Return one for each step, or the `most` that may be taken."""
        return np.geomspace(self.last, self.first, int(min(self.steps, most)))[::-1].tolist()


#: From a baseline; from the fit of another splitting; and from its own, on all rows.
COLD, WARM, FINAL = Course(0.5, 0.003, 20), Course(0.15, 0.003, 12), Course(0.3, 0.001, 30)


@dataclasses.dataclass(frozen=True)
class Splitting(Relaxed):
    """For noisy rows of any kind, and penalties whose weights are filters."""

    def begin(self, candidate: Candidate, fold: Fold, rng: np.random.Generator) -> RelaxedStepper:
        """Return the stepper, whose iterate is the mean of the last ones."""
        return _Stepper(candidate, fold, self.most_momentum)


class SplitUpdate(RelaxedUpdate):
    """One step from the extrapolated iterate a to z.

    With ``mu = strength * noise / (d * gamma)``:

        x = the solution of (A.H @ A / d + mu) x = A.H @ y / d + mu a, roughly
        z = clip(x - H x)

    Here H is the filter that finds the noise of tensors like a.
    """

    def __call__(self, weight: Any, unknowns: np.ndarray, gamma: float) -> np.ndarray:
        """Return z."""
        x = self.confined(unknowns)
        variances = np.maximum(self.noise / (self.gram.column_square * gamma), 1e-9)
        gram, variance = self.evened(variances)
        mu, gradient = self.strength * variance, gram.pulled_back(self.misses(x))
        x = x - self._solved(gram, mu, gradient, self.free(x, gradient))
        return self.confined(x - weight.matvec(x))

    def _solved(self, gram: Gram, mu: float, right: np.ndarray, free: Any) -> np.ndarray:
        """Take steps of CG on the `free` entries; the last one needs no adjoint product."""
        precondition, (steps, gain) = self.gram.shifted_inverse(mu), self._effort
        residual = free * right
        x, direction, size = np.zeros_like(right), np.zeros_like(right), np.inf
        enough = gain**2 * np.vdot(residual, residual).real
        for left in reversed(range(steps or 1)):
            if np.vdot(residual, residual).real <= enough:
                break
            better = free * precondition(residual)
            before, size = size, np.vdot(residual, better).real
            direction = better + size / before * direction
            image = gram.operator.matvec(direction)
            curvature = np.vdot(image, gram.weights * image) / gram.column_square
            length = size / (curvature + mu * np.vdot(direction, direction)).real
            x += length * direction
            if left:
                residual = residual - length * free * (gram.pulled_back(image) + mu * direction)
        return x


class _Stepper(RelaxedStepper):
    _count = 0  # of the iterates in the mean

    def _begun(
        self, penalties: Sequence[Penalty], fold: Fold, gram: Gram, y: np.ndarray, x: np.ndarray
    ) -> Reweighting:
        def weigh(flat: np.ndarray, gamma: float) -> LinearOperator:
            return noise_filter(penalties, in_single(flat.reshape(fold.shape)), gamma)

        return Reweighting(SplitUpdate(gram, y, STRENGTH, _EFFORT), weigh, x, MOMENTUM)

    def _moved(self, gamma: float) -> np.ndarray:
        latest = super()._moved(gamma)
        self._count = self._count + 1 if gamma <= _AVERAGED else 0
        return self.entries + (latest - self.entries) / max(self._count, 1)

    def state(self) -> dict[str, Any]:
        return super().state() | {"mean": self.entries, "count": self._count}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self.entries, self._count = state["mean"], state["count"]


class FindingNoise(Listed):
    """Takes the `gammas`, and estimates the noise from each step's misses.

    With the leverage h, a fitted row is missed by 1 - h times as much as a held-out one, and that
    by the noise over the root of 1 - h. So the product of the two is the variance. IRLS first fits
    the noise and then learns it as detail, so any low estimate confirms itself. A filter begins by
    removing too much, and the estimate comes down to the highest level that is consistent.
    """

    changing = "steps", "miss"

    def __init__(self, stepper: Stepper, first: Fit, gammas: Sequence[float]) -> None:
        super().__init__(stepper, first, gammas, first.misfit * first.error)
        self.miss = first.error

    def advance(self, latest: Fit, best: Fit) -> Fit:
        """Estimate the noise anew; the latest iterate is the fit."""
        self.miss = min(self.miss, latest.error)
        self.noise = latest.misfit * self.miss
        return super().advance(latest, best)
