"""Random tensors of low rank."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from lintree.base import checks
from lintree.tensors import gauge
from lintree.tensors.cores import axis_to, svd, unfold
from lintree.tensors.families import RankSpec
from lintree.tensors.formats import cp_network, gaussian_cores
from lintree.tensors.tree import Tree, as_tree
from lintree.tensors.tree_tensor import TreeTensor
from lintree.tensors.truncation import by_edge
from lintree.tensors.walks import hub, tour

_LEAST_SINGULAR_VALUE = 1e-4
_SHAPING_SWEEPS = 20


def random_tensor(
    shape: Sequence[int],
    rank: RankSpec,
    family: str | Tree = "ht",
    *,
    decay: float | None = None,
    exponents: Literal["even", "normal"] = "even",
    seed: int | np.random.Generator = 0,
) -> TreeTensor:
    """Return a network with independent standard normal cores.

    Parameters
    ----------
    shape : sequence of int
        The mode sizes.
    rank : int, sequence of int or mapping
        The ranks, clipped to what is feasible.
    family : {"ht", "tt", "tucker"} or Tree
        The format.
    decay : float, optional
        If given, the singular values of every edge are made nearly proportional to powers of
        this number between 0 and 1, and the tensor has norm 1.
    exponents : {"even", "normal"}
        Those powers: 0, 1, 2 and so on, or normal random numbers as in the paper.
    seed : int or numpy.random.Generator

    Returns
    -------
    TreeTensor
    """
    sizes, rng = checks.checked_shape(shape), checks.checked_generator(seed)
    tree = as_tree(family, len(sizes))
    ranks = list(tree.feasible_ranks(sizes, rank).values())
    cores = gaussian_cores(tree, sizes, ranks, rng)
    checks.check_choice("exponents", exponents, ("even", "normal"))
    if decay is not None:
        base = checks.checked_number("decay", decay, 1e-6, 1)
        powers = [np.arange(r) if exponents == "even" else rng.standard_normal(r) for r in ranks]
        spectra = [np.maximum(base ** np.sort(x), _LEAST_SINGULAR_VALUE) for x in powers]
        _impose(tree, cores, [values / np.linalg.norm(values) for values in spectra])
    return TreeTensor(tree, cores)


def _impose(tree: Tree, cores: list[np.ndarray], spectra: list[np.ndarray]) -> None:
    """Set each edge's singular values in turn; each disturbs the others, so go round often."""
    root, position = hub(tree), by_edge(tree, range(len(spectra)))
    gauge.orthonormalize(tree, cores, root)
    for vertex, to, _ in tour(tree, root) * _SHAPING_SWEEPS:
        basis, _, right = svd(unfold(cores[vertex], axis_to(tree, vertex, to)))
        gauge.shift(tree, cores, vertex, to, basis, spectra[position[vertex, to]][:, None] * right)


def random_cp(
    shape: Sequence[int], rank: int, *, seed: int | np.random.Generator = 0
) -> TreeTensor:
    """Return a sum of outer products of standard normal vectors.

    Parameters
    ----------
    shape : sequence of int
        The mode sizes.
    rank : int
        The number of terms, which bounds the rank of every matricisation.
    seed : int or numpy.random.Generator

    Returns
    -------
    TreeTensor
        In the HT format.
    """
    terms, rng = checks.checked_integer("rank", rank), checks.checked_generator(seed)
    return cp_network([rng.standard_normal((n, terms)) for n in checks.checked_shape(shape)])
