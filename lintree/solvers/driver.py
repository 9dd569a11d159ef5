"""The stages of a run, shared by all solvers."""

import contextlib
import math

import numpy as np

from lintree.solvers import evidence, validation
from lintree.solvers.monitor import Fit, HaltError, Monitor
from lintree.solvers.problem import Iterate, Problem
from lintree.solvers.result import Status
from lintree.solvers.schedule import TOLERANCE, Schedule
from lintree.solvers.solver import Iteration, Solver

#: A fit counts as exact from this relative error on.
EXACT = 1e-9

_VALIDATED_DECLINE = 1.5
_SEARCH_DECLINES = (1.2, 1.07, 1.07, 1.05, 1.03)
# So few rows may be barely enough, so that none can be spared: search first.
_FEW_ROWS = 500
# With a held-out error below this, the rows are plainly enough, and a slower search finds no more.
_WELL_DETERMINED = 0.04
# Further searches may together be predicted to take this long on the reference machine.
_SEARCH_SECONDS = 12.0
_WARM_STEPS = 4
_POST_STEPS = 3
_REFIT_STEPS = 5


class Run:
    """One call of a solver.

    A *search* declines gamma on all rows in the hope of an exact fit, which is its own evidence.
    A *validated* descent holds rows out, keeps the iterate that predicts them best, and then
    refits it on all rows.

    Attributes
    ----------
    best : Fit or None
        What to return if the run ends now.
    error_estimate, to_beat : float
        The error to expect of `best`, and the one below which it is a success.
    halt : Status or None
        What cut the run short, if anything.
    """

    def __init__(
        self,
        solver: Solver,
        problem: Problem,
        start: Iterate | None,
        monitor: Monitor,
        rng: np.random.Generator,
    ) -> None:
        self._solver, self._problem, self._start = solver, problem, start
        self._monitor, self._rng = monitor, rng
        self.best: Fit | None = None
        self.error_estimate, self.to_beat = math.inf, 0.0
        self.halt: Status | None = None

    @property
    def success(self) -> bool:
        """Whether the best fit is exact or clearly better than a constant."""
        return self.error_estimate <= EXACT or self.error_estimate < self.to_beat

    def execute(self, fraction: float | None) -> None:
        """Run all stages, holding out this fraction of the rows, or as seems best for None."""
        try:
            self._plan(fraction)
        except HaltError as halt:
            self.halt = halt.status
        except KeyboardInterrupt:
            if self.best is None:
                raise
            self.halt = Status.INTERRUPTED

    def _plan(self, fraction: float | None) -> None:
        solver, rows = self._solver, self._problem.distinct_rows
        searches = list(enumerate(_SEARCH_DECLINES if solver.decline is None else [solver.decline]))
        automatic = fraction is None
        if fraction is None:
            fraction = validation.automatic_fraction(rows) if solver.refit else 0.0
        if fraction == 0 or (automatic and rows <= _FEW_ROWS):
            self._search(*searches.pop(0))
        if fraction > 0 and not self.success:
            self._validate(fraction)
        if fraction > 0 and not automatic:
            return
        seconds = 0.0
        for retry, decline in searches:
            doubtful = not self.success or (
                rows <= _FEW_ROWS and self.error_estimate > _WELL_DETERMINED
            )
            # A search spans about six decades of gamma before it is decided.
            seconds += solver._seconds(self._problem) * math.log(1e6) / math.log(decline + 1e-9)
            if doubtful and seconds <= _SEARCH_SECONDS:
                self._search(retry, decline)

    def _search(self, retry: int, decline: float) -> None:
        problem = self._problem
        fit = self._descend("search", problem, None, decline, retry=retry)
        if fit.error > EXACT:
            return
        cut = 10 * max(fit.error, TOLERANCE)
        ranks = problem.model.ranks_above(fit.spectra, cut)
        spare = evidence.spare_rows(problem, fit.iterate, ranks)
        if spare > 0 or problem.distinct_rows >= problem.operator.shape[1]:
            self.best, self.error_estimate = fit, max(fit.error, np.finfo(float).eps)
            self._post_iterate(problem, None, cut)

    def _validate(self, fraction: float) -> None:
        training, held_out = validation.split_rows(self._problem, fraction, self._rng)
        self.to_beat = validation.error_to_beat(training, held_out)
        decline = self._solver.decline or _VALIDATED_DECLINE
        refit_steps = min(_REFIT_STEPS, self._monitor.steps_left // 5) * self._solver.refit
        fit = self._descend("validate", training, held_out, decline, refit_steps)
        exact = fit.error <= EXACT
        if self.halt is None and not (
            exact and self._post_iterate(training, held_out, 10 * max(fit.error, TOLERANCE))
        ):
            self._post_iterate(training, held_out, math.sqrt(fit.gamma), refit_steps)
        assert self.best is not None
        if refit_steps and self.best.error > TOLERANCE:
            problem = self._problem
            if self.best is not fit:
                problem = problem.with_ranks(self.best.ranks)
            self.best = self._resume("refit", problem, None, refit_steps)
        if self.halt is not None:
            raise HaltError(self.halt)

    def _descend(
        self,
        stage: str,
        problem: Problem,
        held_out: Problem | None,
        decline: float,
        reserve: int = 0,
        retry: int = 0,
    ) -> Fit:
        """Lower gamma for as long as it pays, leaving `reserve` steps; return the best fit."""
        if self._monitor.steps_left <= 0:
            raise HaltError(Status.MAX_ITER)
        solver, start, gamma = self._solver, None if retry else self._start, self._solver.gamma
        iteration = solver._begin(problem, start, self._rng, retry)
        if start is not None and gamma is None:
            error = min(1.0, max(problem.error(start), TOLERANCE))
            gamma = 10 * solver._noise_level(problem, iteration.ranks) * error**2
        schedule = Schedule(solver, problem, iteration, decline, gamma)
        # A warm start may remember the held-out rows, so its first steps are no fair candidates.
        unproven = 1 if start is None else _WARM_STEPS

        def observe() -> Fit:
            error = schedule.guess() if held_out is None else held_out.error(iteration.iterate)
            return _fit(iteration, schedule.gamma, error, held_out is not None)

        best = observe()
        self._offer(best)
        going = True
        # An overflow ends the descent; its best iterate stands.
        with contextlib.suppress(FloatingPointError):
            while going:
                if self._monitor.steps_left <= reserve:
                    if held_out is None:
                        raise HaltError(Status.MAX_ITER)
                    self.halt = Status.MAX_ITER
                    break
                iteration.step(schedule.gamma)
                fit = observe()
                chooses = held_out is not None or (solver.bounds and not problem.model.fixed)
                if unproven > 0 or not chooses or fit.error <= best.error:
                    best, unproven = fit, unproven - 1
                    self._offer(best)
                self._monitor.record(stage, fit)
                going = schedule.advance(fit.error, fit.held_out)
        return best

    def _offer(self, fit: Fit) -> None:
        """Make a descent's best fit that of the run, unless it is a guess and one is validated."""
        if fit.held_out:
            self.best, self.error_estimate = fit, fit.error
        elif self.error_estimate == math.inf:
            self.best = fit

    def _post_iterate(
        self, problem: Problem, held_out: Problem | None, cut: float, reserve: int = 0
    ) -> bool:
        """Go on without the singular values below `cut`; keep the outcome if it is no worse."""
        assert self.best is not None
        steps = min(_POST_STEPS, self._monitor.steps_left - reserve)
        if not self._solver.post_iteration or problem.model.fixed or steps <= 0:
            return False
        ranks = problem.model.ranks_above(self.best.spectra, cut)
        fit = self._resume("post", problem.with_ranks(ranks), held_out, steps)
        if fit.error > max(self.error_estimate, TOLERANCE):
            return False
        self.best, self.error_estimate = fit, max(fit.error, min(self.error_estimate, TOLERANCE))
        return True

    def _resume(self, stage: str, problem: Problem, held_out: Problem | None, steps: int) -> Fit:
        """Take a few steps from the best fit, at its gamma."""
        assert self.best is not None
        iteration = self._solver._begin(problem, self.best.iterate, self._rng)
        for _ in range(steps):
            iteration.step(self.best.gamma)
            error = iteration.residual if held_out is None else held_out.error(iteration.iterate)
            fit = _fit(iteration, self.best.gamma, error, held_out is not None)
            self._monitor.record(stage, fit)
            if error <= TOLERANCE:
                break
        return fit


def _fit(iteration: Iteration, gamma: float, error: float, held_out: bool) -> Fit:
    if not math.isfinite(error):
        raise FloatingPointError("the iterate left the range of float64; rescale the operator")
    spectra, ranks = iteration.spectra, iteration.ranks
    return Fit(iteration.iterate, gamma, spectra, ranks, iteration.residual, error, held_out)
