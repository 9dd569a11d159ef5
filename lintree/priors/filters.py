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
# this many patches for each entry of one, and so many at least.
_MEMBERS_PER_ENTRY, _FEWEST_MEMBERS = 0.75, 60


def is_a_filter(penalty: Penalty) -> bool:
    """Tell whether a penalty's weight inverts covariances."""
    return is_built_in(penalty) and isinstance(penalty, Window | Groups | Blocks | LowRank)


def noise_filter(penalties: Sequence[Penalty], x: np.ndarray, gamma: float) -> LinearOperator:
    """Return the map from a tensor like `x` to its noise, as a mean over the penalties."""
    return Sum([_of_one(penalty, x, gamma) for penalty in penalties], 1 / len(penalties))


def _of_one(penalty: Penalty, x: np.ndarray, gamma: float) -> LinearOperator:
    if not isinstance(penalty, Windowed):
        terms = len(penalty.windows(x.shape)) if isinstance(penalty, LowRank) else 1
        return Sum([weight_of([penalty], x, gamma)], 1 / terms)
    patches = Patches(x.shape, penalty.window)
    if isinstance(penalty, Groups):
        size = penalty.size or max(round(_MEMBERS_PER_ENTRY * patches.size), _FEWEST_MEMBERS)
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
