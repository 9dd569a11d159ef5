"""Descents that hold rows out, and keep the iterate which predicts them best."""

import numpy as np

from lintree.run import policy, splits
from lintree.run.context import Run
from lintree.run.record import Candidate, Record


def validate(run: Run, record: Record) -> Record:
    """Descend once, unless a search has succeeded."""
    if run.splits.fraction == 0 or record.exact:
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


def pool(run: Run, record: Record) -> Record:
    """Where the held-out rows are a few large gaps, let further splits confirm the choices."""
    if not (record.validated and record.share == 1 and run.split.gappy) or record.exact:
        return record
    plain, smooth = _on_more_splits(run, record.smoothing)
    if (
        sum(mine.error > other.error for mine, other in zip(smooth, plain, strict=False))
        > len(plain) // 5
    ):
        record, fits = record.but(smoothing=0.0), plain
    else:
        fits = [record.fit, *smooth]
    error, gamma = splits.typical(fits)
    best = min(fits, key=lambda fit: fit.error)
    return record.but(
        best=best, evidence=run.held_out(error), pooled_gamma=gamma, cut_short=not run.can_descend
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


def _on_more_splits(run: Run, smoothing: float) -> tuple[list[Candidate], list[Candidate]]:
    """Return the outcomes of quick descents without the smoothing, and with it."""
    affordable = policy.SPLITS_SECONDS / (policy.QUICK_STEPS * run.solver.seconds(run.problem))
    fits: dict[float, list[Candidate]] = {0.0: [], smoothing: []}
    for number in range(1, 1 + int(np.clip(affordable, *policy.MORE_SPLITS))):
        split = run.splits[number].standardised(run.standard)
        for multiple, found in fits.items():
            if run.can_descend:
                name, smoothed = f"split {number} at {multiple}", split.smoothed(multiple)
                fit = run.validated(name, smoothed, run.start, policy.QUICK_DECLINE)
                found += [fit] * run.can_descend
    return fits[0.0], fits[smoothing]
