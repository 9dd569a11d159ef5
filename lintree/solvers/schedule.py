"""The decline of gamma, and when a descent has nothing more to gain."""

import math

from lintree.solvers.problem import Problem
from lintree.solvers.solver import Iteration, Solver

#: A descent ends at this relative error, a little above what rounding allows.
TOLERANCE = 1e-11
_LEAST_GAMMA = 1e-30
# Below this held-out error, a descent goes on only while it halves the error every few steps.
_AMPLE = 3e-10
# While the held-out error is above this, the run may be about to find the tensor, or never will.
_LOST = 0.8
#: A singular value this far above the root of gamma is there to stay.
SETTLED = 30


class Schedule:
    """Divides gamma by a constant, within bounds that follow the error."""

    def __init__(
        self,
        solver: Solver,
        problem: Problem,
        iteration: Iteration,
        decline: float,
        gamma: float | None,
    ) -> None:
        self._solver, self._problem, self._iteration = solver, problem, iteration
        steps = solver._declines_per_step(problem)
        self._decline = math.exp(min(steps * math.log(decline), 100))
        self.gamma = gamma or solver._first_gamma(problem, iteration)
        self._mark, self._stalled = math.inf, 0

    def state(self) -> tuple[float, float, int]:
        """Return all that the next gamma depends on."""
        return self.gamma, self._mark, self._stalled

    def restore(self, state: tuple[float, float, int]) -> None:
        """Undo `state`."""
        self.gamma, self._mark, self._stalled = state

    def _load(self, clearance: float) -> float:
        """Return the parameters for each row, of singular values this far above gamma's root."""
        model = self._problem.model
        ranks = model.ranks_above(self._iteration.spectra, clearance * math.sqrt(self.gamma))
        return model.dimension(ranks) / self._problem.rows.count

    def guess(self) -> float:
        """Guess the error without held-out rows, as generalised cross-validation does."""
        return self._iteration.misfit / max(1 - self._load(1), 0.05)

    def advance(self, error: float, held_out: bool) -> bool:
        """Choose the next gamma given the latest error, and tell whether to go on."""
        solver, bounds = self._solver, self._solver.bounds
        level = solver._noise_level(self._problem, self._iteration.ranks) * min(error, 1) ** 2
        # As long as gamma holds the fit back, a flat error says nothing.
        unleashed = self.gamma <= (1e-2 if held_out else 1e-4) * level
        progress, patience = solver._patience
        if held_out and error < _AMPLE:
            progress, patience = 0.5, 3
        elif not held_out or self._mark >= _LOST:
            progress, patience = 0.99, 3 * patience
        if error < progress * self._mark:
            self._mark, self._stalled = error, 0
        elif unleashed or (held_out and bounds and bounds[0]):
            self._stalled += 1
        gamma = self.gamma / self._decline
        if bounds is not None:
            lower, upper = bounds
            # Once a useful fit stalls, let gamma sink in case higher ranks are wanted.
            lower *= 0.8**self._stalled if self._mark < _LOST else 1.0
            gamma = max(min(gamma, upper * level), lower * level * held_out)
        exhausted = 0 < self.gamma <= _LEAST_GAMMA
        self.gamma = min(self.gamma, max(gamma, _LEAST_GAMMA))
        if error <= TOLERANCE or exhausted:
            return False
        if bounds is None and not held_out:
            return self._stalled < 100
        model = self._problem.model
        # An exact fit with more parameters than rows proves nothing. Off a tree, the count of
        # parameters is only an upper bound.
        if not (held_out or model.fixed) and self._load(SETTLED) > (1 if model.hierarchical else 2):
            return False
        return self._stalled < patience
