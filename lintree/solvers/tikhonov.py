"""The simplest fit for a general operator: Tikhonov's method about the best constant."""

import dataclasses
from typing import Any, cast

import numpy as np

from lintree.base.scalars import unrelated_rng
from lintree.operators.dense.laplacian import Differences
from lintree.operators.measurements.row_norms import signs
from lintree.operators.symmetric import Diagonal
from lintree.priors import Smooth
from lintree.priors.given import ordered_by
from lintree.problem.folds import Fold
from lintree.problem.loss import constant_fit, less_a_constant
from lintree.problem.rows import Rows
from lintree.solvers.arrays import ArraySolver, gram_of
from lintree.solvers.candidate import Candidate, Fit, Stepper
from lintree.solvers.irls.relaxed import RelaxedUpdate
from lintree.solvers.irls.updates import Effort
from lintree.solvers.short_schedules import Listed
from lintree.tensors.cores import norm
from lintree.tensors.tree_tensor import TreeTensor

# It is to be stable and no more, so its strength has a floor, and a rough solve serves.
_LEAST_STRENGTH, _GAIN = 0.3, 1e-4
# The strength is raised by this factor, so often at most.
_STEP, _RAISES = 4, 5
# With limits, it takes so many solves to find the entries that lie on them.
_SOLVES_WITH_LIMITS = 3


@dataclasses.dataclass(frozen=True)
class Tikhonov(ArraySolver):
    """On the differences along the modes of the penalty; without any, on the entries.

    If it `adapts`, its `strength` rises with the noise. Each solve takes so many `steps` of CG.
    """

    adapts: bool = False
    strength: float = _LEAST_STRENGTH
    steps: int = 30
    simple = True

    def begin(self, candidate: Candidate, fold: Fold, rng: np.random.Generator) -> Stepper:
        modes = sorted(ordered_by(candidate.penalties, fold.shape))
        return _Stepper(modes, fold, self, cast(TreeTensor | None, candidate.start))

    def array(self, fit: Fit) -> np.ndarray:
        return cast(np.ndarray, fit.iterate)


class _Stepper(Stepper):
    iterate: np.ndarray

    def __init__(
        self, modes: list[int], fold: Fold, solver: Tikhonov, start: TreeTensor | None
    ) -> None:
        effort = Effort(solver.steps, _GAIN)
        rows, limits, operator = fold.rows, fold.problem.limits, fold.rows.weighted[0]
        self._fold, self._level = fold, constant_fit(rows)
        gram = gram_of(fold, operator, rows.weights is None)
        y = less_a_constant(rows, self._level)
        self._update = RelaxedUpdate(gram, y, solver.strength, effort)
        ones = np.ones(operator.shape[1], rows.dtype)
        self._weight = (
            Differences(fold.shape, modes, 0.5 / len(modes)) if modes else Diagonal(ones.real)
        )
        self.iterate, self._change = fold.problem.confined(self._level * ones), 0 * ones
        if start is not None:
            self._change += start.to_dense().ravel() / fold.problem.units.scale - self._level
        if solver.adapts:
            self._adapt(effort)
        self.strength = self._update.strength
        self._update.limits = limits and (limits[0] - self._level, limits[1] - self._level)

    def _adapt(self, effort: Effort) -> None:
        """Raise the strength for as long as that makes the rows likelier (MacKay, 1992)."""
        update, gram, x = self._update, self._update.gram, self._change
        probe = signs(unrelated_rng(), gram.operator.shape[0])
        of_probe, z = RelaxedUpdate(gram, probe, update.strength, effort), x
        for _ in range(_RAISES):
            update.strength = of_probe.strength = _STEP * (weaker := update.strength)
            x, z = update(self._weight, x, 1.0), of_probe(self._weight, z, 1.0)
            parameters = np.vdot(probe, gram.operator.matvec(z)).real
            noise = norm(update.misses(x)) ** 2 / max(len(probe) - parameters, 1)
            roughness = np.vdot(x, self._weight.matvec(x)).real / max(parameters, 1)
            if noise < gram.column_square * update.strength * roughness:
                update.strength = weaker * (_STEP / 2 if weaker > _LEAST_STRENGTH else 1)
                break
        self._change = x

    def step(self, gamma: float, noise: float) -> None:
        self._change = self._update(self._weight, self._change, gamma)
        self.iterate = self._fold.problem.confined(self._level + self._change)

    def test(self) -> tuple[np.ndarray, np.ndarray]:
        held = cast(Rows, self._fold.held_out)
        predicted = held.operator.matvec(self.iterate)
        return held.weigh(predicted - held.y), predicted


class _Solves(Listed):
    """It keeps the strength that the stepper has found."""

    changing = "steps", "strength"

    def __init__(self, stepper: _Stepper, first: Fit) -> None:
        solves = _SOLVES_WITH_LIMITS if first.fold.problem.limits else 1
        super().__init__(stepper, first, [1.0] * solves)
        self.strength = stepper.strength


def at_its_strength(fit: Fit) -> Candidate:
    """Return the candidate of a baseline, which need not seek its strength again."""
    if not fit.by(Tikhonov):
        return fit.candidate
    return fit.candidate.solved(adapts=False, strength=fit.trace["strength"])


def smooth_fit(modes: tuple[int, ...], **settings: Any) -> Candidate:
    """Return the candidate that is smooth along some modes; without any, that of least norm."""
    return Candidate((Smooth(modes),) * bool(modes), Tikhonov(**settings), _Solves)
