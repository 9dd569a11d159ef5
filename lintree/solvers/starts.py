"""First iterates for AIRLS, in the solvers' units."""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from lintree.operators.messages import vertex_maps
from lintree.solvers.problem import Problem
from lintree.tensors.cores import norm
from lintree.tensors.formats import additive_network, cp_network, gaussian_cores
from lintree.tensors.tree_tensor import TreeTensor


def random_start(problem: Problem, ranks: list[int], rng: np.random.Generator) -> TreeTensor:
    """Return a Gaussian network of norm 1."""
    tree = problem.tree
    feasible = list(tree.feasible_ranks(problem.shape, ranks).values())
    cores = gaussian_cores(tree, problem.shape, feasible, rng)
    # Near norm 1 core by core, since a product of hundreds of norms would overflow.
    tensor = TreeTensor(tree, [core * math.sqrt(core.shape[1] / core.size) for core in cores])
    return tensor / tensor.norm()


def additive_start(problem: Problem, ones: list[np.ndarray]) -> TreeTensor:
    """Fit a constant plus one effect a mode, where `ones` are each mode's constant function."""
    tree, rows, cuts = problem.tree, problem.rows.sample, np.cumsum(problem.shape)[:-1]
    # Around the constant tensor, a mode's local map is the design matrix of its effect.
    flat = cp_network([one[:, None] for one in ones], tree)
    designs = vertex_maps(rows.operator, flat)[: tree.ndim]
    joint = LinearOperator(
        (rows.count, sum(problem.shape)),
        matvec=lambda x: sum(d @ part for d, part in zip(designs, np.split(x, cuts), strict=True)),
        rmatvec=lambda y: np.concatenate([design.rmatvec(y) for design in designs]),
        dtype=np.float64,
    )
    constant = designs[0].matvec(ones[0])
    size = norm(constant) or 1.0
    mean = constant / size @ rows.y / size
    damping = 0.1 * size / math.sqrt(rows.count)
    effects = np.split(lsqr(joint, rows.y - mean * constant, damp=damping, iter_lim=30)[0], cuts)
    effects[0] = effects[0] + mean * ones[0]
    return problem.amplified(additive_network(tree, ones, effects), -1)


def projected_start(problem: Problem, ranks: list[int]) -> TreeTensor:
    """Truncate the back-projection of the measurements, which needs the dense tensor."""
    rows = problem.rows.sample
    dense = rows.operator.rmatvec(rows.y).reshape(problem.shape)
    return TreeTensor.from_dense(dense / (norm(dense) or 1.0), problem.tree, max_rank=ranks)
