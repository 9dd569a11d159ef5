"""From the best iterate on the training rows to the result."""

import math

import numpy as np

from lintree.evidence import exactness
from lintree.evidence.kinds import EXACT, Exact, HeldOut, NoEvidence
from lintree.evidence.network_sizes import left_out
from lintree.run.context import Run
from lintree.run.record import Record
from lintree.selection import splits
from lintree.tensors.cores import norm

# Held-out misses whose squares lie in fewer rows than this have missed the rare corners.
_ENOUGH_MISSES = 100
# One row of leverage near 1 can make the left-out error absurd; it is cut to this multiple.
_MOST_LEFT_OUT = 3.0


def refit(run: Run, record: Record) -> Record:
    """Fit all rows at the chosen gamma, since the held-out ones only choose."""
    return certified(run, _refitted(run, record))


def _refitted(run: Run, record: Record) -> Record:
    steps = min(run.reserve, run.monitor.steps_left)
    if (
        not (record.validated and record.share and steps)
        or record.evidence.error <= run.problem.tolerance
    ):
        return record
    fit, problem = (
        record.fit,
        run.problem.with_smoothness(run.problem.smoothness.smoothed(record.smoothing)),
    )
    if record.ranks_settled:
        problem = problem.limited(fit.ranks, fixed=True)
    gammas = [record.pooled_gamma or fit.gamma] * steps
    latest = run.descents.go_on("refit", problem, None, fit.iterate, gammas, refit=True)
    return record.but(best=latest or fit)


def certified(run: Run, record: Record) -> Record:
    """Call a fit exact whose held-out rows are, unless they merely follow from the others."""
    if not (record.validated and record.exact):
        return record
    model, error = run.problem.model, record.evidence.error
    ranks = record.fit.exact_ranks(model, error)
    independent = not model.hierarchical or exactness.has_spare_rows(
        run.problem, model.dimension(ranks)
    )
    return record.but(evidence=Exact(error) if independent else NoEvidence())


def estimate(run: Run, record: Record) -> Record:
    """Leave out each row of a network's fit in turn, where held-out rows tell too little.

    That is so after pruning, and if the error sits in corners, which they mostly miss.
    """
    alone = record.share == 1 and run.reserve and not (record.smoothing or run.solver.dense)
    if not (alone and isinstance(record.evidence, HeldOut)) or run.monitor.halt:
        return record
    if (misses := record.misses) is not None:
        squares = np.abs(misses / (np.abs(misses).max(initial=0) or 1.0)) ** 2
        enough = min(_ENOUGH_MISSES, len(misses) / 2)
        if run.split.gappy or splits.effective_count(squares.sum(), squares @ squares) >= enough:
            return record
    network = run.problem.network(record.fit.iterate, record.fit.ranks)
    # Many held-out rows tell as much, so beside them it is not worth a large factorisation.
    quick = misses is not None and len(misses) >= splits.ENOUGH_HELD
    if (latest := left_out(run.problem, network, record.fit.gamma, quick)) is None:
        return record
    size = math.hypot(*run.problem.rows.parts(lambda r: norm(r.weighted[1]))) or 1.0
    held = record.evidence.error
    error = min(norm(latest.misses) / size, _MOST_LEFT_OUT * held)
    # An estimate does not overturn the verdict of the rows that were really held out.
    to_beat = record.evidence.to_beat * error / held
    return record.but(evidence=HeldOut(max(error, min(held, 2 * EXACT)), to_beat))
