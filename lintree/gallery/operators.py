"""The paper's random measurement operators."""

import math
from collections.abc import Sequence

import numpy as np

from lintree.base import checks, memory
from lintree.operators.measurements.rank_one import RankOne
from lintree.operators.measurements.sampling import Sampling
from lintree.operators.measurements.tree_rows import TreeRows
from lintree.tensors.tree import Tree, as_tree


def gaussian(
    shape: Sequence[int], count: int, *, seed: int | np.random.Generator = 0
) -> np.ndarray:
    """Return a dense matrix with independent standard normal entries.

    Parameters
    ----------
    shape : sequence of int
        The shape of the tensor to measure.
    count : int
        The number of rows.
    seed : int or numpy.random.Generator

    Returns
    -------
    numpy.ndarray, shape (count, entries of the tensor)
    """
    size = checks.checked_integer("count", count), math.prod(checks.checked_shape(shape))
    memory.require(math.prod(size), "a dense Gaussian operator", "use low_rank_gaussian")
    return checks.checked_generator(seed).standard_normal(size)


def low_rank_gaussian(
    shape: Sequence[int],
    count: int,
    rank: int = 1,
    family: str | Tree = "ht",
    *,
    seed: int | np.random.Generator = 0,
) -> RankOne | TreeRows:
    """Return rows of low rank with standard normal cores; all rows share the inner cores.

    Parameters
    ----------
    shape, count, seed
        As for `gaussian`.
    rank : int
        The operator rank r_L.
    family : {"ht", "tt", "tucker"} or Tree
        The rows' format, which matters from rank 2 on.

    Returns
    -------
    RankOne or TreeRows
    """
    sizes, rng = checks.checked_shape(shape), checks.checked_generator(seed)
    rows, tree = checks.checked_integer("count", count), as_tree(family, len(sizes))
    if checks.checked_integer("rank", rank) == 1:
        return RankOne([rng.standard_normal((rows, size)) for size in sizes])
    fronts = [(rows, sizes[v]) if v < tree.ndim else (1, 1) for v in range(len(tree.neighbors))]
    pairs = zip(fronts, tree.neighbors, strict=True)
    return TreeRows(tree, [rng.standard_normal((*f, *[rank] * len(around))) for f, around in pairs])


def sampling(shape: Sequence[int], count: int, *, seed: int | np.random.Generator = 0) -> Sampling:
    """Return distinct, uniformly drawn positions.

    Parameters
    ----------
    shape, count, seed
        As for `gaussian`.

    Returns
    -------
    Sampling
    """
    sizes, rng = checks.checked_shape(shape), checks.checked_generator(seed)
    entries = math.prod(sizes)
    if checks.checked_integer("count", count) > entries:
        raise ValueError(f"count is {count}, but the shape {sizes} has only {entries} entries")
    if entries < 2**63:
        flat = rng.choice(entries, count, replace=False)
        places = np.cumprod((1, *sizes[:0:-1]))[::-1]
        return Sampling(sizes, flat[:, None] // places % sizes)
    # Among so many entries, no two draws coincide.
    return Sampling(sizes, rng.integers(0, sizes, (count, len(sizes))))
