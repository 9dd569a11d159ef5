"""Descents that hold rows out, and keep the iterate which predicts them best."""

import math
import statistics

import numpy as np

from lintree.run import policy
from lintree.run.context import Run
from lintree.run.record import Candidate, Record
from lintree.run.splits import Split


def validate(run: Run, record: Record) -> Record:
    """Descend once, unless that is done or a search has succeeded."""
    if run.splits.fraction == 0 or record.exact or record.validated:
        return record
    return run.compete(record, "validate", run.split, record.start or run.start)


def start_again(run: Run, record: Record) -> Record:
    """Try the solver's second start. It reaches further, but the first is the surer one."""
    lost = record.validated and record.evidence.error > policy.WELL_DETERMINED
    if not (lost and run.can_descend):
        return record
    found = run.solver.second_start(run.split.training, np.random.default_rng(run.splits.seed))
    if found is None:
        return record
    return run.compete(record, "second start", run.split._replace(training=found[0]), found[1])


def note_misses(run: Run, record: Record) -> Record:
    """Keep the held-out misses, before a refit takes those rows in."""
    if not record.validated or record.exact:
        return record
    held = run.splits.first.held_out.rows.local
    return record.but(misses=held.y - run.problem.predicted(record.fit.iterate, held))


def pool(run: Run, record: Record) -> Record:
    """Let further splits speak, if the first held out a few large gaps or failed on a few rows."""
    if not (record.validated and record.share == 1) or record.exact:
        return record
    success = (record.blend or record).evidence.success
    if not run.split.gappy and (success or run.split.held_out.rows.count >= policy.FEW_HELD):
        return record
    plain, smooth, others = _on_more_splits(run, record.smoothing)
    worse = sum(mine.error > other.error for mine, other in zip(smooth, plain, strict=False))
    if worse > len(plain) // 5:
        record, fits = record.but(smoothing=0.0), plain
    else:
        fits = [record.fit, *smooth]
    error = math.hypot(*(fit.error for fit in fits)) / math.sqrt(len(fits))
    return record.but(
        best=min(fits, key=lambda fit: fit.error),
        evidence=run.held_out(error, *others),
        # One anomalous gap can pull the gamma of its split far up.
        pooled_gamma=statistics.median_low(fit.gamma for fit in fits),
        cut_short=not run.can_descend,
    )


def choose_smoothing(run: Run, record: Record) -> Record:
    """Climb the ladder upwards, or else downwards, for as long as the error falls."""
    if not record.validated or run.scope.trials:
        return record
    for ladder in (policy.STRONGER, policy.WEAKER) if run.problem.prior.positions else ():
        if record.smoothing > policy.STRONGER[0]:
            break
        for smoothing in ladder:
            before, split = record.best, run.split.smoothed(smoothing)
            record = run.compete(record, f"smoothing {smoothing}", split, run.start)
            if record.best is not before:
                record = record.but(smoothing=smoothing)
            # Where the first rungs are too strong, a weak smoothing may help all the same.
            elif record.smoothing or smoothing != policy.WEAKER[0]:
                break
    return record


def _on_more_splits(
    run: Run, smoothing: float
) -> tuple[list[Candidate], list[Candidate], list[Split]]:
    """Return the outcomes of quick descents without the smoothing and with it, and the splits."""
    affordable = policy.SPLITS_SECONDS / (policy.QUICK_STEPS * run.solver.seconds(run.problem))
    fits: dict[float, list[Candidate]] = {0.0: [], smoothing: []}
    splits = []
    for number in range(1, 1 + int(np.clip(affordable, *policy.MORE_SPLITS))):
        splits.append(split := run.splits[number].standardised(run.standard))
        for multiple, found in fits.items():
            if run.can_descend:
                name, smoothed = f"split {number} at {multiple}", split.smoothed(multiple)
                fit = run.validated(name, smoothed, run.start, policy.QUICK_DECLINE)
                found += [fit] * run.can_descend
    return fits[0.0], fits[smoothing], splits[: len(fits[0.0])]
