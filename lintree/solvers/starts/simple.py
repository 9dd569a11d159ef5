"""First iterates for AIRLS, in the solvers' units."""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from lintree.base.scalars import nonzero
from lintree.operators.local.messages import vertex_maps
from lintree.problem.problem import Problem
from lintree.tensors.cores import norm
from lintree.tensors.formats import additive_network, gaussian_cores, outer_product
from lintree.tensors.tree_tensor import TreeTensor

_SPARE_SIZE = 1e-6


def random_start(problem: Problem, ranks: list[int], rng: np.random.Generator) -> TreeTensor:
    """Return a Gaussian network of norm 1."""
    tree = problem.tree
    feasible = list(tree.feasible_ranks(problem.shape, ranks).values())
    cores = gaussian_cores(tree, problem.shape, feasible, rng, problem.rows.dtype)
    # Near norm 1 core by core, since a product of hundreds of norms would overflow.
    tensor = TreeTensor(tree, [core * math.sqrt(core.shape[1] / core.size) for core in cores])
    return tensor / tensor.norm()


def padded(problem: Problem, start: TreeTensor, rng: np.random.Generator) -> TreeTensor:
    """Return a start with tiny random directions that raise its ranks to the problem's caps."""
    caps = problem.model.caps
    spare = _SPARE_SIZE * start.norm() * random_start(problem, caps, rng)
    return (start + spare).truncate(max_rank=caps, tol=0)


def additive_start(problem: Problem, ones: list[np.ndarray]) -> TreeTensor:
    """Fit a constant plus one effect a mode, where `ones` are each mode's constant function."""
    tree, rows, cuts = problem.tree, problem.rows.sample, np.cumsum(problem.shape)[:-1]
    operator, y = rows.weighted
    # Around the constant tensor, a mode's local map is the design matrix of its effect.
    designs = vertex_maps(operator, outer_product(ones, tree))[: tree.ndim]
    joint = LinearOperator(
        (rows.count, sum(problem.shape)),
        matvec=lambda x: sum(d @ part for d, part in zip(designs, np.split(x, cuts), strict=True)),
        rmatvec=lambda r: np.concatenate([design.rmatvec(r) for design in designs]),
        dtype=rows.dtype,
    )
    constant = designs[0].matvec(ones[0])
    size = nonzero(norm(constant))
    mean = constant.conj() / size @ y / size
    ridge = 0.1 * size / math.sqrt(rows.count)
    effects = np.split(lsqr(joint, y - mean * constant, damp=ridge, iter_lim=30)[0], cuts)
    effects[0] = effects[0] + mean * ones[0]
    return problem.units.amplified(additive_network(tree, ones, effects), -1)


def projected_start(problem: Problem, ranks: list[int]) -> TreeTensor:
    """Truncate the back-projection of the measurements, which needs the dense tensor."""
    operator, y = problem.rows.sample.weighted
    dense = operator.rmatvec(y).reshape(problem.shape)
    return TreeTensor.from_dense(dense / nonzero(norm(dense)), problem.tree, max_rank=ranks)
