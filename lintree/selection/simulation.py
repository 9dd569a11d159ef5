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

# The stand-in may be harder or easier than the tensor. Three ratios correct that, each to its power
# and within its bounds; a regression on drawn problems has given them.
_USUAL, _MISSES, _DETAIL, _COARSENESS = 1.27, 0.85, 0.45, 0.17
_LEAST, _MOST = 0.22, 4.5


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

    def corrected(self, real_misses: np.ndarray, sampled: bool) -> np.ndarray:
        """Return the errors to expect of a refit, given its real held-out misses.

        Smaller misses show an easier tensor; larger ones come from a few rows, which the refit
        knows. A rougher fit has lost more detail, and errors that are large beside the steps
        between neighbours are coarse, so the stand-in lacks them too.
        """
        # What a miss holds beside the noise; two standard errors of that cannot be told from 0.
        least = 2 * self.noise**2 * math.sqrt(2 / len(real_misses)) + TINY
        real, own = (max(miss**2 - self.noise**2, least) for miss in (rms(real_misses), self.miss))
        # Held-out samples are errors of the tensor, but other rows may see little of those.
        misses = np.clip(math.sqrt(real / own), 0 if sampled else _LEAST, 1)
        ratios = self.detail, self.size / (self.variation + TINY)
        detail, coarseness = np.clip(ratios, _LEAST, _MOST)
        factor = _USUAL * misses**_MISSES * detail**_DETAIL * coarseness**_COARSENESS
        return factor * in_double(self.errors)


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
