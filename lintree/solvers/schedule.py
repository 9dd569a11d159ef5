"""The decline of gamma in a search for the ranks, and when that has nothing more to gain."""

import math
from typing import cast

from lintree.problem import exactness
from lintree.problem.problem import TOLERANCE
from lintree.solvers.candidate import Fit, Schedule
from lintree.solvers.ranks import LowRankStepper
from lintree.tensors.tree_tensor import TreeTensor

_LEAST_GAMMA = 1e-30
# Below this held-out error, a descent goes on only while it halves the error every few steps.
_AMPLE = 3e-11
# While the held-out error is above this, the run may be about to find the tensor, or never will.
_LOST = 0.8
#: A singular value this far above the root of gamma is there to stay.
SETTLED = 30
# Once those have so many parameters a row and the smaller ones more, in a fit with an error below
# the second, a stall is no plateau: the rows are used up.
_SATURATED, _FINE = 0.2, 1e-3
# A descent without bounds follows the paper, and ends only after so many steps without progress.
_UNBOUNDED_PATIENCE = 100
# A warm start may remember the held-out rows, so gamma waits until it has forgotten them.
_WARM_STEPS = 4


class Decline(Schedule):
    """Divides gamma by a `factor`, within bounds that follow the error, for `max_steps` at most.

    `gamma` is that which a start was fitted at.
    `closest` holds the residual, the gamma and the spectra of the step of least residual.
    """

    changing = "steps", "mark", "stalled", "closest"

    def __init__(
        self,
        stepper: LowRankStepper,
        first: Fit,
        factor: float,
        gamma: float | None = None,
        max_steps: float = math.inf,
    ) -> None:
        self._stepper, self._method, self._problem = stepper, stepper.method, stepper.problem
        declines = self._method.declines_per_step(self._problem)
        self._factor, self._max_steps = math.exp(min(declines * math.log(factor), 100)), max_steps
        self._waits, self.gamma = 1, self._method.settings.gamma or 0.0
        if stepper.start is not None:
            self._waits, self.gamma = _WARM_STEPS, gamma or self.gamma or self._gamma_for(first)
        self.gamma = self.gamma or self._method.first_gamma(self._problem, stepper.iteration)
        self.steps, self.mark, self.stalled, self.closest = 0, math.inf, 0, (math.inf, 0.0, [[0.0]])

    def _gamma_for(self, start: Fit) -> float:
        """Go back up to the level of a start's likely error."""
        tensor = cast(TreeTensor, self._stepper.start)
        error = max(exactness.error_of_start(self._problem, tensor), TOLERANCE)
        return 10 * self._method.noise_level(self._problem, start.ranks) * error**2

    def advance(self, latest: Fit, best: Fit) -> Fit:
        """Choose the next gamma given the latest error.

        With the level ``noise_level * error**bounds_power`` and the bounds (lower, upper),

            gamma <- min(gamma, max(min(gamma / factor, upper * level), lower * level)),

        where the lower bound needs a held-out error, or else takes the known noise for it. The
        descent ends once the error is at the tolerance, has stalled for too long, or an exact fit
        could no longer prove anything.
        """
        self.steps += 1
        if latest.residual < self.closest[0]:
            self.closest = latest.residual, latest.gamma, [v.tolist() for v in latest.spectra]
        if self.steps >= self._waits:
            self._decline(latest)
        chooses = latest.validated or self._adapts
        return (
            best if self.steps > self._waits and chooses and latest.error > best.error else latest
        )

    @property
    def _adapts(self) -> bool:
        return self._method.settings.bounds is not None and not self._problem.model.fixed

    def _decline(self, latest: Fit) -> None:
        error, held_out = min(latest.error, 1), latest.validated
        noise = self._method.noise_level(self._problem, latest.ranks)
        stalled = self._has_stalled(latest.error, held_out, noise * error**2)
        known = min(self._problem.noise or 0.0, 1)
        power = self._method.settings.bounds_power
        gamma = self._next_gamma(
            noise * error**power, noise * max(error * held_out, known) ** power
        )
        ended = error <= self._problem.tolerance or 0 < self.gamma <= _LEAST_GAMMA
        self.gamma = min(self.gamma, max(gamma, _LEAST_GAMMA))
        self.done = ended or stalled or self._overfits(held_out) or self.steps >= self._max_steps

    def _load(self, clearance: float) -> float:
        """Return the parameters for each row, of singular values this far above gamma's root."""
        return self._stepper.load(clearance * math.sqrt(self.gamma))

    def _has_stalled(self, error: float, held_out: bool, level: float) -> bool:
        """Count the steps since the error last fell clearly, and tell whether they are too many."""
        bounds, (progress, patience) = self._method.settings.bounds, self._method.patience
        hurries = self._problem.tolerance >= TOLERANCE  # a lower one says that the rows were dear
        if held_out and error < _AMPLE:
            progress, patience = 0.5, 3
        elif not held_out or self.mark >= _LOST:
            progress, patience = 0.99, 3 * patience
        elif hurries and error < _FINE and _SATURATED < self._load(SETTLED) < self._load(1) / 2:
            patience = (patience + 1) // 2
        # As long as gamma holds the fit back, and can still fall, a flat error says nothing.
        negligible = self.gamma <= (1e-2 if held_out and bounds else 1e-4) * level
        bounded_below = held_out and bounds is not None and bounds[0] > 0
        if error < progress * self.mark:
            self.mark, self.stalled = error, 0
        elif negligible or bounded_below:
            self.stalled += 1
        return self.stalled >= (patience if bounds else _UNBOUNDED_PATIENCE)

    def _next_gamma(self, level: float, least_level: float) -> float:
        lower, upper = self._method.settings.bounds or (0.0, None)
        gamma = self.gamma / self._factor
        if upper is None:
            return gamma
        # Once a useful fit stalls, let gamma sink in case higher ranks are wanted.
        lower *= 0.8**self.stalled if self.mark < _LOST else 1.0
        return max(min(gamma, upper * level), lower * least_level)

    def _overfits(self, held_out: bool) -> bool:
        """Tell whether a search has more parameters than rows, so that it can prove nothing."""
        # Off a tree, the count of parameters is only an upper bound.
        most = 2 - self._problem.model.hierarchical
        return not held_out and self._adapts and self._load(SETTLED) > most
