"""Choose the solver and the family where the user did not."""

import math
from typing import Any

from lintree import checks
from lintree.operators.unstructured import Unstructured
from lintree.solvers.airls import AIRLS, ALS
from lintree.solvers.irls import DENSE_COPIES, IRLS
from lintree.solvers.model import Model
from lintree.solvers.problem import Problem
from lintree.solvers.rows import Rows
from lintree.solvers.solver import Solver
from lintree.tensors.families import RankSpec
from lintree.tensors.matricization import Matricization
from lintree.tensors.tree import Tree

_SOLVERS = {"irls": IRLS(), "airls": AIRLS(), "als": ALS}
# On arrays observed this densely, IRLS is so much more accurate that its steps may cost more.
_DENSELY, _ALLOWANCE = 0.1, 4
# By default IRLS leaves out sets of several modes whose matrix is larger than this on both sides.
_LONGEST_SIDE = 512
# AIRLS holds about this many copies of the cores, and soon reaches this rank.
_CORE_COPIES, _MODEST_RANK = 16, 3


def choose(
    problem: Problem,
    method: Any,
    own_family: bool,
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
    limit, sharded = max_rank if rank is None else rank, type(problem.rows) is not Rows
    if limit is not None:
        problem = problem.with_model(problem.model.limited(limit, fixed=rank is not None))
    dense = problem
    if limit is None and not own_family:
        dense = problem.with_model(_affordable(problem.model))
    if method == "auto":
        # IRLS can only truncate to given ranks, whereas AIRLS fits them.
        cheap = limit is None and not sharded and _irls_is_cheaper(dense, problem)
        method = "irls" if cheap or not problem.model.hierarchical else "airls"
    solver = method if isinstance(method, Solver) else _SOLVERS[method]
    if isinstance(solver, AIRLS):
        if not solver.strength and rank is None:
            raise ValueError("ALS cannot find the ranks; pass rank, or use method='airls'")
        return solver, _on_tree(problem)
    if sharded:
        raise ValueError("client runs AIRLS only; use method='airls' and a hierarchical family")
    checks.require_memory(
        DENSE_COPIES * math.prod(problem.shape),
        f"IRLS on a dense tensor of shape {problem.shape}",
        "use method='airls' with a hierarchical family such as 'ht'",
    )
    return solver, dense


def _irls_is_cheaper(dense: Problem, network: Problem) -> bool:
    rows, entries = dense.operator.shape
    allowance = _ALLOWANCE * min(1, rows / entries / _DENSELY) ** 2
    return IRLS()._seconds(dense) <= max(1, allowance) * AIRLS()._seconds(network)


def _affordable(model: Model) -> Model:
    shape = model.shape
    sets = [m for m in model.family if len(m) == 1 or Matricization(shape, m).rows <= _LONGEST_SIDE]
    return Model.of(sets or "tucker", shape)


def _on_tree(problem: Problem) -> Problem:
    """Return the problem for AIRLS, whose family is exactly its tree's."""
    given, shape = problem.model, problem.shape
    if not given.hierarchical:
        Tree(given.family, len(shape))  # raises, naming two sets that cross
    model = Model.of(given.tree, shape).limited(given.on_tree(given.caps), given.fixed)
    ranks = model.caps if model.fixed else [min(_MODEST_RANK, cap) for cap in model.caps]
    checks.require_memory(
        _CORE_COPIES * model.dimension(ranks),
        "a network on this tree",
        "lower the ranks, or use a family with small cores such as 'ht'",
    )
    if problem.operator.tree not in (None, model.tree):
        checks.require_memory(
            4 * math.prod(shape),
            "AIRLS on another tree than the operator's",
            "leave family out, or pass operator.tree",
        )
        problem = problem.mapped(lambda rows: Rows(Unstructured(rows.operator, shape), rows.y))
    return problem.with_model(model)
