"""Trials of penalties on the dense tensor, for measurements of any kind."""

import itertools
import math
from functools import partial
from typing import Any

from lintree.priors import Groups, LowRank, Smooth, TotalVariation, Window
from lintree.priors.filters import filters_among
from lintree.priors.given import allow_centring
from lintree.problem.folds import Folds
from lintree.problem.patterns import aliased_modes
from lintree.problem.standard import AS_GIVEN, Standardise
from lintree.selection import windows
from lintree.selection.race import Race
from lintree.selection.windows import Penalties
from lintree.solvers.candidate import Candidate, Fit
from lintree.solvers.penalised import OnGaps, PenalisedSolver, Relaxed
from lintree.solvers.short_schedules import ON_GAPS, RELAXED, Halving
from lintree.solvers.splitting import COLD, WARM, FindingNoise, Splitting

# Once the products of all filters come to so many multiplications, no further one is tried. In the
# relaxed form, the operator and CG count as so many for each entry.
_FILTER_WORK, _RELAXED_WORK = 1.5e9, 6000
_STOPPING = {OnGaps: ON_GAPS, Relaxed: RELAXED}


class Trials:
    """Short descents on some `folds`, from the best baseline."""

    def __init__(self, race: Race, folds: Folds) -> None:
        self.race, self.folds, self.first, self._start = race, folds, folds[0], _baseline(race)
        self.shape, self.score = self.first.shape, folds.score
        #: Whether a fit need not be relaxed, since the rows are samples of equal weight.
        self.keeps_samples = self.first.rows.sampled and self.first.rows.weights is None
        sliding = () if race.scope.prior else self.first.lattice.sliding  # a user's prior stays
        # A window spans the short modes, so it sees each pixel of a colour mosaic.
        self._aliased = aliased_modes(self.first.rows, sliding, windows.short_modes(self.shape))

    @property
    def best(self) -> Fit:
        """The best trial of IRLS so far; there must be one."""
        return min(self.by_irls, key=lambda fit: fit.score)

    @property
    def by_irls(self) -> list[Fit]:
        """All such trials so far."""
        return [fit for fit in self.race.rivals if type(fit.candidate.solver) in _STOPPING]

    @property
    def usual(self) -> type[PenalisedSolver]:
        """The solver for filters: only the gaps need be solved for, if the samples may be kept."""
        return OnGaps if self.keeps_samples else Relaxed

    def run(
        self,
        penalties: Penalties,
        units: Standardise,
        kind: type[PenalisedSolver] = Relaxed,
        start: Fit | None = None,
        noise: float | None = None,
    ) -> Fit:
        """Enter a trial of IRLS into the race; `noise` is as for `Halving`."""
        if self._aliased and filters_among(penalties) == penalties:
            # A filter cannot tell a wave from its aliases, and neither can the held-out rows.
            penalties = (*penalties, Smooth(self._aliased))
        stopping, pace = _STOPPING[kind], self._pace(penalties)
        schedule = partial(Halving, stopping=stopping, pace=pace, noise=noise)
        solver, start = kind(self.race.scope.method.settings.momentum), start or self._start
        candidate = Candidate(penalties, solver, schedule, units, start, "trial")
        return self.race.enter(candidate, self.folds)

    def split(self, penalties: Penalties, units: Standardise, start: Fit | None = None) -> Fit:
        """Enter a trial of the splitting, from the best baseline or the fit of another."""
        solver = Splitting(self.race.scope.method.settings.momentum)
        course, start = (WARM, start) if start else (COLD, self._start)
        schedule = partial(FindingNoise, gammas=course.gammas())
        candidate = Candidate(penalties, solver, schedule, units, start, "trial")
        return self.race.enter(candidate, self.folds)

    def again(self, fit: Fit, **changes: Any) -> Fit:
        """Enter a trial like an earlier one, but for some arguments of `run`; return the better."""
        same: Any = {"penalties": fit.candidate.penalties, "units": fit.units}
        other = self.run(**same | {"kind": type(fit.candidate.solver)} | changes)
        return min(fit, other, key=lambda each: each.score)

    def _pace(self, penalties: Penalties) -> list[float]:
        """Return the scores to keep up with. Only groups gain from the first steps on."""
        grouped = [fit for fit in self.by_irls if fit.has(Groups)]
        if not (grouped and any(isinstance(each, Groups) for each in penalties)):
            return []
        return min(grouped, key=lambda fit: fit.score).trace.get("scores", [])


def _baseline(race: Race) -> Fit:
    # A start that ignores some of the order would leave its mark where no row looks.
    if race.plain and race.splits.problem.rows.hide_entries:
        return race.plain
    return min(race.rivals, key=lambda fit: (not fit.simple, fit.score))


def given(trials: Trials, penalties: Penalties) -> None:
    """Try the user's penalties; their units, and whether to relax, are still chosen."""
    if not allow_centring(penalties):
        trials.run(penalties, AS_GIVEN)
        return
    fit = trials.run(penalties, Standardise(False))
    if trials.keeps_samples and all(isinstance(p, LowRank | Smooth | Window) for p in penalties):
        fit = trials.again(fit, kind=OnGaps)
    if trials.first.variables is not None:
        trials.again(fit, units=Standardise(True))


def filters(trials: Trials, ordered: tuple[int, ...]) -> None:
    """Choose the scales, then the windows under the best so far."""
    shape, first, rows = trials.shape, trials.first, trials.first.rows
    size, family = math.prod(shape), first.problem.model.family
    gaps, unknowns, overhead = 0, rows.work * size, _RELAXED_WORK
    if trials.keeps_samples:
        gaps = unknowns = rows.work * (size - rows.count)
        overhead = 0
    if not (listed := windows.filters(shape, rows.count, family, ordered, gaps)):
        return
    work = [unknowns * (windows.taps(penalties, shape) + overhead) for penalties in listed]
    best = trials.run(listed[0], Standardise(own_scales=False), trials.usual)
    if first.variables is not None:
        best, work[0] = trials.again(best, units=Standardise(own_scales=True)), 2 * work[0]
    units = best.units
    for penalties, spent in zip(listed[1:], itertools.accumulate(work), strict=False):
        if spent < _FILTER_WORK:
            best = trials.again(best, penalties=penalties, units=units)
    if first.thin and not best.order:
        # Where no window carries a slice's level along, it shrinks to its effect.
        trials.again(best, units=units._replace(centre="effects"))


def waves(trials: Trials, ordered: tuple[int, ...]) -> None:
    """Neighbours that differ much may still follow a recurrence, as sums of waves do."""
    sliding, before = trials.first.lattice.sliding, trials.race.leader()
    if set(sliding) - set(ordered):
        window = Window(windows.box(trials.shape, sliding))
        if not (fit := trials.run((window,), Standardise(False), trials.usual)).beats(before):
            trials.race.rivals.remove(fit)


def groups(trials: Trials, modes: tuple[int, ...], units: Standardise) -> None:
    """Race the shapes of groups; then the best smaller, with total variation, and that alone."""
    shape, units = trials.shape, units._replace(centre="mean")
    if not (ordered := [mode for mode in modes if mode in windows.long_modes(shape)]):
        return
    variation = TotalVariation(sorted(ordered))
    listed = windows.grouped(shape, ordered)
    if fits := [trials.run(penalties, units) for penalties in listed]:
        best = min(fits, key=lambda fit: fit.score)
        if (smaller := windows.smaller(shape, best.candidate.penalties)) not in listed:
            best = trials.again(best, penalties=smaller)
        trials.again(best, penalties=(*best.candidate.penalties, variation))
    trials.run((variation,), units)
