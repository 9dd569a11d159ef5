"""The weight of a penalty on patches, used as a filter.

For patches with the covariance C, ``x - gamma * inv(C + gamma * I) @ x`` is Wiener's estimate of x
under noise of the variance gamma.
"""

import functools
from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lintree.operators.dense.groups import FleetingWeight
from lintree.operators.dense.patches import Patches
from lintree.operators.symmetric import Diagonal, Sum
from lintree.priors import Blocks, Groups, LowRank, Window
from lintree.priors.given import is_built_in
from lintree.priors.penalty import Penalty, Windowed, generator_for, weight_of

# A filter is applied once, so it may overfit more than a weight that CG inverts. Its groups have
# a patch for each place in the window, one for two entries, and so many at least.
_FEWEST_MEMBERS = 40


def filters_among(penalties: Sequence[Penalty]) -> tuple[Penalty, ...]:
    """Return those whose weights invert covariances."""
    kinds = Window | Groups | Blocks | LowRank
    return tuple(each for each in penalties if is_built_in(each) and isinstance(each, kinds))


def noise_filter(penalties: Sequence[Penalty], x: np.ndarray, gamma: float) -> LinearOperator:
    """Return the map from a tensor like `x` to its noise, as a mean over the penalties."""
    return Sum([_of_one(penalty, x, gamma) for penalty in penalties], 1 / len(penalties))


def _of_one(penalty: Penalty, x: np.ndarray, gamma: float) -> LinearOperator:
    if not isinstance(penalty, Windowed):
        terms = len(penalty.windows(x.shape)) if isinstance(penalty, LowRank) else 1
        return Sum([weight_of([penalty], x, gamma)], 1 / terms)
    patches = Patches(x.shape, penalty.window)
    if isinstance(penalty, Groups):
        size = penalty.size or max(patches.cover, patches.size // 2, _FEWEST_MEMBERS)
        weight = FleetingWeight(x, penalty.window, gamma, size, seed=generator_for(gamma))
    else:
        weight = weight_of([penalty], x, gamma)
    return Diagonal(_border_factors(patches)) @ weight


def _border_factors(patches: Patches) -> np.ndarray:
    """Return for each entry the most patches that hold any, over those that hold it."""
    sides = zip(patches.shape, patches.window, strict=True)
    counts = (np.convolve(np.ones(size - length + 1), np.ones(length)) for size, length in sides)
    factors = (np.float32(count.max() / count) for count in counts)
    return functools.reduce(np.multiply.outer, factors).ravel()
