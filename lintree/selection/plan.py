"""The order of the stages. One that has nothing to do leaves the race as it is."""

from collections.abc import Callable
from functools import partial

from lintree.selection.race import Race
from lintree.selection.stages import (
    ladder,
    low_rank,
    operators,
    refit,
    repeat,
    samples,
    searches,
    stability,
)
from lintree.solvers.candidate import Fit

# Below this error of each variable, in its standard deviations, the data have no noise to speak of,
# and single precision could not compete.
_NOISELESS = 1e-3


def first_fit(race: Race) -> None:
    """Fit the likely winner, which is low rank but for a large picture; it judges the outliers."""
    _run(race, "picture", repeat.descend_once if race.scope.precedent else operators.as_a_picture)
    if not race.seeks_ranks:
        return
    _run(race, "search", searches.as_a_product)
    _run(race, "search", searches.search)
    if race.splits.fraction:
        _run(race, "search", searches.probe_the_gaps)
        _run(race, "validate", low_rank.validate)


def finish(race: Race) -> None:
    """Choose among all candidates and refit the choice; what is not exact then gets a last try."""
    if race.scope.precedent:
        _run(race, "refit", refit.refit)
        _run(race, "simulate", repeat.carry_the_error)
        return
    _improve(race, "near the limit", ladder.near_the_limit)
    _improve(race, "select", low_rank.centre)
    _improve(race, "select", low_rank.smooth)
    _improve(race, "select", low_rank.settle)
    _run(race, "select", _race_the_rivals)
    _improve(race, "select", low_rank.on_further_folds)
    race.control.stage("refit", partial(refit.refit, race))
    _improve(race, "prune", ladder.prune)
    _run(race, "simulate", stability.simulate_the_error)
    _run(race, "search again", searches.search_again)


def _run(race: Race, name: str, stage: Callable[[Race], None]) -> None:
    if not race.exact:
        race.control.stage(name, partial(stage, race))


def _improve(race: Race, name: str, stage: Callable[[Race, Fit], None]) -> None:
    """Run a stage that goes on from the validated fit of low rank, if there is one."""
    if fit := race.validated:
        _run(race, name, lambda race: stage(race, fit))


def _race_the_rivals(race: Race) -> None:
    splits, fit = race.splits, race.validated
    if race.seeks_ranks and (fit is None or _leaves_nothing(race, fit)):
        return
    if splits.problem.rows.sampled:
        (samples.race_on_samples if splits.dense else samples.race_the_effects)(race)
    elif splits.dense:
        operators.race_on_an_operator(race)


def _leaves_nothing(race: Race, fit: Fit) -> bool:
    """Tell whether low rank has explained all but white noise, or is all that was asked for."""
    method = race.scope.method
    by_a_network = fit.candidate.solver.name != method.name
    fine = fit.folds.score.worst(fit.predicted) <= _NOISELESS
    # An operator's rows may all follow from each other, however much they leave open.
    if by_a_network or (fine and fit.fold.rows.hide_entries):
        fine = low_rank.has_a_gap(fit) or (fine and by_a_network)
    return fine or not method.settings.refit
