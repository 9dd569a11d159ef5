"""The stages of a run, shared by all solvers."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from lintree.solvers import evidence, pruning, validation
from lintree.solvers.fit import Fit
from lintree.solvers.journal import Journal
from lintree.solvers.legs import Legs
from lintree.solvers.monitor import HaltError, Monitor
from lintree.solvers.problem import Problem
from lintree.solvers.result import Status
from lintree.solvers.schedule import TOLERANCE
from lintree.solvers.solver import Solver
from lintree.solvers.validation import Split
from lintree.tensors.tree_tensor import TreeTensor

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
_POST_STEPS = 12
_REFIT_STEPS, _REFIT_DECLINE, _REFIT_ANEW_STEPS = 5, 1.35, 250
# The smoothing is sought on this ladder, from its middle, and must gain this much at each rung.
_STRONGER, _WEAKER = (0.1, 1.0, 10.0, 100.0), (1e-2, 1e-3, 1e-4, 1e-5)
_WORTHWHILE = 0.98
# A few large gaps tell little, so their error is pooled with that of further splits.
_MORE_SPLITS, _SPLITS_SECONDS = (2, 9), 10.0
_QUICK_DECLINE, _QUICK_STEPS = 2.2, 20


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
        start: TreeTensor | None,
        monitor: Monitor,
        journal: Journal,
        seed: int,
    ) -> None:
        self._solver, self._problem, self._start, self._monitor = solver, problem, start, monitor
        self._legs, self._seed = Legs(solver, monitor, journal, seed), seed
        self._reserve = 0  # steps kept back for the refit
        self._smoothing, self._first_plan = 0.0, journal.plan == 1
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
            if not (few or self._first_plan):
                self._prune()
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
        split = validation.split_rows(self._problem, fraction, rng)
        self._to_beat = validation.error_to_beat(split)
        self._reserve = min(_REFIT_STEPS, self._monitor.steps_left // 5) * self._solver.refit
        self._compete(split, self._start)
        self._start_again(split)
        plain, self._smoothing = self.best, self._choose_smoothing(split)
        if split.gappy and self.error_estimate > EXACT:
            fits, confirmed = self._cross_validate(fraction, rng)
            if not confirmed:
                self.best, self._smoothing = plain, 0.0
            self._finish_pooled(fits)
        else:
            self._finish(split)

    def _start_again(self, split: Split) -> None:
        """Try the solver's second start. It reaches further, but the first is the surer one."""
        if self._first_plan or self.halt or self.error_estimate <= _WELL_DETERMINED:
            return
        if found := self._solver._second_start(split.training, np.random.default_rng(self._seed)):
            self._compete(split._replace(training=found[0]), found[1])

    def _finish_pooled(self, others: list[Fit]) -> None:
        """Estimate and refit from the fits on several splits."""
        assert self.best is not None
        self.error_estimate, gamma = validation.typical(fits := [self.best, *others])
        self.best = min(fits, key=lambda fit: fit.error)
        # A dense iterate keeps its guesses for the held-out gaps, which can trap the refit.
        anew = isinstance(self.best.iterate, np.ndarray) and not self._smoothing
        self._refit(self._problem, gamma, anew)

    def _finish(self, split: Split) -> None:
        """Post-iterate and refit the best fit on one split."""
        fit = self.best
        assert fit is not None
        cuts = [10 * max(fit.error, TOLERANCE)] * (fit.error <= EXACT) + [math.sqrt(fit.gamma)]
        problem = self._problem
        if any(self._post_iterate(*split.smoothed(self._smoothing)[:2], cut) for cut in cuts):
            assert self.best is not None
            problem = problem.with_model(problem.model.limited(self.best.ranks, fixed=True))
        self._refit(problem, fit.gamma)
        if self.error_estimate <= EXACT and problem.model.hierarchical:
            ranks = problem.model.ranks_above(fit.spectra, cuts[0])
            if not evidence.has_spare_rows(problem, problem.model.dimension(ranks)):
                # The held-out rows followed from the others, so they proved nothing.
                self.error_estimate = math.inf

    def _prune(self) -> None:
        """Replace a network that predicts well, but is not exact, by a smaller and better one."""
        solver, problem, fit = self._solver, self._problem, self.best
        wanted = solver.post_iteration and solver.refit and not problem.model.fixed
        if not (wanted and self.success and self.error_estimate > EXACT) or self._smoothing:
            return
        assert fit is not None
        if isinstance(fit.iterate, np.ndarray) or self._monitor.steps_left <= pruning.STEPS:
            return
        if pruning.MARGIN * min(s.residual for s in self._monitor.history) > self.error_estimate:
            return
        for found in pruning.pruned_fits(self._legs, problem, fit, self.error_estimate):
            self.best = found
            # The held-out estimate is measured and this error a guess, so it takes a proof.
            # A smooth function can be fitted to within EXACT, and yet be missed in its corners.
            exact = found.residual <= TOLERANCE
            if exact and evidence.determines(problem, found.iterate, found.ranks):
                self.error_estimate = max(found.error, TOLERANCE)

    def _cross_validate(self, fraction: float, rng: np.random.Generator) -> tuple[list[Fit], bool]:
        """Return the fits of quick descents on more splits, and whether the smoothing holds up."""
        smoothing = self._smoothing
        affordable = _SPLITS_SECONDS / (_QUICK_STEPS * self._solver._seconds(self._problem))
        fits: dict[float, list[Fit]] = {0.0: [], smoothing: []}
        for _ in range(int(np.clip(affordable, *_MORE_SPLITS))):
            split = validation.split_rows(self._problem, fraction, rng)
            for strength, found in fits.items():
                fit = self._descend(
                    split.smoothed(strength), self._start, _QUICK_DECLINE, lambda _: None
                )
                if fit is not None and self.halt is None:
                    found.append(fit)
        pairs = zip(fits[smoothing], fits[0.0], strict=False)
        confirmed = sum(mine.error > plain.error for mine, plain in pairs) <= len(fits[0.0]) // 5
        return fits[smoothing if confirmed else 0.0], confirmed

    def _descend(
        self, split: Split, start: TreeTensor | None, decline: float, offer: Callable[[Fit], None]
    ) -> Fit | None:
        """Make a validated descent, unless the steps have run out or the fit is exact already."""
        if self._monitor.steps_left <= self._reserve or self.error_estimate <= EXACT:
            return None
        decline = self._solver.decline or decline
        fit = self._legs.descend(*split[:2], start, decline, offer, reserve=self._reserve)
        if self._monitor.steps_left <= self._reserve and fit.error > EXACT:
            self.halt = Status.MAX_ITER
        return fit

    def _compete(self, split: Split, start: TreeTensor | None) -> bool:
        """Descend, and keep the outcome if it clearly beats the best so far."""
        before, bar = (self.best, self.error_estimate), _WORTHWHILE * self.error_estimate

        def offer(fit: Fit) -> None:
            self.best, self.error_estimate = (fit, fit.error) if fit.error < bar else before

        self._descend(split, start, _VALIDATED_DECLINE, offer)
        return self.error_estimate < bar

    def _choose_smoothing(self, split: Split) -> float:
        """Climb the ladder upwards, or else downwards, for as long as the error falls."""
        chosen = 0.0
        for ladder in (_STRONGER, _WEAKER) if self._problem.laplacians else ():
            if chosen > _STRONGER[0]:
                break
            for smoothing in ladder:
                if self._compete(split.smoothed(smoothing), self._start):
                    chosen = smoothing
                # Where the first rungs are too strong, a weak smoothing may help all the same.
                elif chosen or smoothing != _WEAKER[0]:
                    break
        return chosen

    def _refit(self, problem: Problem, gamma: float, anew: bool = False) -> None:
        """Go on from the best fit on all rows, or start `anew`, down to `gamma`."""
        assert self.best is not None
        steps, self._reserve = self._reserve, 0
        if not steps or self.error_estimate <= TOLERANCE:
            return
        anew = anew and self._monitor.steps_left > _REFIT_ANEW_STEPS
        top = self._monitor.history[0].gamma if anew else self.best.gamma
        gammas = [gamma] * steps
        while gammas[0] * _REFIT_DECLINE < top:
            gammas.insert(0, gammas[0] * _REFIT_DECLINE)
        problem = dataclasses.replace(problem, smoothing=self._smoothing)
        start = None if anew else self.best.iterate
        self.best = self._legs.go_on(
            "refit", problem, None, start, gammas[: self._monitor.steps_left]
        )

    def _post_iterate(self, problem: Problem, held_out: Problem | None, cut: float) -> bool:
        """Go on without the singular values below `cut`; keep the outcome if it is no worse."""
        assert self.best is not None
        model, steps = problem.model, min(_POST_STEPS, self._monitor.steps_left - self._reserve)
        if not self._solver.post_iteration or model.fixed or steps <= 0:
            return False
        fixed = model.limited(model.ranks_above(self.best.spectra, cut), fixed=True)
        gammas = [self.best.gamma] * steps
        fit = self._legs.go_on(
            "post", problem.with_model(fixed), held_out, self.best.iterate, gammas
        )
        if fit.error > max(self.error_estimate, TOLERANCE):
            return False
        self.best, self.error_estimate = fit, max(fit.error, min(self.error_estimate, TOLERANCE))
        return True
