"""Refit at the ranks that a descent has found, and see what that proves."""

import dataclasses
import math

import numpy as np

from lintree.data.result import Step
from lintree.evidence import exactness
from lintree.evidence.kinds import EXACT, Exact, NoEvidence
from lintree.problem.problem import TOLERANCE, Problem
from lintree.run import policy
from lintree.run.context import Run
from lintree.run.record import Fit, Record

# A post-iteration converges within so many steps, or not at all.
_POST_STEPS = 12


def post_iterate(run: Run, record: Record) -> Record:
    """Drop the singular values below the error, or else those below the root of gamma."""
    if not record.validated or (run.split.gappy and not record.exact):
        return record
    fit, split = record.fit, run.split.smoothed(record.smoothing)
    cuts = [exactness.exact_cut(fit.error)] * record.exact + [math.sqrt(fit.gamma)]
    for number, cut in enumerate(cuts):
        if not record.ranks_settled:
            record = _settled(run, record, f"post {number}", *split[:2], cut)
    return record


def _settled(
    run: Run, record: Record, name: str, problem: Problem, held_out: Problem | None, cut: float
) -> Record:
    """Go on without the singular values below `cut`; keep the outcome unless it is worse."""
    model, fit, error = problem.model, record.fit, record.evidence.error
    steps = min(_POST_STEPS, run.monitor.steps_left - run.reserve * (held_out is not None))
    if not run.solver.settings.post_iteration or model.fixed or steps <= 0:
        return record
    fixed = problem.limited(model.ranks_above(fit.spectra, cut), fixed=True)
    latest = run.descents.go_on(name, fixed, held_out, fit.iterate, [fit.gamma] * steps)
    # With unequal weights few rows count, and the least of many errors on them is partly luck.
    luck = 0.0
    if held_out and run.solver.dense and held_out.rows.weights is not None and not record.exact:
        luck = (2 * held_out.rows.count) ** -0.5
    if latest is None or latest.error > max((1 + luck) * error, problem.tolerance):
        return record
    assert not isinstance(record.evidence, NoEvidence)
    error = max(latest.error, min(error, problem.tolerance))
    evidence = dataclasses.replace(record.evidence, error=error)
    return record.but(best=latest, evidence=evidence, ranks_settled=True)


def judged(run: Run, record: Record, latest: Fit, name: str) -> Record:
    """Take a fit that is exact beyond chance, and any other if there is nothing better."""
    problem = dataclasses.replace(run.problem, noiseless=True)
    ranks = latest.exact_ranks(problem.model, latest.error)
    exact = latest.error <= EXACT and exactness.beyond_chance(problem, latest.iterate, ranks)
    if exact and problem.model.dimension(ranks) >= problem.operator.shape[1]:
        # Rows that fix every entry fix it with their noise, which may be known or be amplified.
        exact = not (run.scope.noise or run.solver.relaxes(problem))
    if exact:
        evidence = Exact(max(latest.error, np.finfo(float).eps))
        record = record.but(best=latest, evidence=evidence, blend=None)
        return _settled(run, record, name, problem, None, exactness.exact_cut(latest.error))
    return record.but(best=latest) if isinstance(record.evidence, NoEvidence) else record


def overfitting_step(run: Run, record: Record) -> Step | None:
    """Return a network's step of least residual, if that is far below a good held-out error."""
    settings = run.solver.settings
    wanted = settings.post_iteration and settings.refit and not (run.solver.dense or run.few_rows)
    steps = [step for step in run.monitor.history if step.stage != "trial"]
    if not (wanted and record.validated and record.evidence.success and steps):
        return None
    step = min(steps, key=lambda step: step.residual)
    return step if policy.PRUNING_MARGIN * step.residual < record.evidence.error else None


def is_proven(problem: Problem, fit: Fit | None) -> bool:
    """Tell whether a fit reproduces all rows to rounding, and with fewer parameters."""
    if fit is None or fit.residual > TOLERANCE:
        return False
    return exactness.beyond_chance(problem, fit.iterate, fit.ranks)
