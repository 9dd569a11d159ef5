"""How far the blend of a race may be from the true tensor."""

import math
from collections.abc import Callable

import numpy as np

from lintree.base.scalars import in_double, rms
from lintree.evidence.posterior import drawn_error
from lintree.selection.race import Race
from lintree.solvers.irls.relaxed import RelaxedUpdate

# A candidate's model speaks for the blend if its score is no further behind than this.
_NEAR = 0.25


def error_draw(
    race: Race, mixed: np.ndarray, blend: Callable[[], np.ndarray]
) -> tuple[np.ndarray, float] | None:
    """Return a draw of the error and the noise's size, or None if no relaxed candidate came near.

    The draw is scaled so that it misses the held-out rows as much as the predictions `mixed` do.
    The model takes its own weights for certain, so its distance from the `blend` is added.
    """
    relaxed = [e for e in race.entrants if e.trial and e.candidate.relaxed]
    best = min(relaxed, key=lambda entrant: entrant.score, default=None)
    if best is None or best.trial is None or race.run.monitor.halt:
        return None
    score, candidate, trial = race.score.first(len(mixed)), best.candidate, best.trial
    fold = race.folds[0]
    if score(best.predicted[: len(mixed)]) > score(mixed) + _NEAR:
        return None
    race.run.monitor.announce("error of the tensor")
    standard, z = fold.standard(candidate.units), in_double(trial.unknowns[0])
    irls = fold.begun(candidate, standard, z)
    assert isinstance(irls.update, RelaxedUpdate)
    irls.update.noise = fold.variances(standard, trial.noise)
    error, variance = drawn_error(irls.update, irls.weigh(z, trial.gamma), trial.gamma)
    predict = fold.predictor(candidate, standard, race.held[0])
    misses = predict(z)[0]
    noise = rms(race.held[0].weigh(np.ones(len(misses)))) * math.sqrt(variance)
    factor = rms(misses) / math.hypot(rms(predict(z + error)[0] - misses), noise)
    factor *= score.relative(mixed) / (score.relative(best.predicted[: len(mixed)]) or 1.0)
    moved = fold.tensor(candidate, standard, z + factor * error).reshape(fold.shape)
    return race.lattice.of_user(moved) - blend(), factor * noise * standard.unit
