"""The rivals of low rank for samples, with the candidates that only they allow."""

import math

from lintree.operators.dense.patches import spanning
from lintree.priors import Groups, Smooth
from lintree.priors.given import allow_centring
from lintree.problem.folds import Folds
from lintree.problem.lattice import Lattice
from lintree.problem.patterns import are_concentrated
from lintree.problem.standard import Standardise
from lintree.selection.race import Race
from lintree.selection.splits import LARGE_ARRAY, affordable_splits
from lintree.selection.stages import noise, penalties, pictures
from lintree.selection.stages.penalties import Trials
from lintree.selection.windows import Penalties
from lintree.solvers.candidate import Candidate, Solver
from lintree.solvers.fills import Effects, Interpolation, RowGroups
from lintree.solvers.mixture import most_groups
from lintree.solvers.penalised import Relaxed
from lintree.solvers.short_schedules import Listed
from lintree.solvers.tikhonov import smooth_fit


def _enter_effects(race: Race, solver: Solver, folds: Folds) -> None:
    for own_scales in (False, True)[: 1 + (race.splits.variables is not None)]:
        race.enter(Candidate((), solver, Listed, Standardise(own_scales, "effects")), folds)


def race_the_effects(race: Race) -> None:
    """Enter the one baseline that needs no dense tensor, in the units that suit it best."""
    if are_concentrated(race.splits.problem.rows):
        return  # it would spread the samples' level over all of the tensor
    _enter_effects(race, Effects(), race.splits.first)
    race.rivals = [race.leader()]


def race_on_samples(race: Race) -> None:
    """Race the baselines, and then penalties on the dense tensor."""
    trials = after_the_baselines(race)
    if race.scope.prior:
        _given(trials, race.scope.prior)
    else:
        _automatic(trials)
    noise.allow_for_it(trials)


def after_the_baselines(race: Race) -> Trials:
    """Enter those, and return the trials that start from the best."""
    scope, lattice = race.scope, _lattice(race)
    count = affordable_splits(math.prod(lattice.shape))
    folds = Folds(fold.on(lattice) for fold in race.splits.folds(count))
    _enter_effects(race, Interpolation(), folds)
    for mode in scope.ordered[:2]:
        units = Standardise(True, "effects")
        race.enter(Candidate((Smooth(mode),), Interpolation(mode), Listed, units), folds)
    if (
        len(lattice.sliding) > 1
        and _affords_all_entries(race, lattice)
        and not (race.splits.own_units or scope.prior)
    ):
        plain = race.enter(smooth_fit(lattice.sliding, adapts=True), folds)
        race.plain = plain if len(scope.ordered) > 1 else None
    return Trials(race, folds)


def _affords_all_entries(race: Race, lattice: Lattice) -> bool:
    """Tell whether to try the candidates that solve for every entry, and not for the gaps alone."""
    return race.scope.picture or math.prod(lattice.shape) <= LARGE_ARRAY


def _lattice(race: Race) -> Lattice:
    scope, layout, fit = race.scope, race.splits.layout, race.validated
    if scope.prior:  # the user's penalty sees every slice
        return Lattice.of(layout, tuple(range(len(layout.shape))))
    modes = set(scope.ordered)
    # Where samples show no order and low rank does well, windows are not worth their time.
    if not (fit and fit.folds.score.explains(fit.predicted)):
        modes.update(scope.unordered)
    return Lattice.of(layout, tuple(sorted(modes)), scope.ordered)


def _given(trials: Trials, prior: Penalties) -> None:
    penalties.given(trials, prior)
    if allow_centring(prior):
        _links(trials)
        _row_groups(trials, prior)


def _automatic(trials: Trials) -> None:
    scope, problem = trials.race.scope, trials.first.problem
    penalties.filters(trials, scope.ordered)
    if trials.by_irls:
        _links(trials)
    penalties.waves(trials, scope.ordered)
    if not trials.by_irls:
        return
    best = trials.best
    if not best.order:
        _row_groups(trials, None)
    if pictures.is_large(trials.shape, scope.ordered):
        pictures.split_in_groups(trials, scope.ordered, best.units)
        if pictures.is_settled(trials, scope.ordered):
            return
    if trials.keeps_samples and not _affords_all_entries(trials.race, trials.first.lattice):
        return
    if trials.keeps_samples and (problem.limits or problem.noise or best.order):
        # A window sees through the noise of the samples only if it may move them.
        trials.again(best, kind=Relaxed, start=best)
    penalties.groups(trials, scope.ordered, best.units)


def _links(trials: Trials) -> None:
    """Roots and logarithms are not linear, so only samples can take them."""
    free = trials.keeps_samples and trials.race.scope.units is not None
    best, root = trials.best, trials.best.units._replace(link="root")
    if (
        free
        and trials.first.standard(root).linked.any()
        and trials.again(best, units=root) is not best
    ):
        trials.again(best, units=root._replace(link="log"))


def _row_groups(trials: Trials, asked: Penalties | None) -> None:
    """Try groups of a table's rows, since one covariance cannot describe clusters."""
    shape, first, mode = trials.shape, trials.first, trials.first.variables
    if mode is None and len(shape) == 2:
        mode = shape.index(min(shape))
    if mode is None or not trials.keeps_samples or first.rows.dtype.kind == "c":
        return
    groups = (Groups(spanning(shape, [mode])),)
    if asked in (None, groups) and most_groups(
        math.prod(shape) // shape[mode], shape[mode], first.rows.count
    ):
        link = trials.best.units.link
        for units in dict.fromkeys([Standardise(True, link=link), Standardise(True)]):
            trials.race.enter(Candidate(groups, RowGroups(mode), Listed, units), trials.folds)
