"""First iterates for AIRLS, in the solvers' units."""

import math

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, lsqr

from lintree.operators.rank_one import RankOne
from lintree.operators.sampling import Sampling
from lintree.solvers.problem import Problem
from lintree.tensors.cores import norm
from lintree.tensors.formats import additive_network, gaussian_cores
from lintree.tensors.tree_tensor import TreeTensor


def random_start(problem: Problem, ranks: list[int], rng: np.random.Generator) -> TreeTensor:
    """Return a Gaussian network of norm 1."""
    tree = problem.tree
    feasible = list(tree.feasible_ranks(problem.shape, ranks).values())
    cores = gaussian_cores(tree, problem.shape, feasible, rng)
    # Near norm 1 core by core, since a product of hundreds of norms would overflow.
    tensor = TreeTensor(tree, [core * math.sqrt(core.shape[1] / core.size) for core in cores])
    return tensor / tensor.norm()


def additive_start(problem: Problem) -> TreeTensor | None:
    """Fit the mean plus one effect a mode; None unless the rows can see a constant function."""
    operator = problem.operator
    if isinstance(operator, Sampling):
        pairs = list(zip(operator.indices.T, problem.shape, strict=True))
        pointers = np.arange(len(problem.y) + 1)
        designs = [csr_array((np.ones(len(i)), i, pointers), (len(i), n)) for i, n in pairs]
        ones = [np.ones(size) for size in problem.shape]
    elif isinstance(operator, RankOne):
        designs = operator.factors
        ones = [np.linalg.lstsq(design, np.ones(len(design)))[0] for design in designs]
        if any(np.mean((d @ one - 1) ** 2) > 0.01 for d, one in zip(designs, ones, strict=True)):
            return None
    else:
        return None
    cuts, mean = np.cumsum(problem.shape)[:-1], problem.y.mean()
    joint = LinearOperator(
        (len(problem.y), sum(problem.shape)),
        matvec=lambda x: sum(d @ part for d, part in zip(designs, np.split(x, cuts), strict=True)),
        rmatvec=lambda y: np.concatenate([design.T @ y for design in designs]),
        dtype=np.float64,
    )
    effects = np.split(lsqr(joint, problem.y - mean, damp=0.1, iter_lim=30)[0], cuts)
    effects[0] = effects[0] + mean * ones[0]
    return problem.amplified(additive_network(problem.tree, ones, effects), -1)


def projected_start(problem: Problem, ranks: list[int]) -> TreeTensor:
    """Truncate the back-projection of the measurements, which needs the dense tensor."""
    dense = problem.operator.rmatvec(problem.y).reshape(problem.shape)
    return TreeTensor.from_dense(dense / (norm(dense) or 1.0), problem.tree, max_rank=ranks)
