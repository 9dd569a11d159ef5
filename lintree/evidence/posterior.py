"""The error of a dense fit, drawn from the Gaussian model whose mean it is.

Held-out measurements do not see the operator's null space, but the model does: its precision is
``A.H @ A / d + c H``, over the noise's variance.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.ndimage
from scipy.sparse.linalg import LinearOperator

from lintree.base.scalars import in_double, in_single, normal, rms, squared, unrelated_rng
from lintree.operators.measurements.base import Measurement
from lintree.operators.measurements.sampling import Sampling, flat_entries
from lintree.operators.symmetric import Sum
from lintree.problem.linearisation import Linearisation
from lintree.problem.problem import Problem
from lintree.solvers.irls.relaxed import RelaxedUpdate
from lintree.solvers.irls.updates import Effort
from lintree.tensors.tree_tensor import TreeTensor

_LANCZOS_STEPS, _EFFORT = 10, Effort(30, 1e-3)
_TANGENT_EFFORT = 1e-4, 100
# One draw gives an entry's variance as the mean square of about so many neighbours.
_NEIGHBOURS = 100


def power_of(
    product: Callable[[np.ndarray], np.ndarray], start: np.ndarray, power: float, steps: int
) -> np.ndarray:
    """Return a power of a positive operator of norm near 1, times a vector, by Lanczos' method."""
    size = float(np.linalg.norm(start))
    basis, alphas, betas = [start / size], [], [0.0]
    for _ in range(min(steps, len(start))):
        image = product(basis[-1]).astype(start.dtype)
        alphas.append(float(np.vdot(basis[-1], image).real))
        image -= alphas[-1] * basis[-1] + betas[-1] * basis[max(len(basis) - 2, 0)]
        betas.append(float(np.linalg.norm(image)))
        if betas[-1] < 1e-4:
            break
        basis.append(image / betas[-1])
    values, vectors = scipy.linalg.eigh_tridiagonal(alphas, betas[1:-1], lapack_driver="stev")
    weights = size * vectors @ (vectors[0] * np.maximum(values, 1e-6) ** power)
    return sum((float(w) * v for w, v in zip(weights, basis, strict=False)), 0 * start)


def drawn_error(
    update: RelaxedUpdate, weight: LinearOperator, gamma: float, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Return a draw of the error of a relaxed fit, and the variance of the model's noise."""
    gram, penalty = update.system(weight, gamma)
    (rows, size), dtype = gram.operator.shape, np.result_type(gram.dtype, weight.dtype)
    variance = penalty.factor * gamma * gram.column_square
    noise = normal(rng, rows, dtype) * np.sqrt(variance / gram.weights)
    start = in_single(normal(rng, size, dtype))
    prior = power_of(lambda x: penalty.parts[0].matvec(in_double(x)), start, 0.5, _LANCZOS_STEPS)
    right = gram.pulled_back(noise) + penalty.factor * math.sqrt(gamma) * prior
    del noise, start, prior
    preconditioner = update.gram.preconditioner(penalty, gram.weights)
    return _EFFORT.descend(Sum([gram, penalty]), right, None, preconditioner), variance


def drawn_tangent(problem: Problem, network: TreeTensor, miss: float) -> TreeTensor:
    """Return a draw of the error at a fit's ranks, given the rows' `miss`, in the solvers' units.

    The weights take the singular vectors for certain, but an operator may hide much of them. Here
    each may be anything of its size.
    """
    linearisation, rng = Linearisation(problem, network), unrelated_rng()
    count, size, dtype = problem.rows.count, linearisation.shape[0], linearisation.dtype
    noise, ranks = miss**2 / count, network.ranks.values()
    ridge = linearisation.tangent.weights(noise * size / sum(ranks)) + noise * size
    right = linearisation.pulled_back(miss * normal(rng, count, dtype))
    right += np.sqrt(noise * ridge) * normal(rng, size, dtype)
    return linearisation.tangent.network(linearisation.solver(ridge, *_TANGENT_EFFORT)(right))


@dataclasses.dataclass(frozen=True)
class DrawnSizes:
    """The sizes that a `draw` of the error gives: for entries, and for rows with their `noise`."""

    draw: np.ndarray
    sizes: np.ndarray
    noise: float

    @classmethod
    def of(cls, draws: np.ndarray, ordered: tuple[int, ...], noise: float) -> "DrawnSizes":
        """Average over the draws, over neighbours along ordered modes and slices along others."""
        unit, draw = float(np.abs(draws).max()) or 1.0, draws[0]
        squares = squared(in_double(draws) / unit).mean(axis=0)
        side = round(_NEIGHBOURS ** (1 / max(len(ordered), 1)))
        sides = [min(side, n) if k in ordered else 1 for k, n in enumerate(draw.shape)]
        local = scipy.ndimage.uniform_filter(squares, sides) if ordered else squares.mean()
        for mode in range(0 if ordered else draw.ndim):
            others = tuple(k for k in range(draw.ndim) if k != mode)
            local = local * squares.mean(others, keepdims=True) / (squares.mean() or 1.0)
        return cls(draw, unit * np.sqrt(np.maximum(local, 0)), noise)

    def at(self, operator: Measurement) -> np.ndarray:
        """Return the size of each row; all but entries share the draw's mean square."""
        if isinstance(operator, Sampling):
            return self.sizes.ravel()[flat_entries(operator)]
        norms, unit = operator.row_norms(), float(self.sizes.max()) or 1.0
        gain = rms(operator.matvec(in_double(self.draw).ravel() / unit)) / (rms(norms) or 1.0)
        return np.hypot(self.noise, unit * gain * norms)

    def leverages(self, entries: Measurement) -> np.ndarray:
        """Return the variance of some entries, over the largest."""
        return (self.at(entries) / (self.sizes.max() or 1.0)) ** 2

    def stored(self) -> dict[str, Any]:
        """Return the sizes as plain data."""
        return dict(vars(self))
