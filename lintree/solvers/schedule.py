"""The decline of gamma, and when a descent has nothing more to gain."""

import math
from typing import Any

from lintree.problem.problem import Problem
from lintree.solvers.method import Iteration, Method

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


class Schedule:
    """Divides gamma by a constant, within bounds that follow the error."""

    def __init__(
        self,
        solver: Method,
        problem: Problem,
        iteration: Iteration,
        decline: float,
        gamma: float | None,
    ) -> None:
        self._solver, self._problem, self._iteration = solver, problem, iteration
        steps = solver.declines_per_step(problem)
        self._decline = math.exp(min(steps * math.log(decline), 100))
        self.gamma = gamma or solver.first_gamma(problem, iteration)
        self._mark, self._stalled = math.inf, 0

    def state(self) -> dict[str, Any]:
        """Return all that the next gamma depends on."""
        return {"gamma": self.gamma, "mark": self._mark, "stalled": self._stalled}

    def restore(self, state: dict[str, Any]) -> None:
        """Undo `state`."""
        self.gamma, self._mark, self._stalled = state["gamma"], state["mark"], state["stalled"]

    def _load(self, clearance: float) -> float:
        """Return the parameters for each row, of singular values this far above gamma's root."""
        model = self._problem.model
        ranks = model.ranks_above(self._iteration.spectra, clearance * math.sqrt(self.gamma))
        return model.dimension(ranks) / self._problem.rows.count

    def guess(self) -> float:
        """Guess the error without held-out rows, as generalised cross-validation does."""
        return self._iteration.misfit / max(1 - self._load(1), 0.05)

    def advance(self, error: float, held_out: bool) -> bool:
        """Choose the next gamma given the latest error, and tell whether to go on.

        With the level ``noise_level * error**bounds_power`` and the bounds (lower, upper),

            gamma <- min(gamma, max(min(gamma / decline, upper * level), lower * level)),

        where the lower bound needs a held-out error. The descent ends once the error is at
        the tolerance, has stalled for too long, or an exact fit could no longer prove anything.
        """
        noise = self._solver.noise_level(self._problem, self._iteration.ranks)
        stalled = self._has_stalled(error, held_out, noise * min(error, 1) ** 2)
        level = noise * min(error, 1) ** self._solver.settings.bounds_power
        ended = error <= self._problem.tolerance or 0 < self.gamma <= _LEAST_GAMMA
        self.gamma = min(self.gamma, max(self._next_gamma(level, held_out), _LEAST_GAMMA))
        return not (ended or stalled or self._overfits(held_out))

    def _has_stalled(self, error: float, held_out: bool, level: float) -> bool:
        """Count the steps since the error last fell clearly, and tell whether they are too many."""
        bounds, (progress, patience) = self._solver.settings.bounds, self._solver.patience
        if held_out and error < _AMPLE:
            progress, patience = 0.5, 3
        elif not held_out or self._mark >= _LOST:
            progress, patience = 0.99, 3 * patience
        elif error < _FINE and _SATURATED < self._load(SETTLED) < self._load(1) / 2:
            patience = (patience + 1) // 2
        # As long as gamma holds the fit back, and can still fall, a flat error says nothing.
        negligible = self.gamma <= (1e-2 if held_out and bounds else 1e-4) * level
        bounded_below = held_out and bounds is not None and bounds[0] > 0
        if error < progress * self._mark:
            self._mark, self._stalled = error, 0
        elif negligible or bounded_below:
            self._stalled += 1
        return self._stalled >= (patience if bounds else _UNBOUNDED_PATIENCE)

    def _next_gamma(self, level: float, held_out: bool) -> float:
        lower, upper = self._solver.settings.bounds or (0.0, None)
        gamma = self.gamma / self._decline
        if upper is None:
            return gamma
        # Once a useful fit stalls, let gamma sink in case higher ranks are wanted.
        lower *= 0.8**self._stalled if self._mark < _LOST else 1.0
        return max(min(gamma, upper * level), lower * level * held_out)

    def _overfits(self, held_out: bool) -> bool:
        """Tell whether a search has more parameters than rows, so that it can prove nothing."""
        model = self._problem.model
        if held_out or model.fixed or self._solver.settings.bounds is None:
            return False
        # Off a tree, the count of parameters is only an upper bound.
        return self._load(SETTLED) > (1 if model.hierarchical else 2)
