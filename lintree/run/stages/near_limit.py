"""Seek an exact fit of all rows, where a network has nearly as many parameters as there are rows.

So near the limit, the held-out rows are missed: without them some slices are undetermined, which
keeps the held-out error and gamma up. And sweeps crawl there, where joint steps take a few.
"""

import math

from lintree.evidence.kinds import Exact
from lintree.problem.problem import TOLERANCE
from lintree.run import policy
from lintree.run.context import Run
from lintree.run.ranks import is_proven, overfitting_step
from lintree.run.record import Fit, Record
from lintree.solvers.schedule import SETTLED

# A fit is nearly exact if its settled singular values exceed its residual by this factor.
_GAP = 100.0
# Gamma goes back up to this multiple of the noise level, which frees a direction that is stuck,
# and then falls this slowly.
_REHEATING, _SLOW_DECLINE = 10.0, 1.1
# One rank more is tried only if the last brought the error below this share.
_RANK_GAIN = 0.7


def fit_exactly(run: Run, record: Record) -> Record:
    """Fit all rows at the ranks that have settled, and take the fit if it is exact."""
    model, rows = run.problem.model, run.problem.rows.count
    # Not the best iterate, which a single held-out row in a thin slice may have chosen.
    if record.exact or (step := overfitting_step(run, record)) is None:
        return record
    spectra = list(step.singular_values.values())
    ranks = model.caps if model.fixed else model.ranks_above(spectra, SETTLED * step.gamma**0.5)
    # The spectrum of a smooth function has no such gap, and no rank would make its fit exact.
    least = (values[rank - 1] for values, rank in zip(spectra, ranks, strict=True))
    nearly_exact = model.fixed or min(least) > _GAP * step.residual
    few_rows = 1 < rows / model.dimension(ranks) < policy.ROWS_PER_PARAMETER
    if not (nearly_exact and few_rows):
        return record
    bar = math.inf
    while not is_proven(run.problem, fit := _fit(run, record, ranks)):
        more = model.limited([rank + 1 for rank in ranks], fixed=True).caps
        if fit is None or fit.error > bar or more == ranks or model.dimension(more) >= rows:
            return record
        ranks, bar = more, _RANK_GAIN * fit.error
    if not model.fixed and bar == math.inf and min(ranks) > 1:
        # One rank may have gone into a spike between the samples.
        fewer = _fit(run, record, [rank - 1 for rank in ranks])
        fit = fewer if is_proven(run.problem, fewer) else fit
    return record.but(best=fit, evidence=Exact(TOLERANCE))


def _fit(run: Run, record: Record, ranks: list[int]) -> Fit | None:
    """Descend again with these ranks as caps, and finish with joint steps; None without steps."""
    problem, error, name = run.problem, record.evidence.error, f"ranks {ranks}"
    reserve = run.monitor.steps_left - policy.STEPS_FOR_A_SEARCH
    if reserve <= policy.JOINT_STEPS + run.reserve:
        return None
    capped, fixed = problem.limited(ranks, fixed=False), problem.limited(ranks, fixed=True)
    gamma = _REHEATING * run.solver.noise_level(problem, ranks) * error**2
    start = record.fit._replace(iterate=problem.network(record.fit.iterate, ranks), gamma=gamma)
    fit = run.descents.descend(name, capped, None, start, _SLOW_DECLINE, reserve=reserve)
    if not TOLERANCE < fit.residual < error / policy.PRUNING_MARGIN:
        return fit
    gammas = [(policy.NEGLIGIBLE * fit.residual) ** 2] * policy.JOINT_STEPS
    return run.descents.go_on(f"{name}, jointly", fixed, None, fit.iterate, gammas, joint=True)
