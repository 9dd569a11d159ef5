"""Descents that hold rows out, and keep the iterate which predicts them best."""

import numpy as np

from lintree.run import policy, splits
from lintree.run.context import Run
from lintree.run.evidence import HeldOut
from lintree.run.record import Candidate, Record


def validate(run: Run, record: Record) -> Record:
    """Descend once, unless a search has succeeded."""
    if run.fraction == 0 or record.exact:
        return record
    return run.compete(record, "validate", run.split, record.start or run.start)


def start_again(run: Run, record: Record) -> Record:
    """Try the solver's second start. It reaches further, but the first is the surer one."""
    lost = isinstance(record.evidence, HeldOut) and record.evidence.error > policy.WELL_DETERMINED
    if not (lost and run.can_descend):
        return record
    found = run.solver.second_start(run.split.training, np.random.default_rng(run.seed))
    if found is None:
        return record
    return run.compete(record, "second start", run.split._replace(training=found[0]), found[1])


def choose_prior(run: Run, record: Record) -> Record:
    """Choose the smoothing; where the held-out rows are a few large gaps, on several splits."""
    if not isinstance(record.evidence, HeldOut):
        return record
    chosen = _climb(run, record)
    if chosen.exact or not run.split.gappy:
        return chosen
    plain, smooth = _on_more_splits(run, chosen.smoothing)
    losses = sum(mine.error > other.error for mine, other in zip(smooth, plain, strict=False))
    record, others = (chosen, smooth) if losses <= len(plain) // 5 else (record, plain)
    error, gamma = splits.typical(fits := [record.fit, *others])
    best = min(fits, key=lambda fit: fit.error)
    return record.but(
        best=best, evidence=run.held_out(error), pooled_gamma=gamma, cut_short=not run.can_descend
    )


def _climb(run: Run, record: Record) -> Record:
    """Climb the ladder upwards, or else downwards, for as long as the error falls."""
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


def _on_more_splits(run: Run, smoothing: float) -> tuple[list[Candidate], list[Candidate]]:
    """Return the outcomes of quick descents without the smoothing, and with it."""
    affordable = policy.SPLITS_SECONDS / (policy.QUICK_STEPS * run.solver.seconds(run.problem))
    fits: dict[float, list[Candidate]] = {0.0: [], smoothing: []}
    for number in range(1, 1 + int(np.clip(affordable, *policy.MORE_SPLITS))):
        split = run.another_split(number)
        for multiple, found in fits.items():
            if run.can_descend:
                name, smoothed = f"split {number} at {multiple}", split.smoothed(multiple)
                fit = run.validated(name, smoothed, run.start, policy.QUICK_DECLINE)
                found += [fit] * run.can_descend
    return fits[0.0], fits[smoothing]
