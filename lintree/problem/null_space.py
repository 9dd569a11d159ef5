"""The directions in which a fit can move, at its ranks, without any row noticing."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lintree.base.scalars import normal, squared
from lintree.operators.measurements.base import Measurement
from lintree.operators.measurements.stacked import Stacked
from lintree.operators.measurements.unstructured import Unstructured
from lintree.problem.linearisation import ROUNDING, Linearisation
from lintree.problem.problem import Problem
from lintree.problem.rows import Rows
from lintree.tensors.cores import svd
from lintree.tensors.matricization import Matricization
from lintree.tensors.tree_tensor import TreeTensor

_CG_GAIN, _CG_STEPS, _ROUNDS = 1e-8, 2000, 4
# The rows change by less than this along a direction of length 1 if they are blind to it.
_UNNOTICED = 3e-5
#: Beside random parts of a size near 1, a smaller one is rounding.
MOVED = 1e-5
#: Beyond so many rows, only an exact fit is probed.
MOST_PROBED = 300_000


def of_entry_size(directions: Sequence[TreeTensor]) -> list[TreeTensor]:
    """Scale directions of norm 1 so that their entries have a mean square of 1."""
    return [
        TreeTensor(direction.tree, [core * math.sqrt(len(core)) for core in direction.cores])
        for direction in directions
    ]


def moved_entries(directions: Sequence[TreeTensor], shape: tuple[int, ...]) -> np.ndarray:
    """Mark the entries that such directions move."""
    marks = np.zeros(shape, dtype=bool)
    for direction in directions:
        marks |= np.abs(direction.to_dense()) > MOVED
    return marks


def null_directions(
    problem: Problem, network: TreeTensor, ranks: list[int], proven: bool
) -> list[TreeTensor]:
    """Return two random directions that no row notices, or none if the rows fix the `network`.

    A random tangent vector is measured and solved for; what fails to come back is the direction.
    If the solve does not settle, the network counts as fixed unless that is to be `proven`.
    """
    linearisation = _linearised(problem, network, ranks)
    solve, directions = linearisation.solver(ROUNDING, _CG_GAIN, _CG_STEPS), list[TreeTensor]()
    for seed in range(2):
        vector = normal(np.random.default_rng(seed), linearisation.shape[0], linearisation.dtype)
        for _ in range(_ROUNDS):
            vector -= solve(linearisation @ vector)
            direction = linearisation.tangent.network(vector)
            if (size := direction.norm()) < MOVED:
                return directions
            noticed = math.sqrt(np.mean(squared(linearisation.measured(vector)))) / size
            if noticed < _CG_GAIN:
                break
        if noticed > _UNNOTICED and not proven:
            return directions
        directions.append(direction / size)
    return directions


def unchecked_rows(problem: Problem, network: TreeTensor, ranks: list[int]) -> np.ndarray:
    """Mark the rows of leverage 1, whose values no other row could contradict."""
    linearisation = _linearised(problem, network, ranks)
    solve = linearisation.solver(ROUNDING, _CG_GAIN, _CG_STEPS)
    left = normal(np.random.default_rng(0), linearisation.rows, linearisation.dtype)
    for _ in range(2):
        left -= linearisation.measured(solve(linearisation.pulled_back(left)))
    return np.abs(left[: problem.rows.count]) < MOVED


def _linearised(problem: Problem, network: TreeTensor, ranks: list[int]) -> Linearisation:
    """Leave out the weights, which determine nothing."""
    operator = _substitute_operator(problem, network, ranks)
    rows = (
        Rows(operator, np.zeros(operator.shape[0], problem.rows.dtype))
        if operator
        else problem.rows
    )
    return Linearisation(problem.with_rows(rows.mapped(lambda r: Rows(r.operator, r.y))), network)


def _substitute_operator(
    problem: Problem, network: TreeTensor, ranks: list[int]
) -> Measurement | None:
    """Return an operator to ask in place of the problem's, if there is a better one."""
    model, operator = problem.model, problem.operator
    if not model.hierarchical:
        # The sets that the tree lacks must keep their ranks too, which acts like further rows.
        x, factor = network.to_dense().ravel(), math.sqrt(problem.rows.count)
        sets = zip(model.family, ranks, strict=True)
        normals = (_Normal(x, Matricization(problem.shape, modes), rank) for modes, rank in sets)
        factor /= problem.units.dense_gain
        return Stacked([operator, *(Unstructured(factor * n, problem.shape) for n in normals)])
    largest = max(core[0].size for core in network.cores)
    if problem.rows.fill_an_array and problem.rows.count * largest > operator.shape[1] * sum(ranks):
        # It is cheaper to contract the whole array than each sample.
        return Unstructured(operator, problem.shape)
    return None


class _Normal(LinearOperator):
    """Projects onto the changes that would raise the rank of one matricisation."""

    def __init__(self, x: np.ndarray, layout: Matricization, rank: int) -> None:
        super().__init__(x.dtype, (len(x), len(x)))
        left, _, right = svd(layout.unfold(x))
        self._layout, self._left, self._right = layout, left[:, :rank], right[:rank]

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        matrix = self._layout.unfold(x.ravel())
        matrix = matrix - self._left @ (self._left.conj().T @ matrix)
        return self._layout.fold(matrix - matrix @ self._right.conj().T @ self._right).ravel()

    _rmatvec = _matvec
