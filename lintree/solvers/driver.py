"""The stages of a run, shared by all solvers."""

import dataclasses
import math

import numpy as np

from lintree.solvers import evidence, validation
from lintree.solvers.fit import Fit
from lintree.solvers.journal import Journal
from lintree.solvers.legs import Legs
from lintree.solvers.monitor import HaltError, Monitor
from lintree.solvers.problem import Iterate, Problem
from lintree.solvers.result import Status
from lintree.solvers.schedule import TOLERANCE
from lintree.solvers.solver import Solver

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
_POST_STEPS = 3
_REFIT_STEPS = 5
# The smoothing is sought on this ladder, from its middle, and must gain this much at each rung.
_SMOOTHINGS = (1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0, 10.0, 100.0)
_WORTHWHILE = 0.98


class Run:
    """One call of a solver.

    A *search* declines gamma on all rows in the hope of an exact fit, which is its own evidence.
    A *validated* descent holds rows out, keeps the iterate that predicts them best, and then
    refits it on all rows.

    Attributes
    ----------
    best : Fit or None
        What to return if the run ends now.
    error_estimate : float
        The error to expect of `best`.
    halt : Status or None
        What cut the run short, if anything.
    """

    def __init__(
        self,
        solver: Solver,
        problem: Problem,
        start: Iterate | None,
        monitor: Monitor,
        journal: Journal,
        seed: int,
    ) -> None:
        self._solver, self._problem, self._start, self._monitor = solver, problem, start, monitor
        self._legs, self._seed = Legs(solver, monitor, journal, seed), seed
        self.best: Fit | None = None
        self.error_estimate, self._to_beat = math.inf, 0.0
        self.halt: Status | None = None

    @property
    def success(self) -> bool:
        """Whether the best fit is exact or clearly better than a constant."""
        return self.error_estimate <= EXACT or self.error_estimate < self._to_beat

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
        if self.halt is None and self._monitor.steps_left <= 0 and self.error_estimate > EXACT:
            self.halt = Status.MAX_ITER

    def _plan(self, fraction: float | None) -> None:
        solver, problem = self._solver, self._problem
        searches = list(enumerate(_SEARCH_DECLINES if solver.decline is None else [solver.decline]))
        few, automatic = problem.distinct_rows <= _FEW_ROWS, fraction is None
        if fraction is None:
            rows = problem.distinct_rows if few else problem.rows.count
            fraction = validation.automatic_fraction(rows) if solver.refit else 0.0
        # A limit on the steps is better spent on a fit that can be validated.
        if fraction == 0 or (automatic and few and self._monitor.steps_left >= 200):
            self._search(*searches.pop(0))
        if fraction > 0 and not self.success:
            self._validate(fraction)
        if fraction > 0 and not automatic:
            return
        seconds = 0.0
        for retry, decline in searches:
            # A search spans about six decades of gamma before it is decided.
            seconds += solver._seconds(problem) * math.log(1e6) / math.log(decline + 1e-9)
            doubtful = not self.success or (few and self.error_estimate > _WELL_DETERMINED)
            if doubtful and seconds <= _SEARCH_SECONDS:
                self._search(retry, decline)

    def _search(self, retry: int, decline: float) -> None:
        def offer(fit: Fit) -> None:
            if self.error_estimate == math.inf:
                self.best = fit

        problem, start = self._problem, None if retry else self._start
        if self._monitor.steps_left <= 0 or self.halt is not None:
            return
        fit = self._legs.descend(problem, None, start, decline, offer, retry=retry)
        if fit.error > EXACT:
            return
        cut = 10 * max(fit.error, TOLERANCE)
        if evidence.determines(problem, fit.iterate, problem.model.ranks_above(fit.spectra, cut)):
            self.best, self.error_estimate = fit, max(fit.error, np.finfo(float).eps)
            self._post_iterate(problem, None, cut)

    def _validate(self, fraction: float) -> None:
        if self._monitor.steps_left <= 0:
            return
        rng = np.random.default_rng(self._seed)
        training, held_out = validation.split_rows(self._problem, fraction, rng)
        self._to_beat = validation.error_to_beat(training, held_out)
        reserve = min(_REFIT_STEPS, self._monitor.steps_left // 5) * self._solver.refit
        self._descend(training, held_out, reserve)
        if training.laplacians:
            training = self._choose_smoothing(training, held_out, reserve)
        fit = self.best
        assert fit is not None
        cuts = [10 * max(fit.error, TOLERANCE)] * (fit.error <= EXACT) + [math.sqrt(fit.gamma)]
        truncated = any(self._post_iterate(training, held_out, cut, reserve) for cut in cuts)
        assert self.best is not None
        if reserve and self.error_estimate > TOLERANCE:
            problem = dataclasses.replace(self._problem, smoothing=training.smoothing)
            if truncated:
                problem = problem.with_model(problem.model.limited(self.best.ranks, fixed=True))
            self.best = self._legs.go_on("refit", problem, None, self.best, reserve)

    def _descend(self, training: Problem, held_out: Problem, reserve: int) -> bool:
        """Make a validated descent, and tell whether it clearly beats those before."""
        bar = _WORTHWHILE * self.error_estimate

        def offer(fit: Fit) -> None:
            if fit.error < bar:
                self.best, self.error_estimate = fit, fit.error

        if self._monitor.steps_left <= reserve or self.error_estimate <= EXACT:
            return False
        decline = self._solver.decline or _VALIDATED_DECLINE
        self._legs.descend(training, held_out, self._start, decline, offer, reserve=reserve)
        if self._monitor.steps_left <= reserve and self.error_estimate > EXACT:
            self.halt = Status.MAX_ITER
        return self.error_estimate < bar

    def _choose_smoothing(self, training: Problem, held_out: Problem, reserve: int) -> Problem:
        """Climb the ladder of smoothings upwards, or else downwards, while the error falls."""
        chosen, middle = training, len(_SMOOTHINGS) // 2
        for ladder in _SMOOTHINGS[middle:], _SMOOTHINGS[middle - 1 :: -1]:
            if chosen.smoothing > _SMOOTHINGS[middle]:
                break
            for rung, smoothing in enumerate(ladder):
                candidate = dataclasses.replace(training, smoothing=smoothing)
                if self._descend(candidate, held_out, reserve):
                    chosen = candidate
                elif chosen.smoothing or smoothing >= _SMOOTHINGS[middle] or rung > 0:
                    break
        return chosen

    def _post_iterate(
        self, problem: Problem, held_out: Problem | None, cut: float, reserve: int = 0
    ) -> bool:
        """Go on without the singular values below `cut`; keep the outcome if it is no worse."""
        assert self.best is not None
        model, steps = problem.model, min(_POST_STEPS, self._monitor.steps_left - reserve)
        if not self._solver.post_iteration or model.fixed or steps <= 0:
            return False
        fixed = model.limited(model.ranks_above(self.best.spectra, cut), fixed=True)
        fit = self._legs.go_on("post", problem.with_model(fixed), held_out, self.best, steps)
        if fit.error > max(self.error_estimate, TOLERANCE):
            return False
        self.best, self.error_estimate = fit, max(fit.error, min(self.error_estimate, TOLERANCE))
        return True
