"""IRLS with the paper's weights, as a descent that seeks the ranks sees it."""

import math
from typing import Any

import numpy as np

from lintree.base.scalars import nonzero
from lintree.operators.dense.gram import Gram
from lintree.operators.dense.kernel import factors_quickly
from lintree.operators.measurements.sampling import Mask
from lintree.operators.symmetric import Diagonal
from lintree.problem.problem import Problem
from lintree.problem.rows import Rows
from lintree.problem.units import Iterate
from lintree.solvers.irls.family_weights import FamilyWeights
from lintree.solvers.irls.relaxed import RelaxedUpdate
from lintree.solvers.irls.reweighting import Reweighting
from lintree.solvers.irls.settings import IRLS
from lintree.solvers.irls.smoothing import Smoothing
from lintree.solvers.irls.updates import Effort, GapUpdate, ImageUpdate, KernelUpdate, Update
from lintree.solvers.momentum import momentum_for
from lintree.tensors.cores import norm
from lintree.tensors.matricization import Matricization
from lintree.tensors.tree_tensor import TreeTensor

# Up to this size an iteration costs little more than Python's overhead, so it may as well be tight.
_SMALL_TENSOR = 20_000
# Fitting noisy rows exactly does harm if their weights differ by more than the first factor, or if
# the operator's pseudoinverse amplifies noise by more than the second.
_UNEQUAL, _ILL_CONDITIONED = 5.0, 2.5

# Jitter would hide an exact fit, and below this squared misfit the path is decided.
_SETTLED = 1e-3


def tuned(settings: IRLS, problem: Problem) -> tuple[str, Effort]:
    """Return the sides of the weights, and the effort of CG."""
    rows, entries = problem.operator.shape
    small = entries <= _SMALL_TENSOR
    sides = ("both" if small else "shorter") if settings.sides == "auto" else settings.sides
    if settings.cg_steps is None:
        return sides, Effort(None, 1e-8)
    # The fewer the rows, the worse the conditioning.
    usual = 25 if small else max(5, round(3 * math.sqrt(min(entries // rows, 10**4))))
    return sides, Effort(usual if settings.cg_steps == "auto" else settings.cg_steps, 0.03)


def amplifies(rows: Rows) -> bool:
    """Tell whether an exact fit of these rows would make much of their noise."""
    unequal = rows.weights is not None and rows.weights.max() > _UNEQUAL * rows.weights.min()
    return unequal or rows.kernel.amplification > _ILL_CONDITIONED


def minds_noise(problem: Problem) -> bool:
    """Tell whether the rows are not to be fitted exactly, since their noise is known or harmful."""
    return not problem.noiseless and bool(problem.noise or amplifies(problem.rows))


class LowRankIteration:
    """Chooses the update for a problem, and describes each iterate by its singular values."""

    def __init__(
        self,
        settings: IRLS,
        problem: Problem,
        start: Iterate | None,
        rng: np.random.Generator,
        retry: int,
    ) -> None:
        self._settings, self._problem = settings, problem
        self._sides, self._effort = tuned(settings, problem)
        self._weights = FamilyWeights(settings, problem.model, self._sides, rng, retry)
        update, x = self._begun(
            start.to_dense().ravel() if isinstance(start, TreeTensor) else start
        )
        unknowns = update.unknowns(x) if self._weights.as_filter else x
        self._irls = Reweighting(update, self._weights, unknowns, settings.momentum)
        self._weights.at(x, gamma := nonzero(np.vdot(x, x).real))
        self._observe(gamma)

    def _begun(self, start: np.ndarray | None) -> tuple[Update, np.ndarray]:
        """Return the update, and a first iterate that fits the rows or nearly does."""
        settings, problem, rows = self._settings, self._problem, self._problem.rows
        operator, y = rows.weighted[0], rows.weighted[1] / problem.units.dense_gain
        x = np.zeros(operator.shape[1], rows.dtype) if start is None else start
        strength = problem.relaxation(settings.strength)
        # The units make this the mean square norm of a column.
        gram = Gram(operator, problem.shape, rows.count / problem.units.dense_gain**2)
        printed = settings.cg_steps is None or settings.update == "image"
        if not (printed or (factors_quickly(operator) and not minds_noise(problem))):
            smoothing = Smoothing(problem, None) if problem.smoothness.smoothing else None
            effort = Effort(max(self._effort.steps or 0, 10), self._effort.gain)
            if start is None:
                x = RelaxedUpdate(gram, y, 0.01, effort)(Diagonal(np.ones(len(x))), x, 1.0)
            strength = strength or 1 / len(problem.model.family)
            return self._relaxed(RelaxedUpdate(gram, y, strength, effort), smoothing), x
        smoothing = Smoothing(problem, rows.kernel) if problem.smoothness.smoothing else None
        update: Update = KernelUpdate(operator, y, rows.kernel, self._effort, smoothing)
        x = update.unknowns(x)
        if start is None and smoothing is not None:
            x = smoothing.interpolate(x)
        if strength:
            update = self._relaxed(RelaxedUpdate(gram, y, strength, self._effort), smoothing)
        if settings.update == "image" and not smoothing:
            return ImageUpdate(operator, y, strength * gram.column_square, update), x
        if isinstance(operator, Mask) and self._sides == "shorter" and not (smoothing or strength):
            self._weights.as_filter = True
            return GapUpdate(x, np.flatnonzero(~operator.seen), self._effort), x
        return update, x

    def _relaxed(self, update: RelaxedUpdate, smoothing: Smoothing | None) -> RelaxedUpdate:
        self._weights.laplacian = smoothing and smoothing.operator
        problem = self._problem
        if problem.noise:
            # Each column of a matricisation is one draw from the Gaussian model of its weight.
            sides = [Matricization(problem.shape, modes).rows for modes in problem.model.family]
            # A quarter of their number cuts the singular values just where those of noise end.
            draws = problem.operator.shape[1] / sum(sides) / 4
            update.noise = draws * (min(problem.noise, 1) / problem.units.dense_gain) ** 2
        update.subspace = self._settings.subspaces and self._weights.subspace
        return update

    def step(self, gamma: float) -> None:
        """Do one iteration, and adapt the momentum to the rate at which the misfit falls."""
        self._irls.step(gamma)
        self._weights.steps += 1
        misfit: float = self.misfit
        self._observe(gamma)
        if misfit**2 < _SETTLED:
            self._irls.momentum = momentum_for(self.misfit, misfit, self._settings.momentum)
            self._weights.jitter = 0.0

    def state(self) -> dict[str, Any]:
        """Return all that the next iteration depends on."""
        figures = {
            "steps": self._weights.steps,
            "jitter": self._weights.jitter,
            "misfit": self.misfit,
        }
        return self._irls.state() | figures

    def restore(self, state: dict[str, Any]) -> None:
        """Undo `state`."""
        self._irls.restore(state)
        self._weights.steps, self._weights.jitter, self.misfit = (
            state["steps"],
            state["jitter"],
            state["misfit"],
        )

    def _observe(self, gamma: float) -> None:
        """Describe the iterate; its singular values are those that the weights were taken at."""
        problem, model = self._problem, self._problem.model
        self.spectra = self._weights.spectra
        self.ranks = model.caps if model.fixed else model.ranks_above(self.spectra, gamma**0.5)
        x = self._irls.update.tensor(self._irls.unknowns)
        self.iterate: Iterate = x.copy() if self._weights.as_filter else x
        if self._weights.capped:
            dense, caps = x.reshape(problem.shape), model.on_tree(model.caps)
            truncated = TreeTensor.from_dense(dense, problem.tree, max_rank=caps)
            self.iterate = truncated.to_dense().ravel()
        self.residual = (
            0.0
            if self._weights.as_filter and not self._weights.capped
            else problem.error(self.iterate)
        )
        tail = max(norm(values[r:]) for values, r in zip(self.spectra, self.ranks, strict=True))
        # A tail that fits the rows is at least as long as the least-norm solution of the misfit.
        spread = math.sqrt(max(1.0, len(x) / problem.rows.count))
        # Where the rows hardly pin the tensor down, the step shows an error that the tail hides.
        self.misfit = max(
            self.residual, tail * spread, 3 * norm(self._irls.unknowns - self._irls.previous)
        )
