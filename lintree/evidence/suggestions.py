"""The entries that are most worth measuring next."""

import math

import numpy as np

from lintree.evidence.array_sizes import ArraySizes
from lintree.evidence.network_sizes import NetworkSizes
from lintree.evidence.simulated_sizes import DrawnSizes
from lintree.evidence.undetermined import Undetermined
from lintree.operators.measurements.sampling import Sampling
from lintree.tensors.indexing import words_of

# There are at least so many random candidates, and so many for each entry that is wanted.
_CANDIDATES, _FOR_EACH = 20_000, 20


def unknown_entries(
    shape: tuple[int, ...], known: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return so many distinct random positions whose words are not `known`, or all there are."""
    if math.prod(shape) <= 4 * (count + len(known)):
        drawn = rng.permutation(np.argwhere(np.ones(shape, dtype=bool)))
    else:
        drawn = rng.integers(0, shape, (2 * count + 50, len(shape)))
    words = words_of(drawn)
    first = np.sort(np.unique(words, return_index=True)[1])
    return drawn[first[~np.isin(words[first], known)][:count]]


def suggestions(
    sizes: ArraySizes | NetworkSizes | DrawnSizes,
    undetermined: Undetermined,
    shape: tuple[int, ...],
    known: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw candidates in proportion to their leverage, undetermined ones first.

    The largest leverages alone would all lie in one corner, and tell the same.
    """
    candidates = unknown_entries(shape, known, max(_CANDIDATES, _FOR_EACH * count), rng)
    if not len(candidates):
        return candidates
    entries = Sampling(shape, candidates)
    odds = sizes.leverages(entries) + np.finfo(float).tiny
    # The largest of these keys are a draw without replacement.
    keys = np.log(odds) + rng.gumbel(size=len(odds))
    return candidates[np.lexsort((-keys, ~undetermined.at(entries)))[:count]]
