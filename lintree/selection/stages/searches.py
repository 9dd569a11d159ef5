"""Searches for an exact fit, which is its own evidence."""

import dataclasses
import math
from functools import partial

import numpy as np

from lintree.control.control import STEPS_FOR_A_SEARCH
from lintree.operators.measurements.sampling import seen_entries
from lintree.problem.exactness import EXACT, exact_cut
from lintree.problem.null_space import MOST_PROBED, null_directions
from lintree.problem.patterns import empty_fibres
from lintree.problem.standard import AS_GIVEN
from lintree.selection.descend import descend
from lintree.selection.race import Race
from lintree.selection.ranks import certify
from lintree.selection.stages.low_rank import WELL_DETERMINED, low_rank
from lintree.solvers.candidate import Candidate, Fit
from lintree.solvers.ranks import ProductSolver, problem_of
from lintree.solvers.short_schedules import Listed
from lintree.solvers.starts.product import exact_product

# One decline for each search: the first is quick, and slower ones get nearer to the threshold.
_DECLINES = 1.2, 1.07, 1.07, 1.05, 1.03
# Gamma falls by about this factor before a search is decided.
_SEARCH_SPAN = 1e6
# Further searches may together be predicted to take this long on the reference machine.
_SEARCH_SECONDS = 12.0


def search_candidate(race: Race, retry: int = 0) -> Candidate:
    """Return the candidate that seeks an exact fit of all rows; each retry is slower."""
    candidate = low_rank(race, f"search {retry}", _DECLINES[retry]).solved(
        noiseless=True, retry=retry
    )
    return candidate.but(stage="search", start=None if retry else candidate.start)


def as_a_product(race: Race) -> None:
    """Take a product that fits peaked samples, each to its own precision."""
    problem, method = race.splits.problem, race.scope.method
    higher = problem.model.fixed and max(problem.model.caps) > 1
    if higher or problem.noise or not method.settings.refit:
        return
    if found := exact_product(problem, EXACT, np.random.default_rng(race.splits.seed)):
        candidate = search_candidate(race).but(
            solver=ProductSolver(method, [1] * len(problem.model.family), fixed=True),
            schedule=partial(Listed, gammas=[found[1] ** 2]),
            units=AS_GIVEN,
            start=problem.tensor(found[0]),
        )
        race.challenge(descend(candidate, race.splits.whole, race.control))


def search(race: Race) -> None:
    """Search once before all else, if no rows are to be held out or none may be spared."""
    splits, scope = race.splits, race.scope
    # A fit of all rows says nothing of the slices or runs that were skipped.
    scarce = splits.labels is None and (splits.few_rows or scope.method.relaxes(splits.problem))
    if not splits.fraction or (
        scarce and scope.free_split and race.control.affords(STEPS_FOR_A_SEARCH)
    ):
        race.searches = 1
        race.challenge(descend(search_candidate(race), splits.whole, race.control))


def probe_the_gaps(race: Race) -> None:
    """Where whole gaps are held out, descend against single entries too.

    The gaps may be undetermined. Gaps like them would then hide an exact fit, and spoil any other.
    """
    splits, control, problem = race.splits, race.control, race.splits.problem
    if not (
        splits.first[0].gappy
        and splits.labels is None
        and splits.layout.steps is None
        and control.affords(STEPS_FOR_A_SEARCH)
    ):
        return
    fit = descend(low_rank(race, "scattered"), splits.scattered(), control)
    # These rows are not those on which the candidates meet, so they leave it untested.
    race.low_rank, exact = fit.but(predicted=np.empty(0)), fit.error <= EXACT
    # Order tells of entries that no rank does.
    if exact or (
        control.halt is None and not splits.layout.smooth and problem.rows.count <= MOST_PROBED
    ):
        null = _null_directions(race, fit)
        if null and _fibres_are_predicted(race):
            return
        race.splits = dataclasses.replace(splits, null=null)
    if certify(fit, problem.rows):
        race.challenge(fit)


def _fibres_are_predicted(race: Race) -> bool:
    """Hold out whole fibres: each is just like a missing one, so it shows how little is open."""
    if not empty_fibres(seen_entries(race.splits.problem.operator)):
        return False
    fit = descend(low_rank(race, "fibres"), race.splits.first, race.control)
    return fit.folds.score.explains(fit.predicted) and race.challenge(fit)


def _null_directions(race: Race, fit: Fit) -> tuple:
    problem = race.splits.problem.standardised(problem_of(fit).units.standard)
    # Some held-out entries may be undetermined too, so the smaller misses tell the noise.
    noise = 2 * float(np.quantile(np.abs(fit.misses), 0.25))
    ranks = problem.model.ranks_above(fit.spectra, max(noise, exact_cut(EXACT)))
    return tuple(null_directions(problem, problem.network(fit.iterate, ranks), ranks, proven=False))


def search_again(race: Race) -> None:
    """Search ever more slowly, while the result is in doubt and that is affordable."""
    splits, scope, ensemble = race.splits, race.scope, race.ensemble
    problem, rows, own = splits.problem, splits.problem.rows, scope.method.settings.decline
    rough = splits.few_rows and not ensemble.order and race.fits[-1].error > WELL_DETERMINED
    # Among many samples, most of the array, a low rank would have shown.
    ample = rows.sampled and not splits.few_rows and 2 * rows.count > rows.operator.shape[1]
    told = problem.noise or not race.seeks_ranks or (splits.fraction and not scope.free_split)
    if (race.succeeds and not rough) or ample or told:
        return
    declines, step = (own,) if own else _DECLINES, scope.method.seconds(problem) * rows.work
    steps = math.log(_SEARCH_SPAN) / np.log1p(np.subtract(declines[race.searches :], 1) + EXACT)
    for retry in race.searches + np.flatnonzero(step * np.cumsum(steps) <= _SEARCH_SECONDS):
        if not race.exact:
            race.challenge(descend(search_candidate(race, int(retry)), splits.whole, race.control))
