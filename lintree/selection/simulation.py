"""Find a fit's error by recovering a known stand-in for it from measurements like the real ones."""

import dataclasses
import math
from collections.abc import Collection
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from lintree.base.scalars import TINY, compacted, in_double, normal, rms, unrelated_rng
from lintree.control.control import HaltError
from lintree.operators.dense.gram import Gram
from lintree.operators.dense.patches import Patches
from lintree.priors.given import windows_of
from lintree.priors.total_variation import mean_step
from lintree.problem.folds import Fold, Folds
from lintree.problem.rows import Rows
from lintree.selection.descend import descend
from lintree.selection.outcome import Outcome
from lintree.selection.race import Race
from lintree.selection.stand_in import Disguise
from lintree.solvers.arrays import WILDEST, array_of
from lintree.solvers.candidate import Fit
from lintree.solvers.counts import noise_factors
from lintree.solvers.repeats import from_a_baseline
from lintree.solvers.short_schedules import Listed
from lintree.solvers.tikhonov import at_its_strength


class Simulation(NamedTuple):
    """The outcomes of a `model` and of the `baseline` that it started from."""

    model: Outcome
    baseline: Outcome

    @property
    def regained(self) -> float:
        """The share of the baseline's error that the model makes up for, by Pythagoras."""
        return math.sqrt(max(1 - (self.model.size / (self.baseline.size + TINY)) ** 2, 0))


def simulate(
    x: np.ndarray, ordered: Collection[int], model: Fit, baseline: Fit, race: Race
) -> Simulation:
    """Disguise a flat tensor, measure it as a relaxed fit's first fold does, and recover it."""
    fold, control, rng = model.fold, race.control, unrelated_rng()
    standard = fold.standard(model.units)
    disguise = Disguise(fold.shape, ordered, _alike(model, ordered), fold.variables, rng)
    stand_in = fold.problem.confined(disguise.put_on(in_double(x).reshape(fold.shape)).ravel())
    # A model that explains little allows for no noise, but its misses tell of some all the same.
    estimate = standard.unit * math.sqrt(max(model.noise, model.misfit * model.error))
    # One that lags the blend takes too much for noise, which cannot exceed the blend's misses.
    noise = min(fold.problem.noise or min(estimate, rms(race.ensemble.misses)), WILDEST)

    def measured(rows: Rows) -> Rows:
        errors = noise * normal(rng, rows.count, rows.dtype) / rows.weigh(1.0)
        values = rows.operator.matvec(stand_in)
        errors = errors * noise_factors(fold.problem, values)
        if rows.sampled and not fold.problem.noise:  # each variable has noise of its own size
            noisy = standard.forward(values, rows.operator) + errors / standard.unit
            return rows.with_values(standard.backward(noisy, rows.operator))
        return rows.with_values(values + errors)

    rows, held_out = measured(fold.rows), measured(cast(Rows, fold.held_out))
    folds = _with_values(fold, rows, held_out, guess=rows if rows.sampled else fold.guess)
    variation = mean_step(stand_in.reshape(fold.shape), ordered)

    def outcome(fit: Fit) -> Outcome:
        errors = compacted(fold.problem.confined(array_of(fit)) - stand_in).reshape(fold.shape)
        both = [fold.lattice.of_user(each) for each in (errors, disguise.taken_off(errors))]
        miss = rms(folds.score.weights * (fit.predicted - folds.score.y))
        return Outcome(np.array(both), miss, noise, variation)

    start = descend(at_its_strength(baseline).but(name="simulated"), folds, control)
    if not rows.sampled:  # the real units would give some of the stand-in away
        folds = _with_values(fold, rows, held_out, guess=Rows(fold.entries, array_of(start)))
    first = (rms(array_of(start) - stand_in) / standard.unit) ** 2
    schedule = partial(Listed, gammas=from_a_baseline(model, first), noise=model.noise)
    again = model.candidate.but(schedule=schedule, start=start, stage=None, name="simulated")
    if not (recovered := descend(again, folds, control)).finished:
        raise HaltError  # half a simulation tells nothing
    return Simulation(outcome(recovered), outcome(start))


def _alike(model: Fit, ordered: Collection[int]) -> Collection[int]:
    """Return the modes of a picture: of more than two, those that one window slides along."""
    shape = model.fold.shape
    slid = [Patches(shape, each).slid for each in windows_of(model.candidate.penalties, shape)]
    return max(slid, key=len) if slid and len(ordered) > 2 else ordered


def _with_values(fold: Fold, rows: Rows, held_out: Rows, guess: Rows) -> Folds:
    # The operator is the same, and so is its Gram matrix.
    memory: Any = {key: each for key, each in fold.memory.items() if key == (Gram, True)}
    fold = dataclasses.replace(fold, held_out=held_out, guess=guess, memory=memory)
    return Folds([dataclasses.replace(fold, problem=fold.problem.with_rows(rows))])
