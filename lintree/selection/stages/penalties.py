"""Trials of penalties on the dense tensor, for measurements of any kind."""

import itertools
import math
from functools import partial
from typing import Any

import numpy as np
import scipy.special

from lintree.base.scalars import squared
from lintree.priors import Groups, LowRank, Smooth, TotalVariation, Window
from lintree.priors.given import allow_centring
from lintree.problem.folds import Folds
from lintree.problem.score import TIE
from lintree.problem.standard import AS_GIVEN, Standardise
from lintree.selection import windows
from lintree.selection.race import Race
from lintree.selection.splits import sizes_when_smooth
from lintree.selection.windows import Penalties
from lintree.solvers.candidate import Candidate, Fit
from lintree.solvers.penalised import OnGaps, PenalisedSolver, Relaxed
from lintree.solvers.short_schedules import ON_GAPS, RELAXED, Halving

# Once the products of all filters come to so many multiplications, no further one is tried. In the
# relaxed form, the operator and CG count as so many for each entry.
_FILTER_WORK, _RELAXED_WORK = 1.5e9, 6000
# A fit is tried again with these shares of its held-out variance as the noise.
_MORE_NOISE = 0.6, 0.9
# Such a fit must score within this of the others.
_LEVEL = 0.005
_STOPPING = {OnGaps: ON_GAPS, Relaxed: RELAXED}


class Trials:
    """Short descents on some `folds`, from the best baseline."""

    def __init__(self, race: Race, folds: Folds) -> None:
        self.race, self.folds, self.first, self._start = race, folds, folds[0], race.leader()
        self.shape, self.score = self.first.shape, folds.score
        #: Whether a fit need not be relaxed, since the rows are samples of equal weight.
        self.keeps_samples = self.first.rows.sampled and self.first.rows.weights is None

    @property
    def best(self) -> Fit:
        """The best trial so far; there must be one."""
        return self.race.leader(PenalisedSolver)

    @property
    def any(self) -> bool:
        """Whether there has been one."""
        return any(fit.by(PenalisedSolver) for fit in self.race.rivals)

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
        **noise: Any,
    ) -> Fit:
        """Enter a trial into the race; `noise` is as for `Halving`."""
        stopping, pace = _STOPPING[kind], self._pace(penalties)
        schedule = partial(Halving, stopping=stopping, pace=pace, **noise)
        solver, start = kind(self.race.scope.method.settings.momentum), start or self._start
        candidate = Candidate(penalties, solver, schedule, units, start, "trial", str(noise))
        return self.race.enter(candidate, self.folds)

    def again(self, fit: Fit, **changes: Any) -> Fit:
        """Enter a trial like an earlier one, but for some arguments of `run`; return the better."""
        same: Any = {"penalties": fit.candidate.penalties, "units": fit.units}
        other = self.run(**same | {"kind": type(fit.candidate.solver)} | changes)
        return min(fit, other, key=lambda each: each.score)

    def _pace(self, penalties: Penalties) -> list[float]:
        """Return the scores to keep up with. Only groups gain from the first steps on."""
        grouped = [fit for fit in self.race.rivals if _has_groups(fit.candidate.penalties)]
        if not (grouped and _has_groups(penalties)):
            return []
        return min(grouped, key=lambda fit: fit.score).trace.get("scores", [])


def _has_groups(penalties: Penalties) -> bool:
    return any(isinstance(each, Groups) for each in penalties)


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


def other_noise(trials: Trials) -> None:
    """Try the best relaxed fit with less noise and with more: its estimate confirms itself."""
    race = trials.race
    leader = min(race.rivals, key=lambda fit: (not fit.by(Relaxed), fit.score))
    near = leader.by(Relaxed) and leader.score < race.leader().score + TIE
    if not near or trials.first.problem.noise is not None:
        return
    if (best := trials.again(leader, start=leader, noise_share=0.5).score) < leader.score - TIE:
        return
    white = _robust_variance(leader.misses) * _whiteness(leader)
    for noise in [share * white for share in _MORE_NOISE if share * white > 2 * leader.noise]:
        trials.again(leader, start=leader, least_noise=noise)
        if (fit := race.rivals.pop()).score > best + _LEVEL:
            return
        # The others keep noise that this fit does not.
        race.rivals = [*(each for each in race.rivals if not each.by(Relaxed)), fit]
        best = min(best, fit.score)


def _robust_variance(misses: np.ndarray) -> float:
    parts = 1 + np.iscomplexobj(misses)
    return float(np.median(squared(misses))) * parts / scipy.special.chdtri(parts, 0.5)


def _whiteness(fit: Fit) -> float:
    """Return the share of the misses that may be noise, which does not fall as a spectrum does."""
    squares, held = fit.folds.score.squares(fit.predicted), fit.folds.held_out
    fine = np.concatenate([np.resize(sizes_when_smooth(rows), rows.count) < 1 for rows in held])
    if not 0 < fine.mean() < 1:
        return 1.0
    return min(np.median(squares[fine]) / (np.median(squares[~fine]) or math.inf), 1.0) ** 1.5
