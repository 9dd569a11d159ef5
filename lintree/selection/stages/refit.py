"""Give the held-out rows back to the members of the blend."""

import dataclasses
import functools
from functools import partial

from lintree.problem.folds import Fold, Folds
from lintree.selection.descend import descend
from lintree.selection.race import Race
from lintree.solvers.arrays import ArraySolver
from lintree.solvers.candidate import Candidate, Fit
from lintree.solvers.penalised import Relaxed
from lintree.solvers.repeats import on_all_rows
from lintree.solvers.short_schedules import Listed

# A slow refit is worth its time for members with this part of the largest share.
_LARGE_SHARE = 0.6
# A refit is dropped if it misses its own rows by this multiple of the held-out error.
_ASTRAY = 1.1


def best_model(rivals: list[Fit]) -> Fit | None:
    """Return the best of the fits that model the noise too."""
    return min((fit for fit in rivals if fit.by(Relaxed)), key=lambda fit: fit.score, default=None)


def refit(race: Race) -> None:
    """Fit each member to all rows at its own gamma, since the held-out ones only choose."""
    race.chosen = ensemble = race.ensemble
    members = [member.fit for member in ensemble.members]
    needed = [best_model(race.rivals), race.plain, *race.contenders, *members]
    race.rivals = [fit if fit in needed else fit.but(iterates=[]) for fit in race.rivals]

    @functools.cache
    def all_rows(fold: Fold, new_units: bool) -> Folds:
        whole = fold.with_rows(race.splits.problem.rows, None)
        return Folds([dataclasses.replace(whole, guess=whole.rows) if new_units else whole])

    if not (ensemble.leader.validated and race.control.reserve):
        return
    largest = ensemble.members[0].shares.mean()
    for shares, fit in ensemble.members:
        if fit.error <= fit.fold.problem.tolerance and race.exact:
            return
        large = shares.mean() >= _LARGE_SHARE * largest
        gammas = on_all_rows(fit, large, race.control.steps_left, race.control.reserve)
        folds = all_rows(fit.fold, _takes_new_units(fit))
        whole = descend(_refit_of(fit, gammas), folds, race.control)
        # It may have been cut on its way down, or a tiny gamma may have led it away from the rows.
        if whole.gamma <= fit.gamma and whole.misfit <= _ASTRAY * max(fit.error, fit.misfit):
            race.chosen = race.chosen.replaced(fit, whole)


def _takes_new_units(fit: Fit) -> bool:
    """Tell whether each variable is scaled anew, as it may be constant except where held out.

    A common scale stays, since gamma and the noise refer to it. A network is bound to its units.
    """
    return fit.units.own_scales and fit.fold.rows.sampled and fit.by(ArraySolver)


def _refit_of(fit: Fit, gammas: list[float]) -> Candidate:
    if fit.candidate.stage is None:
        return fit.candidate
    schedule = partial(Listed, gammas=gammas, noise=fit.noise)
    name = "refit in new units" if _takes_new_units(fit) else "refit"
    return fit.candidate.but(schedule=schedule, start=fit, stage="refit", name=name)
