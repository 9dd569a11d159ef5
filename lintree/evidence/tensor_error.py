"""The expected error of the whole tensor, which an operator may hide from held-out rows."""

import math
from typing import NamedTuple

import numpy as np

from lintree.base.scalars import TINY, normal, rms, unrelated_rng
from lintree.evidence.solution import Solution
from lintree.evidence.verdict import USELESS_ERROR
from lintree.problem.exactness import EXACT
from lintree.problem.linearisation import Linearisation
from lintree.problem.patterns import are_concentrated
from lintree.problem.problem import Problem
from lintree.selection.splits import Splits
from lintree.tensors.cores import norm
from lintree.tensors.tree_tensor import TreeTensor

# CG seeks this gain within so many steps.
_TANGENT_EFFORT = 1e-4, 100


class TensorError(NamedTuple):
    """A `relative` error; unless samples were given, an entry's too.

    The tensor is `far_off` if a simulation has found an error of nearly its own size.
    """

    relative: float
    of_an_entry: float | None = None
    far_off: bool = False


def tensor_error(
    solution: Solution, tensor: TreeTensor, splits: Splits, error: float, probes: bool
) -> TensorError:
    """Return the tensor's error, given the rows' relative `error`.

    A fit of low rank whose rows may hide some of it is simulated here, if `probes` allows. Without
    any simulation, the rows' error is laid to a white error of the tensor.
    """
    problem, units, samples = splits.problem, splits.problem.units, splits.problem.entries_given
    if units.all_zero or math.isinf(error):
        return TensorError(error)
    network = solution.low_rank == 1 and solution.validated
    concentrated = network and are_concentrated(problem.rows)
    # In logarithms, since there may be more entries than a float can count.
    size = _log(tensor.norm())
    if len(solution.draws):
        length = _log(norm(solution.draws[0]))
    elif samples and not concentrated:
        return TensorError(error)
    elif not probes:
        return TensorError(math.inf)
    elif concentrated:
        length = _log(error) + size
    else:
        # A white tensor whose measurements are as large as the given ones has this norm.
        white = len(units.shape) * math.log(units.gain) + math.log(units.scale)
        length = _log(error) + max(white, size)  # the rows may see this tensor less than most
    if probes and (concentrated or (network and problem.rows.hide_entries)):
        miss = max(error * rms(splits.first.held_out[0].weighted[1]), EXACT)
        problem, at = solution.network(tensor, solution.ranks, problem, splits.layout)
        hidden = units.amplified(_simulated_on_the_tangent(problem, at, miss))
        length = max(length, _log(hidden.norm()) + math.log(units.scale))
    of_an_entry = None if samples else _exp(length - math.log(math.prod(tensor.shape)) / 2)
    simulated = concentrated or bool(len(solution.draws))
    relative = _exp(length - size)
    far_off = simulated and relative > USELESS_ERROR
    if len(solution.draws):  # a penalised fit lacks what it misses, so the tensor is the larger
        relative /= math.hypot(1, relative)
    return TensorError(relative, of_an_entry, far_off)


def _simulated_on_the_tangent(problem: Problem, network: TreeTensor, miss: float) -> TreeTensor:
    """Return a simulated error of a network, given the rows' `miss`, in the solvers' units.

    Its stand-in differs from it by a random change of all cores, as large as each singular pair.
    That change is measured with noise and solved for, to first order; the error is what is lost.
    """
    linearisation, rng = Linearisation(problem, network), unrelated_rng()
    count, size, dtype = problem.rows.count, linearisation.shape[0], linearisation.dtype
    noise, ranks = miss**2 / count, network.ranks.values()
    ridge = linearisation.tangent.weights(noise * size / sum(ranks)) + noise * size
    right = linearisation.pulled_back(miss * normal(rng, count, dtype))
    right += np.sqrt(noise * ridge) * normal(rng, size, dtype)
    return linearisation.tangent.network(linearisation.solver(ridge, *_TANGENT_EFFORT)(right))


def _log(value: float) -> float:
    return math.log(max(value, TINY))


def _exp(logarithm: float) -> float:
    return math.exp(min(logarithm, -_log(0)))
