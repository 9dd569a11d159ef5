"""The expected error of the whole tensor, which an operator may hide from held-out rows."""

import math

from lintree.base.scalars import TINY, rms
from lintree.evidence.posterior import drawn_tangent
from lintree.evidence.solution import Solution
from lintree.problem.exactness import EXACT
from lintree.selection.splits import Splits
from lintree.tensors.cores import norm
from lintree.tensors.tree_tensor import TreeTensor


def tensor_error(
    solution: Solution,
    tensor: TreeTensor,
    splits: Splits,
    error: float,
    samples: bool,
    probes: bool,
) -> tuple[float, float | None]:
    """Return the tensor's relative error, given the rows'; unless of `samples`, an entry's too.

    Without draws, the rows' `error` is laid to a white error of the tensor. A fit of low rank
    behind an operator gets at least the norm of a draw on its tangent space, which `probes` allows.
    """
    problem, units = splits.problem, splits.problem.units
    if (samples and not len(solution.draws)) or units.all_zero or math.isinf(error):
        return error, None
    if not (probes or len(solution.draws)):
        return math.inf, None
    # In logarithms, since there may be more entries than a float can count.
    if len(solution.draws):
        length = _log(norm(solution.draws) / math.sqrt(len(solution.draws)))
    else:
        # A white tensor whose measurements are as large as the given ones has this norm.
        length = _log(error) + len(units.shape) * math.log(units.gain) + math.log(units.scale)
    if probes and solution.low_rank == 1 and solution.validated and problem.rows.hide_entries:
        miss = max(error * rms(splits.first.held_out[0].weighted[1]), EXACT)
        hidden = drawn_tangent(
            *solution.network(tensor, solution.ranks, problem, splits.layout), miss
        )
        length = max(length, _log(hidden.norm() * units.dense_gain) + math.log(units.scale))
    relative = _exp(length - _log(tensor.norm()))
    return relative, None if samples else _exp(length - math.log(math.prod(tensor.shape)) / 2)


def _log(value: float) -> float:
    return math.log(max(value, TINY))


def _exp(logarithm: float) -> float:
    return math.exp(min(logarithm, -_log(0)))
