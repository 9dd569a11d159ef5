"""A last try, where a network reproduces its own rows far better than held-out ones.

Its smallest directions then explain single rows. They hide the error that is left from the larger
ones, which therefore stop improving. Without them, fewer parameters may fit all rows as well.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from lintree.evidence.kinds import Exact
from lintree.problem.linearisation import ROUNDING, Linearisation
from lintree.problem.problem import TOLERANCE, Problem
from lintree.run import policy
from lintree.run.context import Run
from lintree.run.ranks import is_proven, overfitting_step
from lintree.run.record import Fit, Record
from lintree.tensors.tree_tensor import TreeTensor

#: Fits all rows at a rung of the ladder, at given ranks, from a candidate; None if it cannot.
Refit = Callable[[int, list[int], Fit], Fit | None]
# A singular value is trusted from this multiple of the held-out error on.
_TRUSTED = 2.0
# Below this error, joint steps are not worth their time.
_FINE = 3e-8
# A pruned fit that has not settled after so many sweeps never does.
_PRUNING_SWEEPS = 30
# Joint steps form the Jacobian. It may have so many entries, and its Gram matrix take so many
# products with one, two and three more ranks than are trusted.
_JACOBIAN_ENTRIES, _JOINT_WORK = 2e7, (8e9, 3e9, 3e9)


def prune(run: Run, record: Record) -> Record:
    """Replace a network that predicts well, but is not exact, by a smaller and better one."""
    problem, error = run.problem, record.evidence.error
    alone = record.share == 1 and not (problem.model.fixed or record.smoothing)
    steps = _PRUNING_SWEEPS + len(_JOINT_WORK) * policy.JOINT_STEPS
    if not (alone and run.monitor.steps_left > steps and overfitting_step(run, record)):
        return record
    gamma = (policy.NEGLIGIBLE * min(error, 1e-3)) ** 2

    def refit(rung: int, ranks: list[int], source: Fit) -> Fit | None:
        smaller = problem.limited(ranks, fixed=True)
        start = _network(source).truncate(max_rank=smaller.model.caps)
        gammas = [gamma] * (policy.JOINT_STEPS if rung else _PRUNING_SWEEPS)
        return run.descents.go_on(f"rung {rung}", smaller, None, start, gammas, joint=rung > 0)

    return best_pruned(problem, record, refit)


def best_pruned(problem: Problem, record: Record, refit: Refit) -> Record:
    """Return the record with the best fit on the ladder of ranks."""
    for pruned in _ever_better(problem, record.fit, record.evidence.error, refit):
        record = record.but(best=pruned, misses=None)
        # The held-out estimate is measured and this error a guess, so it takes a proof.
        # A smooth function can be fitted to within EXACT, and yet be missed in its corners.
        if is_proven(problem, pruned):
            record = record.but(evidence=Exact(max(pruned.error, TOLERANCE)))
    return record


def _ever_better(problem: Problem, fit: Fit, error: float, refit: Refit) -> Iterator[Fit]:
    """Yield fits at the ranks that the held-out `error` supports, then with more on each edge."""
    model, rows, bar = problem.model, problem.rows.count, error / policy.PRUNING_MARGIN
    ladder = list(_ladder(problem, model.ranks_above(fit.spectra, _TRUSTED * error)))

    def left_out_error(pruned: Fit) -> float:
        linearisation = Linearisation(problem, _network(pruned))
        step = linearisation.solver(ROUNDING, 1e-6, 200, direct=True)(linearisation.descent())
        misses = linearisation.misses() - linearisation.measured(step)
        misses /= linearisation.spare(ROUNDING)
        # The worst two do not count: a lone row in a corner is missed by every fit.
        return math.sqrt(np.sort(np.abs(misses) ** 2)[:-2].sum() / rows)

    lower, left_out = fit, 0.0
    for rung, ranks in enumerate(ladder):
        if rung and bar < _FINE:
            return
        if rung == 1 and lower.error * _decay(fit.spectra, ladder[0]) ** len(ladder[1:]) > bar:
            return
        if (pruned := refit(rung, ranks, fit if rung <= 1 else lower)) is None:
            return
        # Generalised cross-validation.
        pruned = pruned._replace(error=pruned.residual / (1 - model.dimension(ranks) / rows))
        if rung:
            if pruned.error >= bar and rung == len(ladder) - 1:
                return
            # A small residual is no proof: on a function with a kink, these steps reach it with
            # spikes between the samples. Rows that are left out one by one show them.
            before = left_out or left_out_error(lower)
            if not (left_out := left_out_error(pruned)) < before / 2:
                return
        lower = pruned
        if pruned.error < bar:
            bar = pruned.error
            yield pruned


def _decay(spectra: list[np.ndarray], ranks: list[int]) -> float:
    """Return the most that one more rank may be hoped to shrink the error, on the widest edge."""
    values, rank = spectra[int(np.argmax(ranks))], max(ranks)
    if not 1 < rank < len(values):
        return 0.0
    return min((values[rank - 1] / values[0]) ** (1 / (rank - 1)), values[rank] / values[rank - 1])


def _ladder(problem: Problem, trusted: list[int]) -> Iterator[list[int]]:
    """Yield the trusted ranks, and ever higher ones for as long as joint steps are affordable."""
    model, rows = problem.model, problem.rows.count
    limits = (min(_JACOBIAN_ENTRIES / rows, math.sqrt(w / rows)) for w in _JOINT_WORK)
    for more, most in enumerate([math.inf, *limits]):
        ranks = model.limited([rank + more for rank in trusted], fixed=True).caps
        if model.dimension(ranks) > min(most, rows / policy.ROWS_PER_PARAMETER):
            return
        yield ranks


def _network(fit: Fit) -> TreeTensor:
    assert isinstance(fit.iterate, TreeTensor)
    return fit.iterate
