"""The simplest fit for a general operator: Tikhonov's method about the best constant."""

import dataclasses
from typing import cast

import numpy as np

from lintree.operators.dense.laplacian import Differences
from lintree.operators.symmetric import Diagonal
from lintree.priors.given import ordered_by
from lintree.problem.folds import Fold
from lintree.problem.loss import constant_fit, less_a_constant
from lintree.problem.rows import Rows
from lintree.solvers.arrays import ArraySolver, gram_of
from lintree.solvers.candidate import Candidate, Fit, Stepper
from lintree.solvers.irls.relaxed import RelaxedUpdate
from lintree.solvers.irls.updates import Effort

# It is only a start, so one strength and a rough solve serve.
_STRENGTH, _EFFORT = 0.3, Effort(30, 1e-4)


@dataclasses.dataclass(frozen=True)
class Tikhonov(ArraySolver):
    """On the differences along the modes of the penalty; without any, on the entries."""

    simple = True

    def begin(self, candidate: Candidate, fold: Fold, rng: np.random.Generator) -> Stepper:
        return _Stepper(sorted(ordered_by(candidate.penalties, fold.shape)), fold)

    def array(self, fit: Fit) -> np.ndarray:
        return cast(np.ndarray, fit.iterate)


class _Stepper(Stepper):
    iterate: np.ndarray

    def __init__(self, modes: list[int], fold: Fold) -> None:
        rows, limits, operator = fold.rows, fold.problem.limits, fold.rows.weighted[0]
        self._fold, self._level = fold, constant_fit(rows)
        gram = gram_of(fold, operator, rows.weights is None)
        self._update = RelaxedUpdate(gram, less_a_constant(rows, self._level), _STRENGTH, _EFFORT)
        self._update.limits = limits and (limits[0] - self._level, limits[1] - self._level)
        ones = np.ones(operator.shape[1], rows.dtype)
        self._weight = (
            Differences(fold.shape, modes, 0.5 / len(modes)) if modes else Diagonal(ones.real)
        )
        self.iterate, self._change = fold.problem.confined(self._level * ones), 0 * ones

    def step(self, gamma: float, noise: float) -> None:
        self._change = self._update(self._weight, self._change, gamma)
        self.iterate = self._fold.problem.confined(self._level + self._change)

    def test(self) -> tuple[np.ndarray, np.ndarray]:
        held = cast(Rows, self._fold.held_out)
        predicted = held.operator.matvec(self.iterate)
        return held.weigh(predicted - held.y), predicted
