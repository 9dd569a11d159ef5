"""Mix the entrants of a race and the solver's fit, as the held-out rows favour."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from lintree.base.scalars import rms
from lintree.evidence.kinds import HeldOut
from lintree.operators.dense.patches import Patches
from lintree.priors.given import ordered_by, windows_of
from lintree.problem.loss import evened
from lintree.problem.standard import Standardise
from lintree.run.policy import EXPLAINS
from lintree.run.record import Blend, Record
from lintree.selection import splits
from lintree.selection.candidates import Baseline
from lintree.selection.folds import Part
from lintree.selection.race import Entrant, Race
from lintree.selection.scores import Score
from lintree.selection.sensitivity import error_draws, models
from lintree.selection.splits import WORTHWHILE
from lintree.tensors.formats import outer_product

# With less than this share in the blend, a fit is not worth a full refit.
_WORTH_A_REFIT = 0.2


def blended(race: Race, solver: np.ndarray | None) -> Record:
    """Return the record with the blend; the `solver`'s predictions stand unless clearly beaten."""
    run, record, score, baseline = race.run, race.record, race.score, race.leader(Baseline)
    scope = run.scope
    order = _order(race, race.leader()) if race.folds[0].hides_entries else set()
    shares = _shares(race, order)
    mixed = _mixed(race, shares)
    share, rivals = float(solver is not None), any(_eligible(race, e) for e in race.entrants)
    if solver is not None and scope.free_ranks and rivals:
        share = _solver_share(score.first(len(solver)), solver, mixed[: len(solver)], bool(order))
    if solver is not None and share:
        score, mixed = score.first(len(solver)), share * solver + (1 - share) * mixed[: len(solver)]
    error, squares = score.relative(mixed), score.squares(mixed).sum()
    constant = score.squares(score.constant)
    simple = score.squares(baseline.predicted[: len(mixed)]).sum()
    bar = splits.margin(constant.sum(), constant @ constant, len(mixed))
    to_beat = error * bar * math.sqrt(constant.sum() / squares) if squares else math.inf
    if share == 1 and record.standard is None:
        error = record.evidence.error
    errors = np.sqrt(score.by_variable(mixed))
    if scope.variables is not None:
        errors = errors[race.lattice.observed(scope.variables)]
    blend = Blend(
        share,
        None,
        HeldOut(error, min(to_beat, bar)),
        record.evidence,
        baseline.candidate.modes,
        math.sqrt(squares / simple) if simple else 1.0,
        errors,
    )
    tensor = race.whole.mixture(_parts(race, shares)) if share < 1 and race.dense else None
    if drawn := error_draws(race, mixed, functools.partial(_whole, race, share, tensor)):
        blend = blend._replace(draws=drawn[0], noise=drawn[1])
        # Rows that cannot be spared may hold nearly all of the tensor, and the rest be erratic.
        if run.splits.vital is not None and rms(drawn[0]) < EXPLAINS * race.folds[0].guess.y.std():
            blend = blend._replace(evidence=HeldOut(error, math.inf))
    if share < 1:
        blend = _with_entrants(race, shares, tensor, blend)
    cut_short = record.cut_short or not run.can_descend
    return record.but(
        blend=blend, misses=evened(score.y - mixed, score.weights), cut_short=cut_short
    )


def _shares(race: Race, order: set[int]) -> np.ndarray:
    """Return each entrant's share of each variable.

    A fit that ignores some of the leader's `order` lets noise into the operator's kernel, where no
    held-out row sees it. It gets a share only if the blend clearly gains.
    """
    score, baseline = race.score, race.leader(Baseline)
    numbers = [k for k, each in enumerate(race.entrants) if race.dense and _eligible(race, each)]
    shares = _mixture(race, numbers or [race.number(baseline)])
    using = [k for k in numbers if order <= _order(race, race.entrants[k])]
    if 0 < len(using) < len(numbers):
        plausible = _mixture(race, using)
        if not score.clearly_better(_mixed(race, shares), _mixed(race, plausible)):
            shares = plausible
    # Windows sink to the mean in gaps that are longer than the held-out ones.
    interpolates = race.run.scope.automatic and not race.folds[0].hides_entries
    tie = score(_mixed(race, shares)) > baseline.score + math.log(WORTHWHILE)
    if tie and interpolates and baseline.candidate.modes:
        return _mixture(race, [race.number(baseline)])
    return shares


def _eligible(race: Race, entrant: Entrant) -> bool:
    """Leave out what the user did not ask for, and what keeps noise that another fit does not."""
    if entrant.relaxed:
        return entrant.least_noise == max(each.least_noise for each in race.entrants)
    return race.run.scope.automatic or not entrant.simple


def _mixture(race: Race, numbers: list[int]) -> np.ndarray:
    shares = np.zeros((len(race.score.moments.counts), len(race.entrants)))
    predictions = [race.entrants[k].predicted for k in numbers]
    shares[:, numbers] = race.score.mixture(predictions) if len(numbers) > 1 else 1
    return shares


def _mixed(race: Race, shares: np.ndarray) -> np.ndarray:
    predictions = np.array([entrant.predicted for entrant in race.entrants])
    return np.einsum("ir,ri->i", shares[race.score.variable], predictions)


def _whole(race: Race, share: float, entrants: np.ndarray | None) -> np.ndarray:
    """Return the blend in the user's shape, with the solver's part as it is before its refit."""
    run, parts = race.run, []
    if entrants is not None:
        parts.append((1 - share) * race.lattice.of_user(entrants))
    if share:
        network = run.scope.layout.expand(run.problem.tensor(race.record.fit.iterate))
        parts.append(share / run.problem.units.scale * network.to_dense())
    return functools.reduce(np.add, parts)


def _solver_share(score: Score, solver: np.ndarray, others: np.ndarray, ordered: bool) -> float:
    """Return the share of the solver's fit, which has met only the first split."""
    shares = np.linspace(0, 1, 11)
    scores = [score(share * solver + (1 - share) * others) for share in shares]
    best = float(shares[np.argmin(scores)])
    # Where an operator hides an `ordered` tensor, a tie may hide a much larger error of low rank.
    if ordered and not score.clearly_better(best * solver + (1 - best) * others, others):
        return 0.0
    if min(scores) >= scores[-1] + math.log(1.0 if ordered else WORTHWHILE):
        return 1.0
    return best if best >= _WORTH_A_REFIT else 0.0


def _with_entrants(
    race: Race, shares: np.ndarray, tensor: np.ndarray | None, blend: Blend
) -> Blend:
    """Return the blend with the entrants' part: their `tensor`, or else the effects."""
    problem, shape = race.run.splits.problem, race.lattice.shape
    leader = race.entrants[int(shares.sum(axis=0).argmax())]
    blend = blend._replace(ranks=[min(2, cap) for cap in problem.model.caps])  # those of effects
    if tensor is None:
        zero = outer_product([np.zeros(size) for size in problem.shape], problem.tree)
        standard = race.whole.standard(Standardise(leader.candidate.own_scales, "effects"))
        return blend._replace(rest=(1 - blend.share) * standard.restored(zero))
    members = [race.entrants[k] for k in np.flatnonzero(shares.any(axis=0))]
    windows = {window for each in members for window in windows_of(each.penalties, shape)}
    blend = blend._replace(
        rest=race.lattice.of_user(np.multiply(tensor, 1 - blend.share, out=tensor)),
        smooth=sorted(set().union(*(_order(race, each) for each in members))),
        windows=sorted(window for window in windows if Patches(shape, window).slid),
    )
    if not (tried := [e for e in race.entrants if not e.simple]):
        return blend
    if leader.simple:
        return blend._replace(prior=min(tried, key=lambda e: e.score).penalties)
    candidate, trial = leader.candidate, leader.trial
    return blend._replace(
        ranks=(trial and trial.ranks) or (race.record.best or blend).ranks,
        link=candidate.units.link,
        prior=candidate.penalties,
        units=race.folds[0].variables if candidate.units.own_scales else None,
    )


def _order(race: Race, entrant: Entrant) -> set[int]:
    """Return the modes whose order an entrant uses."""
    if entrant.simple:
        return set(entrant.candidate.modes)
    return ordered_by(entrant.penalties, race.lattice.shape)


def _parts(race: Race, shares: np.ndarray) -> Iterator[Part]:
    """Refit the entrants that have a share, the largest first."""
    scope, lattice = race.run.scope, race.lattice
    sizes = [-1 if k == scope.variables else 1 for k in range(len(lattice.shape))]
    for number in set(np.flatnonzero(~shares.any(axis=0)).tolist()) - set(models(race)):
        race.release(number)
    means, refitted = shares.mean(axis=0), list[tuple]()
    for number in np.argsort(-means, stable=True)[: np.count_nonzero(means)].tolist():
        entrant = race.entrants[number]
        # A slow refit is for the large parts, and once for each choice of penalties and units.
        kind = entrant.penalties, entrant.relaxed, entrant.trial and entrant.candidate.units
        brief = means[number] < 0.6 * means.max() or kind in refitted
        refitted.append(kind)
        yield entrant.candidate, shares[:, number].reshape(sizes), _refitted(race, number, brief)
        if number not in models(race):
            race.release(number)


def _refitted(race: Race, number: int, brief: bool) -> np.ndarray:
    scope, tensor = race.run.scope, race.refitted(number, brief).reshape(race.lattice.shape)
    for unused in set(scope.ordered * scope.automatic) - _order(race, race.entrants[number]):
        tensor = race.lattice.bridged(tensor, unused)
    return tensor
