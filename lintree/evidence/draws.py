"""Draws of the tensor's error, from the Gaussian models of the best relaxed fits."""

import itertools
import math

import numpy as np

from lintree.base.scalars import in_double, rms, unrelated_rng
from lintree.evidence.passband import missing_detail
from lintree.evidence.posterior import drawn_error
from lintree.problem.rows import Rows
from lintree.problem.units import Iterate, as_array
from lintree.selection.blend import Ensemble
from lintree.solvers.candidate import Fit
from lintree.solvers.penalised import RelaxedStepper

# A candidate's model speaks for the blend if its score is no further behind than this.
_NEAR = 0.25


def error_draws(
    models: list[Fit], ensemble: Ensemble, tensor: Iterate, rows: Rows
) -> tuple[np.ndarray, float] | None:
    """Return a draw of the error of an ensemble's `tensor` on each fold, and the noise's size.

    Both are divided by the units' scale. There are none unless a model came near the ensemble.

    Models that predict alike may differ in what they leave open, so they take turns, even if one
    has no share. Each takes its own weights for certain, so its distance from the tensor is added.
    """
    score, predicted = ensemble.folds.score, ensemble.predicted
    near = [fit for fit in models if score.lead(predicted, fit.predicted) <= _NEAR]
    if not near:
        return None
    rng, tensors, noises = unrelated_rng(), [], []
    for number, model in zip(range(len(near[0].folds)), itertools.cycle(near)):
        gain = math.exp(-score.lead(predicted, model.predicted))
        moved, noise = _moved(model.on(number), gain, rng)
        tensors.append(moved)
        noises.append(noise)
    fit, noise = as_array(tensor) / near[0].fold.problem.units.scale, rms(np.array(noises))
    errors = np.array(tensors) - fit
    if not rows.sampled:
        errors += missing_detail(rows.weighted[0], fit, noise, rng)
    return errors, noise


def _moved(fit: Fit, gain: float, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Return a fold's fit plus a draw, and the noise, that miss `gain` times as much as the fit."""
    fold, z = fit.fold, in_double(fit.iterate)
    stepper = RelaxedStepper(fit.candidate.but(start=fit), fold)
    stepper.allow_for(fit.noise)
    error, variance = drawn_error(stepper.update, stepper.irls.weigh(z, fit.gamma), fit.gamma, rng)
    misses = stepper.tested(z)[0]
    noise = rms(fit.folds.held_out[0].weigh(np.ones(len(misses)))) * math.sqrt(variance)
    factor = gain * rms(misses) / math.hypot(rms(stepper.tested(z + error)[0] - misses), noise)
    moved = stepper.standard.backward(z + factor * error, fold.entries).reshape(fold.shape)
    return fold.lattice.of_user(moved), factor * noise * stepper.standard.unit
