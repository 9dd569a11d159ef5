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
from lintree.operators.dense.laplacian import Differences
from lintree.operators.dense.patches import Patches
from lintree.priors.given import windows_of
from lintree.priors.total_variation import mean_step
from lintree.problem.folds import Folds
from lintree.problem.rows import Rows
from lintree.problem.score import TIE
from lintree.selection.descend import descend
from lintree.selection.disguise import Disguise
from lintree.selection.outcome import Outcome
from lintree.selection.race import Race
from lintree.solvers.arrays import WILDEST, array_of
from lintree.solvers.candidate import Candidate, Fit
from lintree.solvers.counts import noise_factors
from lintree.solvers.repeats import from_a_baseline
from lintree.solvers.short_schedules import Listed
from lintree.solvers.tikhonov import at_its_strength
from lintree.tensors.cores import norm


class Simulation(NamedTuple):
    """The outcomes of a `model` and of the `baseline` that it started from."""

    model: Outcome
    baseline: Outcome

    @property
    def helps(self) -> bool:
        """Whether the model's error is below the baseline's by more than a tie."""
        return self.baseline.size >= (1 + TIE) * self.model.size

    @property
    def regained(self) -> float:
        """The share of the baseline's error that the model makes up for, by Pythagoras."""
        return math.sqrt(max(1 - (self.model.size / (self.baseline.size + TINY)) ** 2, 0))


class StandIn:
    """A flat tensor `x` in disguise, measured as the first fold of a relaxed `model` is."""

    def __init__(self, x: np.ndarray, ordered: Collection[int], model: Fit, race: Race) -> None:
        fold, rng = model.fold, unrelated_rng()
        self._model, self._control, self._standard = model, race.control, fold.standard(model.units)
        self._disguise = Disguise(fold.shape, ordered, _alike(model, ordered), fold.variables, rng)
        disguised = self._disguise.put_on(in_double(x).reshape(fold.shape))
        self._truth = fold.problem.confined(disguised.ravel())
        self._variation = mean_step(self._truth.reshape(fold.shape), ordered)
        self._laplacian = Differences(fold.shape, [*(ordered or range(len(fold.shape)))], 1.0)
        # A model that explains little allows for no noise, but its misses tell of some.
        estimate = self._standard.unit * math.sqrt(max(model.noise, model.misfit * model.error))
        # A model that lags the blend overestimates the noise, so the blend's misses cap it.
        self._noise = min(fold.problem.noise or min(estimate, rms(race.ensemble.misses)), WILDEST)
        self._rows = self._measured(fold.rows, rng)
        self._held_out = self._measured(cast(Rows, fold.held_out), rng)

    def simulate(self, baseline: Fit) -> Simulation:
        """Recover it by a baseline, and from there by the model."""
        model, start = self._model, self._recovered_by(baseline)
        folds = start.folds
        if not self._rows.sampled:  # the real units would give some of the stand-in away
            folds = self._folds(guess=Rows(model.fold.entries, array_of(start)))
        first = (rms(array_of(start) - self._truth) / self._standard.unit) ** 2
        schedule = partial(Listed, gammas=from_a_baseline(model, first), noise=model.noise)
        recovered = self._finished(model.candidate.but(schedule=schedule, start=start), folds)
        return Simulation(self._outcome(recovered), self._outcome(start))

    def simulate_only(self, baseline: Fit) -> Outcome:
        """Recover it by a baseline alone."""
        return self._outcome(self._recovered_by(baseline))

    def _measured(self, rows: Rows, rng: np.random.Generator) -> Rows:
        problem, standard = self._model.fold.problem, self._standard
        errors = self._noise * normal(rng, rows.count, rows.dtype) / rows.weigh(1.0)
        values = rows.operator.matvec(self._truth)
        errors = errors * noise_factors(problem, values)
        if rows.sampled and not problem.noise:  # each variable has noise of its own size
            noisy = standard.forward(values, rows.operator) + errors / standard.unit
            return rows.with_values(standard.backward(noisy, rows.operator))
        return rows.with_values(values + errors)

    def _folds(self, guess: Rows) -> Folds:
        fold = self._model.fold
        # The operator is the same, and so is its Gram matrix.
        memory: Any = {key: each for key, each in fold.memory.items() if key == (Gram, True)}
        fold = dataclasses.replace(fold, held_out=self._held_out, guess=guess, memory=memory)
        return Folds([dataclasses.replace(fold, problem=fold.problem.with_rows(self._rows))])

    def _recovered_by(self, baseline: Fit) -> Fit:
        guess = self._rows if self._rows.sampled else self._model.fold.guess
        return self._finished(at_its_strength(baseline), self._folds(guess))

    def _finished(self, candidate: Candidate, folds: Folds) -> Fit:
        fit = descend(candidate.but(stage=None, name="stand-in"), folds, self._control)
        if not fit.finished:
            raise HaltError  # half a simulation tells nothing
        return fit

    def _outcome(self, fit: Fit) -> Outcome:
        fold, score = fit.fold, fit.folds.score
        errors = compacted(fold.problem.confined(array_of(fit)) - self._truth).reshape(fold.shape)
        both = [fold.lattice.of_user(each) for each in (errors, self._disguise.taken_off(errors))]
        miss = rms(score.weights * (fit.predicted - score.y))
        return Outcome(np.array(both), miss, self._noise, self._variation, self._blur(errors))

    def _blur(self, errors: np.ndarray) -> float:
        """Return the cosine between the errors and those that a slight blur would cause."""
        detail, errors = self._laplacian.matvec(self._truth), in_double(errors).ravel()
        return float(-np.vdot(detail, errors).real / (norm(detail) * norm(errors) + TINY))


def _alike(model: Fit, ordered: Collection[int]) -> Collection[int]:
    """Return the modes of a picture: of more than two, those that one window slides along."""
    shape = model.fold.shape
    slid = [Patches(shape, each).slid for each in windows_of(model.candidate.penalties, shape)]
    return max(slid, key=len) if slid and len(ordered) > 2 else ordered
