"""Descents that seek the ranks, and that held-out rows stop."""

import itertools
import math
from functools import partial

import numpy as np

from lintree.control.control import STEPS_FOR_A_SEARCH
from lintree.priors import LowRank, Smooth
from lintree.problem.exactness import EXACT
from lintree.problem.folds import Fold, Folds
from lintree.problem.standard import AS_GIVEN, Standardise
from lintree.problem.units import as_array
from lintree.problem.variables import moments
from lintree.selection.descend import descend
from lintree.selection.race import Race
from lintree.selection.ranks import settled
from lintree.selection.splits import FEW_HELD, LARGE_ARRAY, affordable_splits
from lintree.solvers.airls.method import NetworkMethod
from lintree.solvers.airls.settings import AIRLS
from lintree.solvers.candidate import Candidate, Fit
from lintree.solvers.ranks import LowRankSolver, solver_of
from lintree.solvers.schedule import SETTLED, Decline
from lintree.tensors.tree_tensor import TreeTensor

#: Below this held-out error the rows are plainly enough, and other starts or units gain nothing.
WELL_DETERMINED = 0.04
# Momentum lets a validated descent follow its path at this decline.
_DECLINE = 1.5
# Variables whose sizes differ by this factor are scaled first, or an exact fit would miss the
# small ones.
_DROWNED = 1e3
# A sweep adds one rank at most, and a few more let the ranks settle.
_SHORT_LOOK = 15
# From a good start, so many steps show whether low rank has anything to add.
_GLANCE = 3
# A spectrum has a gap if no value lies between these multiples of what the error could cause.
_EMPTY_BETWEEN = 3, SETTLED
# A network's smoothing is sought among the powers of this step, from the -1st, so far each way.
_STEP, _RUNGS = 10.0, 4
# With fewer folds, one anomalous gap could decide gamma.
_FEWEST_FOLDS = 3


def low_rank(race: Race, name: str, decline: float = _DECLINE) -> Candidate:
    """Return the plain candidate of low rank; the user's own decline comes first."""
    scope, splits = race.scope, race.splits
    return Candidate(
        penalties=(LowRank(splits.problem.model.listed),),
        solver=LowRankSolver(scope.method),
        schedule=partial(
            Decline, factor=scope.method.settings.decline or decline, gamma=scope.gamma
        ),
        units=Standardise(
            own_scales=splits.own_units and _some_drown(splits.whole[0]), centre="nothing"
        ),
        start=scope.start,
        stage="validate",
        name=name,
    )


def _some_drown(fold: Fold) -> bool:
    _, means, variances = fold.remembered(moments, lambda: moments(fold.rows.local, fold.mode))
    sizes = np.hypot(np.abs(means), np.sqrt(variances))
    return bool(sizes.max() >= _DROWNED * sizes[sizes > 0].min(initial=math.inf))


def is_promising(race: Race, rival: Fit, plain: Fit) -> bool:
    """Tell whether a few steps from the fit of a rival do better than the plain fit."""
    start = TreeTensor.from_dense(as_array(rival.tensor), race.splits.problem.tree)
    # The share of the error that falls to one singular pair.
    gamma = rival.relative_error**2 * sum(start.shape) / rival.fold.rows.count
    schedule = partial(Decline, factor=_DECLINE, gamma=gamma, max_steps=_GLANCE)
    look = low_rank(race, "glance").but(schedule=schedule, start=start)
    return descend(look, race.splits.first, race.control).score < plain.score


def validate(race: Race) -> None:
    """Descend from the method's start; if that leaves doubt, from its less sure second one."""
    fit, fold = race.validated or _first_descent(race), race.splits.first[0]
    rng = np.random.default_rng(fold.seed)
    if fit.error > WELL_DETERMINED and (other := race.scope.method.second_start(fold.problem, rng)):
        reweighted = Folds([fold.with_rows(other[0].rows, fold.held_out)])
        candidate = low_rank(race, "second start").but(
            units=AS_GIVEN, start=fold.problem.tensor(other[1])
        )
        race.challenge(descend(candidate, reweighted, race.control))


def _first_descent(race: Race) -> Fit:
    """Give a large, thin array a short look by AIRLS first, and go on if that is promising."""
    candidate, first = low_rank(race, "validate"), race.splits.first
    if _suits_a_network(race):
        network, decline = (
            candidate.solved(method=NetworkMethod(AIRLS())),
            partial(Decline, factor=_DECLINE),
        )
        look = network.but(schedule=partial(decline, max_steps=_SHORT_LOOK), name="look")
        race.challenge(fit := descend(look, first, race.control))
        if has_a_gap(fit):
            candidate = network.but(start=fit, schedule=partial(decline, gamma=fit.gamma))
    race.challenge(fit := descend(candidate, first, race.control))
    return fit


def _suits_a_network(race: Race) -> bool:
    """Tell whether sweeps would cost far less than steps on the array, which shows no order."""
    scope, fold, problem = race.scope, race.splits.first[0], race.splits.problem
    told = scope.prior or scope.ordered or problem.limits or race.splits.own_units or fold.gappy
    return (
        scope.free_method
        and scope.method.dense
        and fold.thin
        and problem.operator.shape[1] > LARGE_ARRAY
        and len(problem.shape) > 2
        and problem.model.family == problem.tree.family
        and race.control.affords(STEPS_FOR_A_SEARCH)
        and not told
    )


def has_a_gap(fit: Fit) -> bool:
    """Tell whether a network's spectra show low rank plus white noise, and nothing else."""
    problem = fit.fold.problem
    noise = max(fit.error, EXACT) * math.sqrt(solver_of(fit).method.noise_level(problem, fit.ranks))
    ranks, clear = (problem.model.ranks_above(fit.spectra, k * noise) for k in _EMPTY_BETWEEN)
    return ranks == clear and fit.folds.score.explains(fit.predicted)


def centre(race: Race, fit: Fit) -> None:
    """Try samples in other units, where the dense tensor is no option."""
    scope, splits = race.scope, race.splits
    units = Standardise(splits.own_units, "mean" if splits.own_units else "effects")
    if not scope.free_ranks:
        units = units._replace(centre="nothing")  # offsets would add to the ranks
    free = fit.fold.rows.sampled and not splits.dense and scope.units is not None
    if free and units != fit.units and fit.folds.score.worst(fit.predicted) >= WELL_DETERMINED:
        race.challenge(
            descend(low_rank(race, "centred").but(units=units), splits.first, race.control)
        )


def smooth(race: Race, fit: Fit) -> None:
    """Walk up the ladder of a network's smoothings for as long as each is better, and then down."""
    modes, plain = tuple(race.splits.problem.smoothness.positions), low_rank(race, "")

    def wins(power: int) -> bool:
        smoothing = _STEP**power
        penalties, name = (*plain.penalties, Smooth(modes)), f"smoothing {smoothing}"
        candidate = plain.solved(smoothing=smoothing).but(
            penalties=penalties, units=fit.units, name=name
        )
        return race.challenge(descend(candidate, race.splits.first, race.control))

    def walk(powers: range) -> int:
        return len(list(itertools.takewhile(wins, powers)))

    if modes and walk(range(-1, _RUNGS - 1)) <= 1:
        # Where the first rungs are too strong, a weak smoothing may help all the same.
        wins(-2)
        walk(range(-3, -2 - _RUNGS, -1))


def settle(race: Race, fit: Fit) -> None:
    """Go on at the ranks that were found."""
    race.low_rank = settled(fit, race.control)


def on_further_folds(race: Race, fit: Fit) -> None:
    """If low rank wins alone on a fold that tells little, repeat it on several folds in step.

    That is a fold with a few large gaps, or with so few rows that a failure may be bad luck.
    """
    race.chosen = ensemble = race.ensemble
    solver, held, problem = solver_of(fit), fit.folds.held_out[0], race.splits.problem
    doubtful = not ensemble.succeeds or (solver.method.dense and held.weights is not None)
    if ensemble.share_of(LowRankSolver) == 1 and (
        fit.fold.gappy or (doubtful and held.count < FEW_HELD)
    ):
        size = problem.operator.shape[1] if solver.method.dense else problem.rows.count
        folds = race.splits.folds(max(affordable_splits(size), _FEWEST_FOLDS))
        again = low_rank(race, "folds").solved(method=solver.method, smoothing=solver.smoothing)
        pooled = descend(
            again.but(penalties=fit.candidate.penalties, units=fit.units), folds, race.control
        )
        if pooled.finished:
            race.low_rank = settled(pooled, race.control)
            race.chosen = None
