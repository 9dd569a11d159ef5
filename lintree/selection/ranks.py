"""Fits at the ranks that a descent has found, and what they prove."""

import math
from functools import partial

from lintree.control.control import Control
from lintree.problem import exactness
from lintree.problem.exactness import EXACT
from lintree.problem.rows import Rows
from lintree.problem.score import TIE
from lintree.selection.descend import descend
from lintree.solvers.candidate import Candidate, Fit
from lintree.solvers.ranks import JointSolver, problem_of, solver_of
from lintree.solvers.short_schedules import Polish
from lintree.tensors.cores import norm

#: At fixed ranks, a fit that has not settled after so many steps never does.
POLISH_STEPS = 15
#: A sweep, or one more rank, must bring the error below this share.
PROGRESS = 0.7


def exact_ranks(fit: Fit) -> list[int]:
    """Return a fit's ranks without the singular values that are only its rounding error."""
    return fit.fold.problem.model.ranks_above(fit.spectra, exactness.exact_cut(fit.error))


def rows_are_spare(fit: Fit, rows: Rows) -> bool:
    """Tell whether all `rows` outnumber a fit's parameters, so that not any values would fit."""
    problem = fit.fold.problem.with_rows(rows)
    # Off a tree the parameters can hardly be counted, and held-out rows must vouch.
    vouched = fit.validated and not problem.model.hierarchical
    return vouched or exactness.beyond_chance(problem, fit.iterate, exact_ranks(fit))


def certify(fit: Fit, rows: Rows) -> bool:
    """Tell whether a fit of low rank is exact beyond chance, and within the limits."""
    if fit.error > EXACT or not rows_are_spare(fit, rows):
        return False
    problem = problem_of(fit)
    if problem.limits is not None:
        entries = problem.tensor(fit.iterate).to_dense() / problem.units.scale
        if norm(problem.confined(entries) - entries) > EXACT * norm(entries):
            return False
    if fit.validated or problem.model.dimension(exact_ranks(fit)) < problem.operator.shape[1]:
        return True
    # Rows that fix every entry fix it with their noise, unless further rows check them.
    checked = problem.entries_given or rows.count > problem.operator.shape[1]
    return checked and not (problem.noise or solver_of(fit).method.relaxes(problem))


def at_ranks(fit: Fit, ranks: list[int], name: str, gamma: float) -> Candidate:
    """Return the candidate that goes on from a fit at fixed ranks, for as long as that pays."""
    schedule = partial(Polish, gammas=[gamma] * POLISH_STEPS, progress=PROGRESS, patience=1)
    candidate = fit.candidate.solved(ranks=ranks, fixed=True)
    return candidate.but(schedule=schedule, start=fit, stage="post", name=name)


def jointly(fit: Fit, ranks: list[int], name: str, gamma: float) -> Candidate:
    """Return that with Gauss-Newton steps, for the narrow valleys in which sweeps crawl."""
    candidate = at_ranks(fit, ranks, name, gamma)
    schedule = partial(Polish, gammas=[gamma] * POLISH_STEPS, progress=0.9, patience=3)
    return candidate.but(solver=JointSolver(**vars(candidate.solver)), schedule=schedule)


def settled(fit: Fit, control: Control) -> Fit:
    """Drop the singular values that a fit's error accounts for, unless that does harm."""
    problem, solver = fit.fold.problem, solver_of(fit)
    if problem.model.fixed or solver.fixed or not solver.method.settings.post_iteration:
        return fit
    cut = exactness.exact_cut(fit.error) if fit.error <= EXACT else math.sqrt(fit.gamma)
    ranks = problem.model.ranks_above(fit.spectra, cut)
    latest = descend(at_ranks(fit, ranks, "post", fit.gamma), fit.folds, control)
    if latest.error > max((1 + TIE) * fit.error, problem.tolerance):
        return fit
    return latest.but(error=max(latest.error, min(fit.error, problem.tolerance)), trace=fit.trace)
