"""Fit all rows on a ladder of ranks, where a network fits its own rows far better than others.

Near the limit of recovery, the held-out rows are missed: without them some slices are undetermined.
Elsewhere the smallest directions explain single rows, and hide the error that is left from the
larger ones. Either way, fewer parameters may fit all rows as well.
"""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import cast

import numpy as np

from lintree.control.control import STEPS_FOR_A_SEARCH
from lintree.problem.folds import Folds
from lintree.problem.linearisation import ROUNDING, Linearisation
from lintree.problem.model import Model
from lintree.problem.problem import TOLERANCE
from lintree.selection.descend import descend
from lintree.selection.race import Race
from lintree.selection.ranks import POLISH_STEPS, PROGRESS, at_ranks, certify, jointly
from lintree.solvers.candidate import Candidate, Fit
from lintree.solvers.ranks import LowRankSolver, problem_of, solver_of
from lintree.solvers.schedule import SETTLED, Decline
from lintree.tensors.tree_tensor import TreeTensor

#: Without a penalty, an inexact fit needs so many rows for each parameter.
ROWS_PER_PARAMETER = 3
# The held-out error must exceed a residual by this factor, and a pruned fit's guess too.
_MARGIN = 3.0
# With its root at this share of the error, and below the second, gamma cannot keep a fit inexact.
_NEGLIGIBLE, _MOST_GAMMA = 1e-4, 1e-14
# A fit is nearly exact if its settled singular values exceed its residual by this factor.
_GAP = 100.0
# Gamma goes back up to this multiple of the noise level, which frees a direction that is stuck,
# and then falls this slowly.
_REHEATING, _SLOW_DECLINE = 10.0, 1.1
# The ladder has so many rungs.
_RUNGS = 4
# Joint steps form the Jacobian, whose Gram matrix may take so many products.
_JOINT_WORK = 4e9


def _overfits(race: Race, fit: Fit) -> bool:
    """Tell whether a good network had a residual far below its error, and the ladder is open."""
    method = solver_of(fit).method
    return (
        method.settings.post_iteration
        and method.settings.refit
        and not (method.dense or race.splits.few_rows)
        and race.splits.labels is None  # the rows left out one by one would prove nothing
        and race.control.affords(_RUNGS * POLISH_STEPS + race.control.reserve)
        and _MARGIN * fit.trace["closest"][0] < fit.error
        and fit.folds.score.beats_a_constant(fit.predicted)
    )


def _all_rows(race: Race, fit: Fit) -> Folds:
    return Folds([fit.fold.with_rows(race.splits.problem.rows, None)])


def _truncated(fit: Fit, ranks: list[int]) -> Fit:
    return fit.but(iterates=[fit.fold.problem.network(fit.iterate, ranks)])


def _proves(race: Race, fit: Fit) -> bool:
    """End the race with a fit of all rows, if that reproduces them to rounding."""
    # A smooth function can be fitted to within EXACT, and yet be missed in its corners.
    if fit.residual <= TOLERANCE and certify(fit := fit.but(error=TOLERANCE), fit.fold.rows):
        race.prove(fit)
    return race.exact


def near_the_limit(race: Race, fit: Fit) -> None:
    """Seek an exact fit at the ranks that have settled, or at higher ones while they pay."""
    model, rows = race.splits.problem.model, race.splits.problem.rows.count
    # Not the best iterate, which a single held-out row in a thin slice may have chosen.
    residual, gamma, spectra = fit.trace["closest"]
    ranks = model.ranks_above(list(map(np.array, spectra)), SETTLED * gamma**0.5)
    # The spectrum of a smooth function has no gap, and no rank would make its fit exact.
    least = min(values[rank - 1] for values, rank in zip(spectra, ranks, strict=True))
    ranks, bar = model.caps if model.fixed else ranks, math.inf
    near = rows / model.dimension(ranks) < ROWS_PER_PARAMETER
    if not (near and (model.fixed or least > _GAP * residual) and _overfits(race, fit)):
        return
    for rung in _ladder(model, ranks, rows - 1):
        latest = _reheated(race, fit, rung)
        if _proves(race, latest) or latest.error > bar:
            return
        bar = PROGRESS * latest.error


def _reheated(race: Race, fit: Fit, ranks: list[int]) -> Fit:
    """Descend again on all rows with these ranks as caps, and finish with joint steps."""
    name, folds = f"ranks {ranks}", _all_rows(race, fit)
    level = solver_of(fit).method.noise_level(race.splits.problem, ranks) * fit.error**2
    candidate = fit.candidate.solved(ranks=ranks, fixed=False, noiseless=True).but(
        schedule=partial(
            Decline, factor=_SLOW_DECLINE, gamma=_REHEATING * level, max_steps=STEPS_FOR_A_SEARCH
        ),
        start=_truncated(fit, ranks),
        stage="search",
        name=name,
    )
    latest = descend(candidate, folds, race.control)
    if TOLERANCE < latest.residual < fit.error / _MARGIN:
        gamma = (_NEGLIGIBLE * latest.residual) ** 2
        latest = descend(jointly(latest, ranks, f"{name}, jointly", gamma), folds, race.control)
    return latest


def prune(race: Race, fit: Fit) -> None:
    """Replace a network that predicts well, but is not exact, by a smaller and better one."""
    ensemble = race.ensemble
    alone = ensemble.share_of(LowRankSolver) == 1
    if alone and not (fit.order or fit.fold.problem.model.fixed) and _overfits(race, fit):
        for pruned in _ever_better(race, ensemble.leader, fit.error):
            race.chosen = ensemble.replaced(ensemble.leader, pruned)
            if _proves(race, pruned):
                return


def _ever_better(race: Race, fit: Fit, error: float) -> Iterator[Fit]:
    """Yield fits at the ranks that the held-out `error` supports, then with more on each edge."""
    model, rows, folds = (
        race.splits.problem.model,
        race.splits.problem.rows.count,
        _all_rows(race, fit),
    )
    gamma, bar = min((_NEGLIGIBLE * error) ** 2, _MOST_GAMMA), error / _MARGIN
    trusted, most = model.ranks_above(fit.spectra, 2 * error), rows / ROWS_PER_PARAMETER
    if not (ladder := list(_ladder(model, trusted, most))):
        return

    def fitted(candidate: Candidate, ranks: list[int]) -> Fit:
        latest = descend(candidate, folds, race.control)
        # Generalised cross-validation.
        return latest.but(error=latest.residual / (1 - model.dimension(ranks) / rows))

    lower = fitted(at_ranks(_truncated(fit, ladder[0]), ladder[0], "rung 0", gamma), ladder[0])
    if lower.error < bar:
        yield lower
    higher = list(_ladder(model, trusted, min(most, math.sqrt(_JOINT_WORK / rows))))[1:]
    bar, start, left_out = min(bar, lower.error), fit, 0.0
    for number, ranks in enumerate(higher, 1):
        start = fitted(jointly(_truncated(start, ranks), ranks, f"rung {number}", gamma), ranks)
        # A small residual is no proof: on a function with a kink, these steps reach it with spikes
        # between the samples. Rows that are left out one by one show them.
        before = left_out or _left_out_error(lower)
        if race.control.halt or not (left_out := _left_out_error(start)) < before / 2:
            return
        if start.error < bar:
            bar = start.error
            yield start


def _left_out_error(fit: Fit) -> float:
    linearisation = Linearisation(problem_of(fit), cast(TreeTensor, fit.iterate))
    step = linearisation.solver(ROUNDING, 1e-6, 200, direct=True)(linearisation.descent())
    misses = (linearisation.misses() - linearisation.measured(step)) / linearisation.spare(ROUNDING)
    # The worst two do not count: a lone row in a corner is missed by every fit.
    return math.sqrt(np.sort(np.abs(misses) ** 2)[:-2].sum() / len(misses))


def _ladder(model: Model, lowest: list[int], most: float) -> Iterator[list[int]]:
    """Yield some ranks, and then one more on each edge, up to so many parameters."""
    rungs = (model.limited([rank + more for rank in lowest], True).caps for more in range(_RUNGS))
    distinct = map(list, dict.fromkeys(map(tuple, rungs)))
    return itertools.takewhile(lambda ranks: model.dimension(ranks) <= most, distinct)
