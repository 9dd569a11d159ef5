"""Choose the method and the family where the user did not."""

import math
from typing import Any

from lintree.base import memory
from lintree.base.messages import option
from lintree.operators.dense.weights import LONGEST_SIDE
from lintree.operators.measurements.unstructured import on_tree
from lintree.problem.model import Model
from lintree.problem.problem import Problem
from lintree.problem.rows import Rows
from lintree.solvers.airls.method import NetworkMethod
from lintree.solvers.airls.settings import AIRLS, ALS
from lintree.solvers.irls.method import DENSE_COPIES, DenseMethod
from lintree.solvers.irls.settings import IRLS
from lintree.solvers.kept import Kept, KeptMethod
from lintree.solvers.method import Method
from lintree.solvers.settings import Settings
from lintree.tensors.families import RankSpec
from lintree.tensors.matricization import Matricization
from lintree.tensors.tree import Tree

_METHODS = {"irls": IRLS(), "airls": AIRLS(), "als": ALS}
# On arrays observed this densely, IRLS is so much more accurate that its steps may cost more.
_DENSELY, _ALLOWANCE = 0.1, 4
# AIRLS holds about this many copies of the cores, and soon reaches this rank.
_CORE_COPIES, _MODEST_RANK = 16, 3


def for_other_rows(method: Method, problem: Problem, model: Model) -> Problem:
    """Return a problem with the family and the ranks of an earlier one's `model`."""
    if problem.shape != model.shape:
        family = model.listed if method.dense else model.tree
        model = Model.of(family, problem.shape).limited(model.caps, model.fixed)
    problem = problem.with_model(model)
    return problem if method.dense else _on_tree(problem)


def chosen(
    problem: Problem,
    method: Any,
    own_family: bool,
    rank: RankSpec | None,
    max_rank: RankSpec | None,
) -> tuple[Method, Problem]:
    """Return the method and the problem as it will see it."""
    if not isinstance(method, Settings) and method not in ("auto", *_METHODS):
        raise ValueError(
            f"method={method!r} is unknown; use 'auto', 'irls', 'airls', 'als', "
            "or an instance of lintree.IRLS or lintree.AIRLS"
        )
    if rank is not None and max_rank is not None:
        raise ValueError("rank fixes the ranks and max_rank caps adapted ones; pass only one")
    limit, sharded = max_rank if rank is None else rank, problem.rows.sharded
    if limit is not None:
        problem = problem.limited(limit, fixed=rank is not None)
    dense = problem
    if limit is None and not own_family:
        dense = problem.with_model(_affordable(problem.model))
    if method == "auto":
        # IRLS can only truncate to given ranks, whereas AIRLS fits them.
        cheap = limit is None and not sharded and _irls_is_cheaper(dense, problem)
        method = "irls" if cheap or not problem.model.hierarchical else "airls"
    settings: Any = method if isinstance(method, Settings) else _METHODS[method]
    if isinstance(settings, AIRLS):
        if not settings.strength and rank is None:
            raise ValueError("ALS cannot find the ranks; pass rank, or use method='airls'")
        network = KeptMethod(settings) if isinstance(settings, Kept) else NetworkMethod(settings)
        return network, _on_tree(problem)
    if sharded:
        raise ValueError("client runs AIRLS only; use method='airls' and a hierarchical family")
    memory.require(
        DENSE_COPIES * math.prod(problem.shape),
        f"IRLS on a dense tensor of shape {problem.shape}",
        "use " + option("method", "airls") + " with a hierarchical family such as 'ht'",
    )
    return DenseMethod(settings), dense


def _irls_is_cheaper(dense: Problem, network: Problem) -> bool:
    rows, entries = dense.operator.shape
    allowance = _ALLOWANCE * min(1, rows / entries / _DENSELY) ** 2
    seconds = DenseMethod(IRLS()).seconds(dense)
    return seconds <= max(1, allowance) * NetworkMethod(AIRLS()).seconds(network)


def _affordable(model: Model) -> Model:
    shape = model.shape
    sets = [m for m in model.family if len(m) == 1 or Matricization(shape, m).rows <= LONGEST_SIDE]
    return Model.of(sets or "tucker", shape)


def _on_tree(problem: Problem) -> Problem:
    """Return the problem for AIRLS, whose family is exactly its tree's."""
    given, shape = problem.model, problem.shape
    if not given.hierarchical:
        Tree(given.family, len(shape))  # raises, naming two sets that cross
    model = Model.of(given.tree, shape).limited(given.on_tree(given.caps), given.fixed)
    ranks = model.caps if model.fixed else [min(_MODEST_RANK, cap) for cap in model.caps]
    memory.require(
        _CORE_COPIES * model.dimension(ranks),
        "a network on this tree",
        "lower the ranks, or use a family with small cores such as 'ht'",
    )
    if problem.operator.tree not in (None, model.tree):
        problem = problem.mapped(lambda r: Rows(on_tree(r.operator, model.tree), r.y, r.weights))
    return problem.with_model(model)
