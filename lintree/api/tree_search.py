"""Learn the tree: fit, group the modes that the fit couples, and fit again."""

import itertools
from collections.abc import Callable

import numpy as np

from lintree.api.run import Report
from lintree.base.scalars import nonzero
from lintree.control.history import Status
from lintree.operators.dense.weights import smoothed_rank
from lintree.problem.exactness import EXACT
from lintree.tensors.cores import norm, svd
from lintree.tensors.families import Modes
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor

_ROUNDS = 5
# A matricisation's singular values are estimated from so many random rows and columns of it.
_CROSS = 48


def search(fit: Callable[[Tree], Report], first: Tree, rng: np.random.Generator) -> Tree | Report:
    """Return the tree on which a short run, `fit`, does best; after Ctrl-C, that run's report."""
    tree = first
    errors: dict[Tree, float] = {}
    while tree not in errors and len(errors) < _ROUNDS:
        result = (report := fit(tree)).result
        if result.status is Status.INTERRUPTED:
            return report
        errors[tree] = result.error_estimate
        tree = group_modes(result.tensor, max(result.error_estimate, EXACT), rng)
        if result.error_estimate <= EXACT:
            return tree
    return min(errors, key=errors.__getitem__)


def group_modes(tensor: TreeTensor, error: float, rng: np.random.Generator) -> Tree:
    """Merge groups of modes greedily, each time the two whose union has the least log-det."""
    ndim = len(tensor.shape)
    points = rng.integers(0, tensor.shape, (2, _CROSS, ndim))
    gamma = (min(error, 1) / 10) ** 2

    def cost(modes: Modes) -> float:
        inside = np.isin(np.arange(ndim), modes)
        cross = np.where(inside, points[0][:, None], points[1][None])
        matrix = tensor.at(cross.reshape(-1, ndim)).reshape(_CROSS, _CROSS)
        return smoothed_rank(svd(matrix / nonzero(norm(matrix)))[1], gamma, 0)

    groups: list[Modes] = [(mode,) for mode in range(ndim)]
    family, costs = list(groups), {group: cost(group) for group in groups}

    def gain(pair: tuple[Modes, Modes]) -> float:
        union = tuple(sorted(pair[0] + pair[1]))
        if union not in costs:
            costs[union] = cost(union)
        return costs[pair[0]] + costs[pair[1]] - 1.5 * costs[union]

    while len(groups) > 3:
        pair = max(itertools.combinations(groups, 2), key=gain)
        family.append(tuple(sorted(pair[0] + pair[1])))
        groups = [*(group for group in groups if group not in pair), family[-1]]
    return Tree(family, ndim)
