"""The stages that hold rows out, and keep what predicts them best."""

import math
import statistics

import numpy as np

from lintree.problem.loss import evened
from lintree.run.context import Run
from lintree.run.record import Fit, Record
from lintree.run.stages.finish import post_iterate
from lintree.selection import proposals
from lintree.selection.blend import blended
from lintree.selection.race import Race
from lintree.selection.scores import Score
from lintree.selection.splits import Split

# Below this error of each variable, in its standard deviations, the data have no noise to speak of,
# and single precision could not compete.
_NOISELESS = 1e-3
# A few large gaps tell little, so between so many further splits are made, in so many seconds.
_MORE_SPLITS, _SPLITS_SECONDS = (2, 9), 10.0
# With fewer held-out rows than this, a failure may be the luck of the split.
_FEW_HELD = 100
# Further splits only locate gamma, for which this decline and about so many steps are enough.
_QUICK_DECLINE, _QUICK_STEPS = 2.2, 20


def validate(run: Run, record: Record) -> Record:
    """Descend, unless a search has succeeded."""
    if run.splits.fraction == 0 or not run.scope.seeks_ranks:
        return record
    return Race(run, record).admit(proposals.starts).record


def select(run: Run, record: Record) -> Record:
    """Race the solver's variants, then the other candidates, and blend them."""
    record = Race(run, record).admit(proposals.variants).record
    record = post_iterate(run := run.after(record), record)
    scope, predicted = run.scope, None
    if record.exact or (scope.seeks_ranks and not record.validated):
        return record
    training, held = (part.rows.local for part in run.splits.first[:2])
    if scope.seeks_ranks:
        predicted = run.predicted(record.fit, held)
        if scope.limits:
            # The solver knows no limits, so its fit is judged as it will be cut.
            tensor = run.problem.tensor(record.fit.iterate)
            cut = np.clip(tensor.to_dense(), *scope.limits) / run.problem.units.scale
            predicted = held.operator.matvec(cut.ravel())
        record = record.but(misses=evened(held.y - predicted, held.weights))
        if not (scope.baselines and held.y.any()) or run.monitor.halt:
            return _pooled(run, record)
    score = Score.of([held], training, scope.variables, False)
    noisy = predicted is None or score.worst(predicted) > _NOISELESS
    dense = scope.dense and noisy and not record.on_network
    if not (dense or training.sampled):
        return _pooled(run, record)
    # Where samples show no order and low rank does well, windows are not worth their time.
    poor = (
        predicted is None or score.unexplained(predicted) > proposals.POOR or not training.sampled
    )
    sliding = tuple(sorted({*scope.ordered, *scope.unordered * poor})) if dense else ()
    if dense and not scope.automatic and training.sampled:
        sliding = tuple(range(len(run.problem.shape)))  # the user's penalty sees every slice
    race = Race(run, record, dense, sliding).admit(proposals.alternatives)
    if predicted is None and not any(entrant.trial for entrant in race.entrants):
        raise KeyboardInterrupt  # before the first iterate
    return _pooled(run, blended(race, predicted))


def _pooled(run: Run, record: Record) -> Record:
    """Let further splits speak, if the first held out a few large gaps, or few rows that count.

    On a few rows of equal weight, that is worth its time only after a failure.
    """
    if record.share < 1:
        return record
    held = run.split.held_out.rows
    doubtful = not (record.blend or record).evidence.success
    doubtful |= run.solver.dense and held.weights is not None
    if not (run.split.gappy or (doubtful and held.count < _FEW_HELD)):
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


def _on_more_splits(run: Run, smoothing: float) -> tuple[list[Fit], list[Fit], list[Split]]:
    """Return the outcomes of quick descents without the smoothing and with it, and the splits."""
    affordable = _SPLITS_SECONDS / (_QUICK_STEPS * run.solver.seconds(run.problem))
    fits: dict[float, list[Fit]] = {0.0: [], smoothing: []}
    splits = []
    for number in range(1, 1 + int(np.clip(affordable, *_MORE_SPLITS))):
        splits.append(split := run.splits[number].standardised(run.standard))
        for multiple, listed in fits.items():
            if run.can_descend:
                name, smoothed = f"split {number} at {multiple}", split.smoothed(multiple)
                fit = run.validated(name, smoothed, run.start, _QUICK_DECLINE)
                listed += [fit] * run.can_descend
    return fits[0.0], fits[smoothing], splits[: len(fits[0.0])]
