"""How far off the entries of a filled array may be.

The sum H of the weights is the precision of a Gaussian model, of which the fill is the conditional
mean. It gives each gap's variance, and each observed entry's miss under all the others.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.optimize

from lintree.base.scalars import nonzero
from lintree.evidence.slice_scales import scales_at, slice_scales
from lintree.operators.dense.windows import OnEntries
from lintree.operators.measurements.base import Measurement
from lintree.operators.measurements.sampling import Mask, Sampling, flat_entries
from lintree.priors.penalty import weight_on

_DRAWS, _LANCZOS_STEPS = 8, 25
# The trials do best at about this share of their squared error.
_GAMMA = 0.1
# The powers of the three factors are drawn to these, as if by so many held-out entries.
_POWERS, _PRIOR = np.array([1.0, 1.0, 0.0]), 20
# The size of a positive value is no less than this share of its variable's mean.
_LEAST_LEVEL = 0.05


@dataclasses.dataclass(frozen=True)
class ArraySizes:
    """One size for each entry."""

    sizes: np.ndarray

    def at(self, operator: Measurement) -> np.ndarray:
        """Return the size of each row; a sum's is taken as if its entries erred together."""
        flat = self.sizes.ravel()
        if isinstance(operator, Sampling):
            return flat[flat_entries(operator)]
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_DRAWS, len(flat)))
        apart = (
            np.hypot.reduce([np.abs(operator.matvec(flat * sign)) for sign in signs]) / _DRAWS**0.5
        )
        return np.maximum(np.abs(operator.matvec(flat)), apart)

    def leverages(self, entries: Measurement) -> np.ndarray:
        """Return the variance of some entries, over the largest."""
        return (self.at(entries) / nonzero(self.sizes.max())) ** 2

    def stored(self) -> dict[str, Any]:
        """Return the sizes as plain data."""
        return {"sizes": self.sizes}


def calibrated_sizes(
    x: np.ndarray,
    seen: np.ndarray,
    variables: int | None,
    penalties: tuple,
    held: list[np.ndarray],
    misses: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the size of each entry of a filled array, and the held-out misses over theirs.

    A size is a product of powers of a gap's standard deviation, its slices' scale and its level.
    `held` has the flat entries that each split held out.
    """
    others = tuple(mode for mode in range(x.ndim) if mode != variables)
    mean, spread = x.mean(others, keepdims=True), x.std(others, keepdims=True)
    spread = np.maximum(spread, 1e-9 * np.abs(mean)) + np.finfo(float).tiny
    tested, z = np.concatenate(held), ((x - mean) / spread).astype(np.float32)
    relative = np.abs(misses) / np.broadcast_to(spread, x.shape).ravel()[tested]
    gamma = _GAMMA * float(np.clip(np.mean(relative.clip(max=3) ** 2), 1e-5, 1))
    witnesses = seen.copy()
    witnesses.flat[held[0]] = False
    system = weight_on(penalties, z, gamma, np.flatnonzero(witnesses))
    scales = slice_scales(Mask(witnesses), system.of_tensor(z) / system.diagonal())
    usual = np.where((x.min(others, keepdims=True) >= 0) & (mean > 0), mean, np.inf)
    usual = np.broadcast_to(usual, x.shape).ravel()
    scale, level = scales_at(scales, Mask(np.ones_like(seen))), x.ravel() / usual + _LEAST_LEVEL
    factors = np.log(
        [
            _deviations(z, ~seen, penalties, gamma),
            scale,
            level / np.where(np.isinf(usual), _LEAST_LEVEL, 1),
        ]
    )
    at_held = factors[:, tested]
    # A held-out entry's level must be that of its prediction, as for a gap.
    at_held[2] += np.log(
        np.maximum(level[tested] - misses / usual[tested], _LEAST_LEVEL) / level[tested]
    )
    for fold, part in zip(
        held, np.split(at_held[0], np.cumsum([len(f) for f in held])[:-1]), strict=True
    ):
        gaps = ~seen
        gaps.flat[fold] = True
        part[:] = np.log(_deviations(z, gaps, penalties, gamma)[fold])
    powers = _likeliest(at_held, relative)
    return spread * np.exp(powers @ factors).reshape(x.shape), relative / np.exp(powers @ at_held)


def _likeliest(factors: np.ndarray, misses: np.ndarray) -> np.ndarray:
    """Return the powers under which the misses are likeliest to be Laplace's, at any scale."""
    centred = factors - factors.mean(axis=1, keepdims=True)

    def cost(powers: np.ndarray) -> float:
        ratios = misses / np.exp(powers @ centred) + np.finfo(float).tiny
        return len(misses) * np.log(ratios.mean()) + _PRIOR * np.sum((powers - _POWERS) ** 2)

    return scipy.optimize.minimize(cost, _POWERS, bounds=[(0.5, 2), (0, 2), (0, 1.5)]).x


def _deviations(z: np.ndarray, gaps: np.ndarray, penalties: tuple, gamma: float) -> np.ndarray:
    """Return each gap's standard deviation, flat; observed entries get that of an easy gap."""
    if not (entries := np.flatnonzero(gaps)).size:
        entries = np.arange(1)
    system, rng = weight_on(penalties, z, gamma, entries), np.random.default_rng(0)
    diagonal = system.diagonal()
    draws = (_draw(system, diagonal, rng) for _ in range(_DRAWS))
    # A gap's variance given all others is known, so the draws need only tell how those vary.
    varying = sum((draw - system.matvec(draw) / diagonal) ** 2 for draw in draws) / _DRAWS
    of_gaps = np.sqrt(1 / diagonal + varying)
    deviations = np.full(z.size, np.quantile(of_gaps, 0.1))
    deviations[entries] = of_gaps
    return deviations


def _draw(system: OnEntries, diagonal: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a normal vector whose covariance is the system's inverse, by Lanczos' method."""
    root, start = diagonal**-0.5, rng.standard_normal(len(diagonal), np.float32)
    return root * power_of(lambda x: root * system.matvec(root * x), start, -0.5, _LANCZOS_STEPS)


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
