"""Give the held-out rows back to the members of the blend."""

import functools
from functools import partial

import numpy as np

from lintree.control.control import Control
from lintree.problem.folds import Fold, Folds
from lintree.selection.descend import descend
from lintree.selection.race import Race
from lintree.solvers.candidate import Candidate, Fit
from lintree.solvers.penalised import OnGaps, Relaxed
from lintree.solvers.short_schedules import Listed
from lintree.solvers.splitting import Splitting, gammas_for

# A quick decline leaves the iterate behind its path where much is unknown. There the refit goes
# back up in gamma, and comes down so slowly.
_SLOW_STEPS, _SLOW_DECLINE = 16, 1.35
# That is worth its time for members with this part of the largest share.
_LARGE_SHARE = 0.6
# A refit is dropped if it misses its own rows by this multiple of the held-out error.
_ASTRAY = 1.1


def best_model(rivals: list[Fit]) -> Fit | None:
    """Return the best of the fits that model the noise too."""
    return min((fit for fit in rivals if fit.by(Relaxed)), key=lambda fit: fit.score, default=None)


def refit(race: Race) -> None:
    """Fit each member to all rows at its own gamma, since the held-out ones only choose."""
    race.chosen = ensemble = race.ensemble
    needed = [best_model(race.rivals), race.plain, *(member.fit for member in ensemble.members)]
    race.rivals = [fit if fit in needed else fit.but(iterates=[]) for fit in race.rivals]

    @functools.cache
    def all_rows(fold: Fold) -> Folds:
        return Folds([fold.with_rows(race.splits.problem.rows, None)])

    if not (ensemble.leader.validated and race.control.reserve):
        return
    largest = ensemble.members[0].shares.mean()
    for shares, fit in ensemble.members:
        if fit.error <= fit.fold.problem.tolerance and race.exact:
            return
        gammas = _gammas(fit, shares.mean() >= _LARGE_SHARE * largest, race.control)
        whole = descend(_refit_of(fit, gammas), all_rows(fit.fold), race.control)
        # It may have been cut on its way down, or a tiny gamma may have led it away from the rows.
        if whole.gamma <= fit.gamma and whole.misfit <= _ASTRAY * max(fit.error, fit.misfit):
            race.chosen = race.chosen.replaced(fit, whole)


def _gammas(fit: Fit, large: bool, control: Control) -> list[float]:
    """Return those of the refit of a member, which may have a `large` share."""
    lags = large if fit.by(Relaxed) else fit.by(OnGaps) and fit.fold.thin
    steps = _SLOW_STEPS if control.affords(_SLOW_STEPS) else control.reserve
    if fit.by(Splitting):  # at its last gamma, new rows would hardly move it
        return gammas_for(steps, warm=True)
    if lags and steps == _SLOW_STEPS:
        return (fit.gamma * _SLOW_DECLINE ** np.arange(steps)[::-1]).tolist()
    return [fit.gamma] * control.reserve


def _refit_of(fit: Fit, gammas: list[float]) -> Candidate:
    if fit.candidate.stage is None:
        return fit.candidate
    schedule = partial(Listed, gammas=gammas, noise=fit.noise)
    return fit.candidate.but(schedule=schedule, start=fit, stage="refit", name="refit")
