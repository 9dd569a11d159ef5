"""The first iterate of AIRLS, for those who write a loop of their own."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lintree.base import checks
from lintree.compiled.threads import borrowed_cores
from lintree.operators.measurements.unstructured import as_measurement
from lintree.problem import loss
from lintree.problem.model import Model
from lintree.problem.problem import Problem
from lintree.problem.units import Units
from lintree.solvers.choice import chosen
from lintree.solvers.starts.simple import padded
from lintree.tensors.families import RankSpec
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor


def default_start(
    operator: Any,
    y: ArrayLike,
    *,
    shape: Sequence[int] | None = None,
    family: str | Tree | Iterable[Iterable[int]] | None = None,
    rank: RankSpec = 2,
    seed: int | np.random.Generator = 0,
) -> TreeTensor:
    """Return the network from which AIRLS starts.

    On a large tensor, a random network is nearly orthogonal to the sought one, and sweeps from it
    find nothing. This one is fitted: a product plus one effect a mode if the measurements have a
    mean, else a spectral estimate or the back-projection.

    Parameters
    ----------
    operator, y, shape, family, seed
        As for `recover`; the family must be hierarchical.
    rank : int, sequence of int or mapping
        The ranks, as far as they are feasible. Those that the start lacks are random and tiny.

    Returns
    -------
    TreeTensor
    """
    measurement, rng = as_measurement(operator, shape), checks.checked_generator(seed)
    rows = loss.rows_of(measurement, checks.checked_values(y, measurement.shape[0]))
    units = Units.of(rows := loss.normalised(rows))
    model = Model.of((measurement.tree or "ht") if family is None else family, units.shape)
    method, problem = chosen(
        Problem(units.converted(rows), model, units), "airls", True, rank, None
    )
    with borrowed_cores():
        start = problem.network(method.begin(problem, None, rng).iterate, problem.model.caps)
    return problem.tensor(padded(problem, start, rng))
