"""When an exact fit proves something without held-out rows."""

import numpy as np

from lintree.operators.sampling import Sampling
from lintree.solvers.problem import Iterate, Problem
from lintree.tensors.cores import svd
from lintree.tensors.matricization import Matricization
from lintree.tensors.tree_tensor import TreeTensor

_LARGEST_TANGENT_PROBLEM = 1500


def determines(problem: Problem, iterate: Iterate, ranks: list[int]) -> bool:
    """Tell whether the distinct rows outnumber the parameters, for samples in each slice too."""
    model, rows, entries = problem.model, problem.distinct_rows, problem.operator.shape[1]
    sampled = isinstance(problem.operator, Sampling)
    if sampled and rows == entries:
        return True
    if sampled and not _slices_are_covered(problem, ranks):
        return False
    parameters = model.dimension(ranks)
    if parameters >= rows and entries <= _LARGEST_TANGENT_PROBLEM and not model.hierarchical:
        assert not isinstance(iterate, TreeTensor)
        parameters = _tangent_dimension(problem, iterate, ranks)
    return parameters < rows


def _slices_are_covered(problem: Problem, ranks: list[int]) -> bool:
    """Tell whether each slice has as many samples as its part of the core has entries."""
    tree, rows = problem.tree, problem.rows.sample
    assert isinstance(rows.operator, Sampling)
    unknowns = [1] * len(tree.neighbors)
    feasible = tree.feasible_ranks(problem.shape, problem.model.on_tree(ranks))
    for edge, rank in zip(tree.edges, feasible.values(), strict=True):
        for vertex in edge:
            unknowns[vertex] *= rank
    distinct = rows.operator.indices[rows.distinct]
    return all(
        np.bincount(distinct[:, mode], minlength=size).min() >= unknowns[mode]
        for mode, size in enumerate(problem.shape)
    )


def _tangent_dimension(problem: Problem, x: np.ndarray, ranks: list[int]) -> int:
    """Count the directions in which `x` keeps all its ranks to first order."""
    normal = np.zeros((len(x), len(x)))
    for modes, rank in zip(problem.model.family, ranks, strict=True):
        layout = Matricization(problem.shape, modes)
        left, _, right = svd(layout.unfold(x))
        sides = (np.eye(len(u)) - u[:, :rank] @ u[:, :rank].T for u in (left, right.T))
        normal[np.ix_(layout.order, layout.order)] += np.kron(*sides)
    return int(np.count_nonzero(np.linalg.eigvalsh(normal) < 1e-10))
