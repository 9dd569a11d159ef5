"""Sum the ensemble of a race, and gather the evidence that needs the race's folds."""

import dataclasses
import math

import numpy as np

from lintree.base.scalars import nonzero, squared
from lintree.evidence.choices import Choices
from lintree.evidence.network_sizes import left_out
from lintree.evidence.solution import Solution
from lintree.evidence.verdict import Basis, Verdict
from lintree.priors.penalty import Windowed
from lintree.problem.exactness import EXACT
from lintree.problem.loss import evened
from lintree.problem.score import effective_count
from lintree.selection.blend import Ensemble
from lintree.selection.race import Race
from lintree.selection.ranks import rows_are_spare
from lintree.selection.splits import ENOUGH_HELD, FEW_HELD
from lintree.solvers.candidate import Fit
from lintree.solvers.precedent import Precedent
from lintree.solvers.ranks import LowRankSolver, problem_of
from lintree.tensors.cores import norm
from lintree.tensors.tree_tensor import TreeTensor

# One row of leverage near 1 can make the left-out error absurd; it is cut to this multiple.
_MOST_LEFT_OUT = 3.0


def solution_of(race: Race) -> Solution:
    """Return the solution; after a halt, without the evidence that takes time."""
    ensemble, splits, best = race.ensemble, race.splits, race.fits[-1]
    leader = ensemble.leader
    solution = Solution(
        tensor=ensemble.tensor(),
        choices=_choices(ensemble, race),
        method=leader.candidate.solver.name,
        gamma=leader.gamma,
        spectra=leader.spectra,
        ranks=leader.ranks or [min(2, cap) for cap in splits.problem.model.caps],  # of the effects
        standard=problem_of(leader).units.standard if leader.by(LowRankSolver) else None,
        low_rank=ensemble.share_of(LowRankSolver),
        null=splits.null,
        determined=leader.candidate.solver.determines,
    )
    if race.exact:
        error = max(best.error, float(np.finfo(float).eps))
        return dataclasses.replace(solution, verdict=Verdict(Basis.EXACT, error, True))
    # Without spare rows, the held-out ones merely follow from the others.
    follows = (
        best.by(LowRankSolver)
        and best.error <= EXACT
        and (race.control.failure or not rows_are_spare(best, splits.problem.rows))
    )
    if follows or not len(ensemble.predicted):
        return solution
    solution = _with_held_out(solution, ensemble, race.rivals, race.succeeds)
    if race.expected:
        errors, noise, blown_up, _ = race.expected
        return dataclasses.replace(solution, draws=errors, noise=noise, blown_up=blown_up)
    if race.control.halt is None and _hides_its_corners(solution, leader):
        return _with_each_row_left_out(solution, leader)
    return solution


def _choices(ensemble: Ensemble, race: Race) -> Choices:
    leader, shape = ensemble.leader, ensemble.folds[0].shape
    penalties = [each for _, fit in ensemble.members for each in fit.candidate.penalties]
    sliding = {tuple(p.window) for p in penalties if isinstance(p, Windowed) and p.ordered(shape)}
    # A baseline's penalty would not bring its fit back, so the best of the others is named.
    named = min([leader, *race.fits], key=lambda fit: (fit.simple, fit is not leader, fit.score))
    return Choices(
        units=leader.fold.variables if leader.units.own_scales else None,
        link=leader.units.link,
        smooth=tuple(sorted(ensemble.order)),
        windows=tuple(sorted(sliding)),
        prior=race.scope.prior or named.candidate.penalties,
        _precedent=Precedent.of(named, race.expected.hidden if race.expected else 0.0),
    )


def _with_held_out(
    solution: Solution, ensemble: Ensemble, rivals: list[Fit], success: bool
) -> Solution:
    score, predicted, fold = ensemble.score, ensemble.predicted, ensemble.folds[0]
    errors = np.sqrt(score.by_variable(predicted))
    if len(errors) > 1:
        errors = errors[fold.lattice.observed(fold.mode)]
    solution = dataclasses.replace(
        solution,
        verdict=Verdict(Basis.HELD_OUT, score.relative(predicted), success),
        misses=evened(score.y - predicted, score.weights),
        variable_errors=errors,
    )
    baseline = min((fit for fit in rivals if fit.simple), key=lambda fit: fit.score, default=None)
    if baseline is None:
        return solution
    own, theirs = baseline.folds.score.paired(predicted, baseline.predicted)
    ratio = math.sqrt(own.sum() / (theirs.sum() or math.inf))
    return dataclasses.replace(
        solution, baseline=tuple(sorted(baseline.order)), over_baseline=ratio
    )


def _hides_its_corners(solution: Solution, fit: Fit) -> bool:
    """Tell whether held-out rows say too little of a plain network that was refitted.

    They know nothing of pruning, and mostly miss the corners in which a function's error sits.
    """
    plain = solution.low_rank == 1 and not (
        fit.validated or fit.order or solution.standard or fit.fold.gappy
    )
    squares = squared(solution.misses / nonzero(np.abs(solution.misses).max()))
    in_few_rows = effective_count(squares) < min(FEW_HELD, len(squares) / 2)
    return (
        plain
        and isinstance(fit.iterate, TreeTensor)
        and (in_few_rows or fit.candidate.stage == "post")
    )


def _with_each_row_left_out(solution: Solution, fit: Fit) -> Solution:
    problem, held = fit.fold.problem, solution.verdict.error
    # Many held-out rows tell as much, so beside them it is not worth a large factorisation.
    quick = fit.candidate.stage == "refit" and len(solution.misses) >= ENOUGH_HELD
    if (
        each := left_out(problem, problem.network(fit.iterate, fit.ranks), fit.gamma, quick)
    ) is None:
        return solution
    error = min(norm(each.misses) / math.sqrt(problem.rows.count), _MOST_LEFT_OUT * held)
    verdict = solution.verdict._replace(error=max(error, min(held, 2 * EXACT)))
    return dataclasses.replace(solution, verdict=verdict)
