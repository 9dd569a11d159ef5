"""The paper's Algorithms 1 and 2: a dense tensor and its least-squares updates."""

import functools
import math
from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg

from lintree.base import memory
from lintree.base.scalars import normal
from lintree.operators.dense.kernel import Gaps, null_space
from lintree.operators.dense.patches import Convolution, Patches, spanning
from lintree.operators.dense.weight_root import InverseRoot
from lintree.operators.dense.weights import WeightSum, as_matrix, scaled_weight
from lintree.operators.dense.windows import OnEntries
from lintree.operators.symmetric import Diagonal, Restricted
from lintree.problem.problem import Problem
from lintree.problem.units import Iterate
from lintree.solvers.irls.gaps import gap_step
from lintree.solvers.irls.settings import IRLS
from lintree.solvers.irls.smoothing import Smoothing
from lintree.solvers.momentum import momentum_for
from lintree.tensors.cores import norm
from lintree.tensors.families import split
from lintree.tensors.matricization import Matricization
from lintree.tensors.tree_tensor import TreeTensor

# Up to this size an iteration costs little more than Python's overhead, so it may as well be tight.
_SMALL_TENSOR = 20_000

# Below this gamma over the squared norm, rounding swamps the least eigenvalues of the weights.
_IMAGE_LIMIT = 1e-14
_REFINEMENTS = 6

# Jitter would hide an exact fit, and below this squared misfit the path is decided.
_SETTLED = 1e-3

# Near the threshold, a slower decline mostly retraces the path that failed. So each retry also
# stresses the sets of high rank, and takes its weights at a point jittered by a multiple of gamma.
_VARIATIONS = ((0.0, 0.0), (0.5, 1.0), (1.0, 3.0), (0.0, 3.0), (0.5, 10.0))


def tuned(settings: IRLS, problem: Problem) -> tuple[str, int | None, float]:
    """Return the sides, the most CG steps and the factor that CG is to gain."""
    rows, entries = problem.operator.shape
    small = entries <= _SMALL_TENSOR
    sides = ("both" if small else "shorter") if settings.sides == "auto" else settings.sides
    if settings.cg_steps is None:
        return sides, None, 1e-8
    # The fewer the rows, the worse the conditioning.
    usual = 25 if small else max(5, round(3 * math.sqrt(min(entries // rows, 10**4))))
    return sides, usual if settings.cg_steps == "auto" else settings.cg_steps, 0.03


class Reweighting:
    """Each `step` takes new weights and minimises the weighted norm."""

    def __init__(
        self,
        settings: IRLS,
        problem: Problem,
        start: Iterate | None,
        rng: np.random.Generator,
        retry: int,
    ) -> None:
        self._rng, (self._emphasis, self._jitter) = rng, _VARIATIONS[retry]
        self._settings, self._problem, model = settings, problem, problem.model
        self._sides, self._cg_steps, self._cg_gain = tuned(settings, problem)
        sets = model.listed if self._sides in ("listed", "alternating") else model.family
        self._layouts = [Matricization(problem.shape, modes) for modes in sets]
        position = {split(modes, len(model.shape)): k for k, modes in enumerate(model.family)}
        self._positions = [position[split(modes, len(model.shape))] for modes in sets]
        self._capped = any(
            model.caps[k] < layout.rows
            for k, layout in zip(self._positions, self._layouts, strict=True)
        )
        self._operator = problem.rows.weighted[0]
        self._kernel = null_space(self._operator)
        # The relaxed penalty, in the units of the user's operator.
        strength = problem.relaxation(settings.strength)
        self._relaxation = strength * problem.rows.count / problem.units.dense_gain**2
        self._steps, self._momentum = 0, settings.momentum
        self._smoothing = Smoothing(problem, self._kernel) if problem.prior.smoothing else None
        # On a mask, one-sided weights need to be evaluated at the gaps alone.
        self._on_gaps: list[Convolution] = []
        basis, plain = self._kernel.basis, not (self._smoothing or self._relaxation)
        plain = plain and problem.rows.dtype.kind != "c"
        if isinstance(basis, Gaps) and self._sides == "shorter" and plain:
            windows = (spanning(problem.shape, layout.row_modes) for layout in self._layouts)
            patches = (Patches(problem.shape, window) for window in windows)
            self._on_gaps = [Convolution(own, basis.entries, np.float64) for own in patches]
        if isinstance(start, TreeTensor):
            start = start.to_dense().ravel()
        self._x = self._feasible(np.zeros(problem.operator.shape[1]) if start is None else start)
        if start is None and self._smoothing is not None:
            self._x = self._smoothing.interpolate(self._x)
        self._previous = self._x
        gamma = np.vdot(self._x, self._x).real or 1.0
        self._observe(self._weights(self._x, gamma), gamma)

    @property
    def _y(self) -> np.ndarray:
        return self._problem.rows.weighted[1] / self._problem.units.dense_gain

    def step(self, gamma: float) -> None:
        """Take the weights at the extrapolated iterate, and update."""
        x = self._x - self._previous
        x *= self._momentum
        x += self._x
        seen = x
        if self._jitter:
            seen = x + math.sqrt(self._jitter * gamma / len(x)) * normal(self._rng, len(x), x.dtype)
        weights = self._weights(seen, gamma)
        updated = None
        if (
            self._settings.update == "image"
            and gamma > _IMAGE_LIMIT * np.vdot(x, x).real
            and not self._smoothing
        ):
            updated = self._image_update(weights)
        if updated is None:
            update = self._relaxed_update if self._relaxation else self._kernel_update
            updated = update(weights, x)
        self._previous, self._x = self._x, updated
        self._steps += 1
        misfit: float = self.misfit
        self._observe(weights, gamma)
        if misfit**2 < _SETTLED:
            self._momentum = momentum_for(self.misfit, misfit, self._settings.momentum)
        if self._jitter and self.misfit**2 < _SETTLED:
            self._jitter = 0.0

    def state(self) -> dict[str, Any]:
        """Return all that the next iteration depends on."""
        return {
            "iterate": self._x,
            "previous": self._previous,
            "steps": self._steps,
            "momentum": self._momentum,
            "jitter": self._jitter,
            "misfit": self.misfit,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Undo `state`."""
        self._x, self._previous, self._steps = state["iterate"], state["previous"], state["steps"]
        self._momentum, self._jitter = state["momentum"], state["jitter"]
        self.misfit = state["misfit"]

    def _penalty(self, weights: WeightSum) -> LinearOperator:
        return weights if self._smoothing is None else weights + self._smoothing.operator

    def _weights(self, x: np.ndarray, gamma: float) -> WeightSum:
        caps, weights = self._problem.model.caps, []
        for layout, position in zip(self._layouts, self._positions, strict=True):
            share = {
                "both": 0.5,
                "shorter": float(not layout.flipped),
                "listed": 1.0,
                "alternating": float(self._steps % 2 == 0),
            }[self._sides]
            p, cap = self._settings.p, caps[position]
            weights.append(scaled_weight(x, layout, gamma, share, p, cap, self._emphasis))
        return WeightSum(weights)

    def _feasible(self, x: np.ndarray) -> np.ndarray:
        return x + self._kernel.pseudoinverse.matvec(self._y - self._operator.matvec(x))

    def _descend(
        self,
        hessian: LinearOperator,
        gradient: np.ndarray,
        basis: LinearOperator,
        preconditioner: LinearOperator | None,
    ) -> np.ndarray:
        """Return the step within the range of `basis`; CG's tolerance then scales with the step."""
        system, descent = Restricted(hessian, basis), -basis.rmatvec(gradient)
        # What rounding leaves outside a projector's range is out of CG's reach.
        noise = 1e-14 * norm(gradient)
        step, _ = cg(
            system,
            descent,
            rtol=self._cg_gain,
            atol=noise,
            maxiter=self._cg_steps,
            M=preconditioner,
        )
        return basis.matvec(step)

    def _kernel_update(self, weights: WeightSum, x: np.ndarray) -> np.ndarray:
        basis, _, squares = self._kernel
        if basis.shape[1] == 0:
            return x
        if self._on_gaps:
            pairs = zip(self._on_gaps, weights.weights, strict=True)
            system = OnEntries(self._on_gaps, [c.patches.taps(as_matrix(w)) for c, w in pairs])
            x[basis.entries] += gap_step(system, x, self._cg_steps, self._cg_gain)
            return x
        penalty, preconditioner = self._penalty(weights), None
        if squares is not None:
            diagonal = squares.rmatvec(weights.diagonal())
            diagonal += 1e-12 * diagonal.max() + 1e-300
            preconditioner = Diagonal(1 / diagonal)
            if self._smoothing is not None:
                preconditioner = self._smoothing.preconditioner(diagonal)
        return self._feasible(x + self._descend(penalty, penalty.matvec(x), basis, preconditioner))

    def _relaxed_update(self, weights: WeightSum, x: np.ndarray) -> np.ndarray:
        operator, subspaces = self._operator, self._settings.subspaces
        penalty = self._relaxation * self._penalty(weights)
        gradient = operator.rmatvec(operator.matvec(x) - self._y) + penalty.matvec(x)
        if subspaces is None:
            basis = Diagonal(np.ones(len(x)))
        else:
            basis = aslinearoperator(subspaces(self._steps, x.reshape(self._problem.shape).copy()))
            if basis.shape[0] != len(x):
                raise ValueError(
                    f"subspaces returned a basis of shape {basis.shape}; it needs {len(x)} rows"
                )
        return x + self._descend(operator.H @ operator + penalty, gradient, basis, None)

    @functools.cached_property
    def _adjoint(self) -> np.ndarray:
        rows, columns = self._operator.shape
        memory.require(4 * rows * columns, "the image update", "use update='kernel'")
        return np.ascontiguousarray(self._operator.rmatmat(np.eye(rows)))

    def _image_update(self, weights: WeightSum) -> np.ndarray | None:
        """Return the paper's closed form, or None if it is unstable."""
        shift, x, multipliers = self._relaxation, 0.0, np.zeros(len(self._y))
        try:
            root = InverseRoot(weights)
            half = root.rmatmat(self._adjoint)
            system = half.conj().T @ half + shift * np.eye(len(self._y))
            factor = scipy.linalg.cho_factor(system, check_finite=False)
        except np.linalg.LinAlgError:
            return None
        # The system's condition grows like 1 / gamma; refinement wins the lost digits back.
        remainder = self._y
        for _ in range(_REFINEMENTS):
            step = scipy.linalg.cho_solve(factor, remainder, check_finite=False)
            x, multipliers = x + root.matvec(half @ step), multipliers + step
            remainder = self._y - (np.conj(x) @ self._adjoint).conj() - shift * multipliers
            if norm(remainder) <= 1e-12 * norm(self._y):
                return x
        return None

    def _observe(self, weights: WeightSum, gamma: float) -> None:
        """Describe the iterate; its singular values are those that the weights were taken at."""
        problem, model = self._problem, self._problem.model
        found = dict(zip(self._positions, weights.weights, strict=True))
        self.spectra = [found[k].singular_values for k in range(len(model.family))]
        self.ranks = model.caps if model.fixed else model.ranks_above(self.spectra, gamma**0.5)
        self.iterate: Iterate = self._x
        if self._capped:
            dense, caps = self._x.reshape(problem.shape), model.on_tree(model.caps)
            truncated = TreeTensor.from_dense(dense, problem.tree, max_rank=caps)
            self.iterate = truncated.to_dense().ravel()
        self.residual = 0.0 if self._on_gaps and not self._capped else problem.error(self.iterate)
        tail = max(norm(values[r:]) for values, r in zip(self.spectra, self.ranks, strict=True))
        # A tail that fits the rows is at least as long as the least-norm solution of the misfit.
        spread = math.sqrt(max(1.0, len(self._x) / problem.rows.count))
        # Where the rows hardly pin the tensor down, the step shows an error that the tail hides.
        self.misfit = max(self.residual, tail * spread, 3 * norm(self._x - self._previous))
