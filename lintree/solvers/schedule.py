"""The decline of gamma, and when a descent has nothing more to gain."""

import math

from lintree.solvers.problem import Problem
from lintree.solvers.solver import Iteration, Solver

#: A descent ends at this relative error, a little above what rounding allows.
TOLERANCE = 1e-11
_LEAST_GAMMA = 1e-30
# An error must fall by this factor to count as progress.
_PROGRESS = 0.99
# While the held-out error is above this, the run may be about to find the tensor, or never will.
_LOST = 0.8
# A fit with this many times more parameters than rows will not become exact by losing some.
_HOPELESS = 1.6


class Schedule:
    """Divides gamma by a constant, within bounds that follow the error."""

    def __init__(
        self, solver: Solver, problem: Problem, iteration: Iteration, decline: float
    ) -> None:
        self._solver, self._problem, self._iteration = solver, problem, iteration
        self._decline = decline
        self.gamma = solver.gamma or solver._first_gamma(problem, iteration)
        self._mark, self._stalled = math.inf, 0

    def load(self) -> float:
        """Return the parameters of the iterate's low-rank part, for each row."""
        model = self._problem.model
        ranks = model.ranks_above(self._iteration.spectra, math.sqrt(self.gamma))
        return model.dimension(ranks) / len(self._problem.y)

    def guess(self) -> float:
        """Guess the error without held-out rows, as generalised cross-validation does."""
        return self._iteration.misfit / max(1 - self.load(), 0.05)

    def advance(self, error: float, held_out: bool) -> bool:
        """Choose the next gamma given the latest error, and tell whether to go on."""
        solver, bounds = self._solver, self._solver.bounds
        level = solver._noise_level(self._problem, self._iteration.ranks) * min(error, 1) ** 2
        # As long as gamma holds the fit back, a flat error says nothing.
        unleashed = self.gamma <= (_LEASH if held_out else 1e-4) * level
        if error < _PROGRESS * self._mark:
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
        if not held_out and not self._problem.model.fixed and self.load() > _HOPELESS:
            return False
        return self._stalled < solver._patience() * (1 if held_out and self._mark < _LOST else 3)


_LEASH = 1e-2
