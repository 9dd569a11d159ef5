"""Find a fit's error by recovering a known stand-in for it from measurements like the real ones."""

import dataclasses
import math
from collections.abc import Collection
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from lintree.base.scalars import TINY, compacted, in_double, normal, rms, squared, unrelated_rng
from lintree.control.control import Control, HaltError
from lintree.operators.dense.gram import Gram
from lintree.operators.dense.patches import Patches
from lintree.priors.given import windows_of
from lintree.problem.folds import Fold, Folds
from lintree.problem.rows import Rows
from lintree.selection.descend import descend
from lintree.selection.stand_in import Disguise
from lintree.solvers.arrays import WILDEST, array_of
from lintree.solvers.candidate import Fit
from lintree.solvers.counts import noise_factors
from lintree.solvers.repeats import from_a_baseline
from lintree.solvers.short_schedules import Listed
from lintree.solvers.tikhonov import at_its_strength


class _Sign(NamedTuple):
    """A ratio that tells how much harder the tensor is than its stand-in, and how far it counts."""

    power: float
    least: float
    most: float

    def factor(self, ratio: float) -> float:
        return float(np.clip(ratio, self.least, self.most) ** self.power)


# These come from a regression on drawn problems, as does the factor that is left.
_MISSES, _DISSENT = _Sign(0.76, 0.5, math.inf), _Sign(0.36, 0.08, 1)
_DETAIL, _COARSENESS, _LEFT = _Sign(0.37, 0.22, 4.5), _Sign(0.17, 0.22, 4.5), 1.65
# An operator's rows may follow from each other, but held-out samples are errors of the tensor.
_MISSED_SAMPLES = _MISSES._replace(least=0)
# Up to this ratio, larger misses come from a few rows that the refit knows.
_BY_A_FEW_ROWS = 5
# A model that lags the blend has taken too much for noise.
_LESS_NOISE = _Sign(1, 0.5, 1)


class Outcome(NamedTuple):
    """The `errors` of a simulated fit, and the size of its held-out `miss`.

    The errors are given where they arose, and where the stand-in's entries came from.

    Attributes
    ----------
    noise
        That of a row.
    detail
        The variation of the real fit over that of the simulated one.
    variation
        That of the stand-in.
    """

    errors: np.ndarray
    miss: float
    noise: float
    detail: float
    variation: float

    @property
    def size(self) -> float:
        """The root mean square of the errors."""
        return rms(in_double(self.errors[0]))

    def corrected(self, real_misses: np.ndarray, dissent: float, sampled: bool) -> np.ndarray:
        """Return the errors to expect of a refit that is `dissent` away from the best trials."""
        # What a miss holds beside the noise; two standard errors of that cannot be told from 0.
        least = 2 * self.noise**2 * math.sqrt(2 / len(real_misses)) + TINY
        real, own = (max(miss**2 - self.noise**2, least) for miss in (rms(real_misses), self.miss))
        ratio, misses = math.sqrt(real / own), _MISSED_SAMPLES if sampled else _MISSES
        factor = (
            misses.factor(max(min(ratio, 1), ratio / _BY_A_FEW_ROWS))
            * _DISSENT.factor(dissent / (self.size + TINY))
            * _DETAIL.factor(self.detail)
            * _COARSENESS.factor(self.size / (self.variation + TINY))
            * _LESS_NOISE.factor(rms(real_misses) / (self.noise + TINY))
        )
        return _LEFT * factor * in_double(self.errors)


class Simulation(NamedTuple):
    """The outcomes of a `model` and of the `baseline` that it started from."""

    model: Outcome
    baseline: Outcome


def simulate(
    x: np.ndarray, ordered: Collection[int], model: Fit, baseline: Fit, control: Control
) -> Simulation:
    """Disguise a flat tensor, measure it as a relaxed fit's first fold does, and recover it."""
    fold, rng = model.fold, unrelated_rng()
    standard = fold.standard(model.units)
    disguise = Disguise(fold.shape, ordered, _alike(model, ordered), fold.variables, rng)
    stand_in = fold.problem.confined(disguise.put_on(in_double(x).reshape(fold.shape)).ravel())
    # A model that explains little allows for no noise, but its misses tell of some all the same.
    estimate = standard.unit * math.sqrt(max(model.noise, model.misfit * model.error))
    noise = min(fold.problem.noise or estimate, WILDEST)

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

    def variation(flat: np.ndarray) -> float:
        return mean_step(fold.problem.confined(flat).reshape(fold.shape), ordered)

    def outcome(fit: Fit, real: Fit) -> Outcome:
        detail = variation(array_of(real)) / (variation(array_of(fit)) + TINY)
        errors = compacted(fold.problem.confined(array_of(fit)) - stand_in).reshape(fold.shape)
        both = [fold.lattice.of_user(each) for each in (errors, disguise.taken_off(errors))]
        miss = rms(folds.score.weights * (fit.predicted - folds.score.y))
        return Outcome(np.array(both), miss, noise, detail, variation(stand_in))

    start = descend(at_its_strength(baseline).but(name="simulated"), folds, control)
    if not rows.sampled:  # the real units would give some of the stand-in away
        folds = _with_values(fold, rows, held_out, guess=Rows(fold.entries, array_of(start)))
    first = (rms(array_of(start) - stand_in) / standard.unit) ** 2
    schedule = partial(Listed, gammas=from_a_baseline(model, first), noise=model.noise)
    again = model.candidate.but(schedule=schedule, start=start, stage=None, name="simulated")
    if not (recovered := descend(again, folds, control)).finished:
        raise HaltError  # half a simulation tells nothing
    return Simulation(outcome(recovered, model), outcome(start, baseline))


def mean_step(x: np.ndarray, ordered: Collection[int]) -> float:
    """Return the total variation for an entry, along the ordered modes or else along all."""
    steps = (np.diff(x, axis=k, append=x.take([-1], k)) for k in ordered or range(x.ndim))
    return float(np.sqrt(sum(map(squared, steps))).mean())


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
