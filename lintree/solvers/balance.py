"""Weights for rows whose values are expected to differ in size by orders of magnitude."""

import math
from collections.abc import Callable

import numpy as np

from lintree.operators.measurement import Measurement
from lintree.operators.row_wrappers import Weighted
from lintree.solvers.problem import Problem
from lintree.solvers.rows import Rows
from lintree.tensors.cores import norm


def _weights(log_sizes: np.ndarray) -> np.ndarray:
    """Even out half of the expected sizes; all of it would stress the rows modelled worst."""
    return np.exp(np.clip(-log_sizes / 2, -20, 3))


def balanced(
    problem: Problem, sample: Rows, log_sizes: Callable[[Measurement], np.ndarray]
) -> Problem:
    """Return the problem with large rows weighted down, lest the fit lock onto a few."""
    logs = log_sizes(sample.operator)
    usual = np.median(logs)
    size = norm(_weights(logs - usual) * sample.y) / math.sqrt(len(logs)) or 1.0

    def balance(rows: Rows) -> Rows:
        weights = _weights(log_sizes(rows.operator) - usual) / size
        return Rows(Weighted(rows.operator, weights), rows.y * weights)

    return problem.mapped(balance)
