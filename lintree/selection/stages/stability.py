"""Simulate the error of the blend, and let the plain smooth fit win where that is the stabler."""

import numpy as np

from lintree.base.scalars import TINY, compacted, rms
from lintree.priors import Sparse
from lintree.priors.total_variation import mean_step
from lintree.problem.units import as_array
from lintree.selection.blend import Ensemble
from lintree.selection.outcome import Outcome
from lintree.selection.race import Expected, Race
from lintree.selection.simulation import Simulation, StandIn
from lintree.selection.stages.low_rank import has_a_gap
from lintree.selection.stages.refit import best_model, refit
from lintree.solvers.arrays import array_of, gram_of
from lintree.solvers.candidate import Fit
from lintree.solvers.ranks import LowRankSolver
from lintree.tensors.cores import norm

# A model speaks for the blend if its score is no further behind than this.
_NEAR = 0.25
# A fit is suspect if it has this multiple of the plain fit's total variation.
_ROUGH = 1.6
# Spikes are rough by nature, and stand if they have this share of the plain fit's simulated error.
_FOR_SPIKES = 0.8
# The operator hardly sees what it passes with less than this share of its mean square gain.
_HARDLY_SEEN = 0.3
# A fit has blown up if it adds this multiple of the detail that its method can regain.
_BLOWN_UP = 4
# The smooth fit of a texture may be this many times further off than that of its stand-in.
_UNDERSTATED = 2.5


def simulate_the_error(race: Race) -> None:
    """Find the error to expect, unless the fit is of plainly low rank or nothing models it."""
    ensemble, model = race.ensemble, best_model(race.rivals)
    low_rank = ensemble.share_of(LowRankSolver) == 1 and race.validated
    if model is None or (low_rank and has_a_gap(low_rank)):
        return
    plain, fold = race.plain, model.fold
    near = ensemble.folds.score.lead(ensemble.predicted, model.predicted) <= _NEAR
    # Behind an operator, a blend may lead by far and yet have the model's error where no row looks.
    speaks = near or not (fold.rows.sampled or (low_rank and _is_small(low_rank)))
    if not (speaks or plain):
        return
    x = fold.lattice.of_lattice(as_array(ensemble.tensor())).ravel() / fold.problem.units.scale
    x = compacted(x)  # the simulation needs the memory
    baseline = plain or _baseline_of(model)
    simulation = StandIn(x, (plain or model).order, model, race).simulate(baseline)
    if not (plain and _gives_way(race, x, model, plain, simulation)) and speaks:
        outcome = simulation.baseline if ensemble.leader.simple else simulation.model
        race.expected = _expected(outcome, race, blown_up=False)


def _is_small(network: Fit) -> bool:
    """Tell whether a fit of low rank owes its lead to that, and not just to fitting closely."""
    problem = network.fold.problem
    return problem.model.dimension(network.ranks) < problem.rows.count


def _gives_way(race: Race, x: np.ndarray, model: Fit, plain: Fit, simulation: Simulation) -> bool:
    """Put the plain fit in the place of an unstable blend `x`, and tell whether it was."""
    ahead = race.ensemble.score.is_ahead(race.ensemble.predicted, plain.predicted)
    # The plain fit weighs counts alike, so it takes their fit's place only if that has blown up.
    keeps_its_place = ahead or plain.fold.problem.counts
    outcome, blown_up = simulation.baseline, False
    if _is_suspect(x, model, plain, simulation):
        # The stand-in for a fit that has blown up would be no likeness of the tensor.
        smooth = array_of(plain)
        own = StandIn(smooth, plain.order, model, race).simulate_only(plain)
        harmless = max(_BLOWN_UP * simulation.regained, _UNDERSTATED) * own.size
        if blown_up := rms(x - smooth) > harmless:
            outcome = own
    if not blown_up and (keeps_its_place or (simulation.helps and race.ensemble.succeeds)):
        return False
    race.chosen, warns = Ensemble.of(plain), ahead and not plain.fold.rows.sampled
    race.expected = _expected(outcome, race, blown_up=warns)
    refit(race)
    return True


def _baseline_of(fit: Fit) -> Fit:
    return _baseline_of(start) if isinstance(start := fit.candidate.start, Fit) else fit


def _is_suspect(x: np.ndarray, model: Fit, plain: Fit, simulation: Simulation) -> bool:
    """Tell whether a flat fit is far rougher than the plain one, in ways that it cannot know."""
    fold, smooth = plain.fold, array_of(plain)
    operator, detail = fold.rows.weighted[0], x - smooth
    usual_gain = gram_of(fold, operator, fold.rows.weights is None).column_square
    own, least = (mean_step(each.reshape(fold.shape), plain.order) for each in (x, smooth))
    roughness = own / (least + TINY)
    # The rougher a fit is, the better its method must recover a stand-in that is as rough.
    share = _FOR_SPIKES if model.has(Sparse) else 1 / max(roughness, 1)
    return (
        roughness > _ROUGH
        and simulation.model.size > share * simulation.baseline.size
        and norm(operator.matvec(detail)) ** 2 < _HARDLY_SEEN * usual_gain * norm(detail) ** 2
    )


def _expected(outcome: Outcome, race: Race, blown_up: bool) -> Expected:
    # The simulation has met the rows of the first fold alone, but the others are like them.
    ensemble, problem = race.ensemble, race.splits.problem
    x, scale = as_array(ensemble.tensor()), problem.units.scale
    dissent = np.mean([rms((as_array(fit.tensor) - x) / scale) for fit in race.contenders])
    errors = outcome.corrected(ensemble.misses, float(dissent), problem.rows.sampled)
    miss = rms(ensemble.misses) + TINY
    # Noise makes up no more of the real misses than of the simulated ones.
    noise = problem.noise or outcome.noise * miss / max(outcome.miss, miss)
    return Expected(scale * errors, scale * noise, blown_up, hidden=rms(errors[0]) / miss)
