"""The solver's own descents in a race. Each replaces the best fit only by a clearly better one."""

import math
import statistics

import numpy as np

from lintree.evidence.kinds import EXACT
from lintree.problem.standard import Standard
from lintree.run import policy
from lintree.run.context import Run
from lintree.run.record import Fit, Record
from lintree.selection.candidates import Descent
from lintree.selection.splits import WORTHWHILE, Split

# A sweep adds one rank at most, and a few more let the ranks settle.
_PILOT_SWEEPS = 15
# A spectrum has a gap if no value lies between these multiples of what the error could cause.
_EMPTY_BETWEEN = 3, 30
# Further splits only locate gamma, for which this decline is slow enough.
_QUICK_DECLINE = 2.2


def descended(run: Run, record: Record, candidate: Descent) -> Record:
    """Return the record after a descent."""
    if candidate.splits > 1:
        return _pooled(run, record, candidate)
    if not candidate.pilot:
        return _descended(run, record, candidate)
    piloted, low_rank = _piloted(run.on_network, record)
    if low_rank or run.monitor.halt:
        return piloted
    with run.descents.interruptible():
        record = _descended(run, record, candidate)
    # Where IRLS was cut short, a rejected pilot may still be the best so far.
    return (
        piloted if run.monitor.halt and piloted.evidence.error < record.evidence.error else record
    )


def _piloted(run: Run, record: Record) -> tuple[Record, bool]:
    """Look for low rank plus noise, which leaves nothing for other penalties to find."""
    problem, held_out, _ = run.split

    def has_gap(fit: Fit) -> bool:
        noise = fit.error * math.sqrt(run.solver.noise_level(problem, fit.ranks))
        ranks, clear = (problem.model.ranks_above(fit.spectra, k * noise) for k in _EMPTY_BETWEEN)
        return run.explains(fit) and (ranks == clear or fit.error <= EXACT)

    fit = run.descents.descend(
        "pilot",
        problem,
        held_out,
        run.start,
        policy.VALIDATED_DECLINE,
        reserve=run.reserve,
        gives_up=lambda steps, best: steps == _PILOT_SWEEPS and not has_gap(best),
    )
    return run.better(record, fit).but(on_network=True), has_gap(fit)


def _descended(before: Run, record: Record, candidate: Descent) -> Record:
    run, start = before, record.start or before.start
    if candidate.units is not None:
        training = run.splits.first.training.rows.local
        run = run.under(Standard.of(training, run.scope.variables, candidate.units))
        start = run.start
    split = run.split.smoothed(candidate.smoothing) if candidate.smoothing else run.split
    if candidate.second_start:
        rng = np.random.default_rng(run.splits.seed)
        if (other := run.solver.second_start(split.training, rng)) is None:
            return record
        split, start = split._replace(training=other[0]), other[1]
    fit = run.validated(candidate.name, split, start)
    if candidate.units is None:
        record = run.better(record, fit)
    else:
        held = run.splits.first.held_out.rows.local
        old, new = before.predicted(record.fit, held), run.predicted(fit, held)
        if run.score(new) < run.score(old) + math.log(WORTHWHILE):
            record = record.but(best=fit, evidence=run.held_out(fit.error), standard=run.standard)
    if record.best is fit:
        record = record.but(smoothing=candidate.smoothing)
    return record.but(cut_short=not (run.can_descend or record.exact))


def _pooled(run: Run, record: Record, candidate: Descent) -> Record:
    """Return the record with the root mean square error of the splits, and their median gamma."""
    fits, splits = [record.fit], list[Split]()
    with run.descents.interruptible():
        for number in range(1, candidate.splits):
            split = run.splits[number].standardised(run.standard).smoothed(record.smoothing)
            fit = run.validated(f"{candidate.name} {number}", split, run.start, _QUICK_DECLINE)
            if not run.can_descend:
                break
            fits.append(fit)
            splits.append(split)
    error = math.hypot(*(fit.error for fit in fits)) / math.sqrt(len(fits))
    return record.but(
        best=min(fits, key=lambda fit: fit.error),
        evidence=run.held_out(error, *splits),
        # One anomalous gap can pull the gamma of its split far up.
        pooled_gamma=statistics.median_low(fit.gamma for fit in fits),
        cut_short=not run.can_descend,
    )
