"""Choose the solver and the family where the user did not."""

import math
from typing import Any

import numpy as np

from lintree import checks
from lintree.operators.measurement import Measurement
from lintree.operators.unstructured import Unstructured
from lintree.solvers.airls import AIRLS, ALS
from lintree.solvers.irls import DENSE_COPIES, IRLS
from lintree.solvers.model import Model
from lintree.solvers.problem import Problem
from lintree.solvers.solver import Solver
from lintree.tensors.families import RankSpec
from lintree.tensors.matricization import Matricization
from lintree.tensors.tree import Tree

_SOLVERS = {"irls": IRLS(), "airls": AIRLS(), "als": ALS}
# IRLS needs fewer steps and is more accurate on real data, so its steps may cost this much more.
_IRLS_ALLOWANCE = 4
# By default IRLS leaves out sets of several modes whose matrix is larger than this on both sides.
_LONGEST_SIDE = 512
# AIRLS holds about this many copies of the cores, and soon reaches this rank.
_CORE_COPIES, _MODEST_RANK = 16, 3


def choose(
    operator: Measurement,
    y: np.ndarray,
    method: Any,
    family: Any,
    rank: RankSpec | None,
    max_rank: RankSpec | None,
) -> tuple[Solver, Problem]:
    """Return the solver and the problem as it will see it."""
    if not isinstance(method, Solver) and method not in ("auto", *_SOLVERS):
        raise ValueError(
            f"method={method!r} is unknown; use 'auto', 'irls', 'airls', 'als', "
            "or an instance of lintree.IRLS or lintree.AIRLS"
        )
    if rank is not None and max_rank is not None:
        raise ValueError("rank fixes the ranks and max_rank caps adapted ones; pass only one")
    shape, limit = operator.tensor_shape, max_rank if rank is None else rank
    model = Model.of((operator.tree or "ht") if family is None else family, shape)
    problem = Problem.scaled(operator, y, model)
    dense = problem
    if family is None and limit is None:
        dense = problem.with_model(_affordable(model))
    if limit is not None:
        dense = dense.with_model(model.limited(limit, fixed=rank is not None))
    if method == "auto":
        # IRLS can only truncate to given ranks, whereas AIRLS fits them.
        cheap = limit is None and IRLS()._seconds(dense) <= _IRLS_ALLOWANCE * AIRLS()._seconds(
            problem
        )
        method = "irls" if cheap or not model.hierarchical else "airls"
    solver = method if isinstance(method, Solver) else _SOLVERS[method]
    if isinstance(solver, IRLS):
        checks.require_memory(
            DENSE_COPIES * math.prod(shape),
            f"IRLS on a dense tensor of shape {shape}",
            "use method='airls' with a hierarchical family such as 'ht'",
        )
        return solver, dense
    assert isinstance(solver, AIRLS)
    if not solver.strength and rank is None:
        raise ValueError("ALS cannot find the ranks; pass rank, or use method='airls'")
    return solver, _on_tree(problem, dense.model if limit is not None else model)


def _affordable(model: Model) -> Model:
    shape = model.shape
    sets = [m for m in model.family if len(m) == 1 or Matricization(shape, m).rows <= _LONGEST_SIDE]
    return Model.of(sets or "tucker", shape)


def _on_tree(problem: Problem, model: Model) -> Problem:
    """Return the problem for AIRLS, whose family is exactly its tree's."""
    if not model.hierarchical:
        Tree(model.family, len(model.shape))  # raises, naming two sets that cross
    whole = Model.of(model.tree, model.shape).limited(model.on_tree(model.caps), model.fixed)
    ranks = whole.caps if whole.fixed else [min(_MODEST_RANK, cap) for cap in whole.caps]
    checks.require_memory(
        _CORE_COPIES * whole.dimension(ranks),
        "the cores of this tree",
        "lower the ranks, or use a family with small cores such as 'ht'",
    )
    operator = problem.operator
    if operator.tree not in (None, model.tree):
        checks.require_memory(
            4 * operator.shape[1],
            "AIRLS on another tree than the operator's",
            "leave family out, or pass operator.tree",
        )
        operator = Unstructured(operator, model.shape)
    return Problem(operator, problem.y, whole, problem.scale, problem.gain)
