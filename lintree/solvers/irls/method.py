"""IRLS-0K as a run sees it: its first gamma and its cost."""

import math

import numpy as np

from lintree.base import memory
from lintree.base.scalars import nonzero
from lintree.operators.dense.kernel import factors_quickly
from lintree.problem.problem import Problem
from lintree.problem.units import Iterate
from lintree.solvers.irls.low_rank import LowRankIteration, amplifies, tuned
from lintree.solvers.irls.settings import IRLS
from lintree.solvers.method import Iteration, Method
from lintree.tensors.matricization import Matricization

#: How many dense tensors a run holds at once.
DENSE_COPIES = 24

# The cost of a product with the weights, measured on the machine of the benchmarks.
_SECONDS_PER_SET = 4e-5
_SECONDS_PER_ENTRY = 6e-9
_SECONDS_PER_MULTIPLY = 2e-10


class DenseMethod(Method):
    """Begins iterations on the dense tensor."""

    name, patience, dense = "irls", (0.99, 5), True
    settings: IRLS

    def __init__(self, settings: IRLS) -> None:
        self.settings = settings

    def begin(
        self, problem: Problem, start: Iterate | None, rng: np.random.Generator, retry: int = 0
    ) -> LowRankIteration:
        return LowRankIteration(self.settings, problem, start, rng, retry)

    def relaxes(self, problem: Problem) -> bool:
        operator = problem.rows.weighted[0]
        if (problem.rows.sampled and problem.rows.weights is None) or not factors_quickly(operator):
            return False
        return amplifies(problem.rows)

    def noise_level(self, problem: Problem, ranks: list[int]) -> float:
        return 1.0

    def first_gamma(self, problem: Problem, iteration: Iteration) -> float:
        largest = nonzero(max(float(values[0]) for values in iteration.spectra) ** 2)
        # A large gamma would pull the interpolated start back to zero.
        return largest / 100 if problem.smoothness.smoothing else largest

    def seconds(self, problem: Problem) -> float:
        rows, entries = problem.operator.shape
        if not memory.fits(DENSE_COPIES * entries):
            return math.inf
        sides = [Matricization(problem.shape, modes).rows for modes in problem.model.family]
        multiplies = entries * (sum(sides) + 2 * rows * (not problem.rows.sampled))
        product = (
            len(sides) * (_SECONDS_PER_SET + entries * _SECONDS_PER_ENTRY)
            + multiplies * _SECONDS_PER_MULTIPLY
        )
        return product * (2 + (tuned(self.settings, problem)[1].steps or 100))
