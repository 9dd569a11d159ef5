"""The product of rank one that leads a tensor with a mean, as any operator shows it."""

import math

import numpy as np
from scipy.sparse.linalg import lsqr

from lintree.operators.local.messages import Messages
from lintree.operators.measurements.rank_one import RankOne
from lintree.operators.measurements.unstructured import Unstructured
from lintree.problem.problem import Problem
from lintree.tensors.cores import norm
from lintree.tensors.formats import outer_product
from lintree.tensors.walks import hub, tour

# The signs of values and of a constant's image agree beyond chance from so many deviations on.
_SIGNIFICANT = 5
_SWEEPS, _STEPS = 2, 20


def leading_product(problem: Problem) -> list[np.ndarray] | None:
    """Fit one vector a mode by alternating least squares from the constant, if the rows follow it.

    Samples, rows of rank one and matrices have starts of their own.
    """
    rows, tree = problem.rows.sample, problem.tree
    if rows.sampled or isinstance(rows.operator, RankOne | Unstructured):
        return None
    operator, y = rows.weighted
    ones = operator.constant_functions() or [np.ones(size) for size in problem.shape]
    product = problem.units.amplified(outer_product([one / norm(one) for one in ones], tree))
    # Signs, since the values of rows of low rank have heavy tails.
    votes = np.sign(operator.measure(product)).conj() * np.sign(y)
    if abs(votes.sum()) <= _SIGNIFICANT * math.sqrt(np.count_nonzero(votes)):
        return None
    cores, messages = list(product.cores), Messages(operator, y, tree)
    messages.gather(cores, hub(tree))
    for vertex, to, down in tour(tree, hub(tree)) * _SWEEPS:
        messages.send(vertex, to, cores[vertex])
        if to < tree.ndim and (down or to == hub(tree)):
            local, old = messages.local_map(to), cores[to].ravel()
            image = local.matvec(old)
            # Only the direction changes, and what no row sees stays as it is.
            wanted = y * norm(image) ** 2 / np.vdot(image, y)
            new = old + lsqr(local, wanted - image, iter_lim=_STEPS)[0]
            cores[to] = (new * norm(old) / norm(new)).reshape(cores[to].shape)
    return [core.ravel() / problem.units.gain for core in cores[: tree.ndim]]
