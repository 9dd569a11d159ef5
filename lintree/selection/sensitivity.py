"""How far the blend of a race may be from the true tensor."""

import itertools
import math
from collections.abc import Callable
from typing import cast

import numpy as np

from lintree.base.scalars import in_double, rms, unrelated_rng
from lintree.evidence.passband import missing_detail
from lintree.evidence.posterior import drawn_error
from lintree.selection.race import Entrant, Race
from lintree.selection.trials import Trial
from lintree.solvers.irls.relaxed import RelaxedUpdate

# A candidate's model speaks for the blend if its score is no further behind than this.
_NEAR = 0.25


def models(race: Race) -> list[int]:
    """Return the numbers of the entrants from which errors may be drawn."""
    relaxed = (number for number, entrant in enumerate(race.entrants) if entrant.relaxed)
    return sorted(relaxed, key=lambda number: race.entrants[number].score)[:2]


def error_draws(
    race: Race, mixed: np.ndarray, blend: Callable[[], np.ndarray]
) -> tuple[np.ndarray, float] | None:
    """Return a draw of the error on each fold, and the noise's size; None if no model came near.

    Models that predict alike may differ in what they leave open, so the best two take turns, even
    if one has no share. Each takes its own weights for certain, so its distance from the `blend` is
    added.
    """
    score = race.score.first(len(mixed))
    best = (race.entrants[number] for number in models(race))
    near = [e for e in best if score(e.predicted[: len(mixed)]) <= score(mixed) + _NEAR]
    if not near or race.run.monitor.halt:
        return None
    race.run.monitor.announce("error of the tensor")
    rng, tensors, noises = unrelated_rng(), [], []
    for number, entrant in zip(range(len(race.folds)), itertools.cycle(near)):
        gain = score.relative(mixed) / (score.relative(entrant.predicted[: len(mixed)]) or 1.0)
        tensor, noise = _moved(race, entrant, number, gain, rng)
        tensors.append(race.lattice.of_user(tensor))
        noises.append(noise)
    fit, noise, rows = blend(), rms(np.array(noises)), race.whole.rows
    draws = np.array(tensors) - fit
    if race.whole.hides_entries:
        draws += missing_detail(rows.weighted[0], fit, noise, rng)
    return draws, noise


def _moved(
    race: Race, entrant: Entrant, number: int, gain: float, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Return a fold's fit plus a draw, and the noise, that miss `gain` times as much as the fit."""
    candidate, trial = entrant.candidate, cast(Trial, entrant.trial)
    fold, held = race.folds[number], race.held[number]
    standard, z = fold.standard(candidate.units), in_double(trial.unknowns[number])
    irls = fold.begun(candidate, standard, z)
    assert isinstance(irls.update, RelaxedUpdate)
    irls.update.noise = fold.variances(standard, trial.noise)
    error, variance = drawn_error(irls.update, irls.weigh(z, trial.gamma), trial.gamma, rng)
    predict = fold.predictor(candidate, standard, held)
    misses = predict(z)[0]
    noise = rms(held.weigh(np.ones(len(misses)))) * math.sqrt(variance)
    factor = gain * rms(misses) / math.hypot(rms(predict(z + error)[0] - misses), noise)
    moved = fold.tensor(candidate, standard, z + factor * error).reshape(fold.shape)
    return moved, factor * noise * standard.unit
