"""Held-out rows, and what they prove."""

import math

import numpy as np

from lintree.solvers.problem import Problem
from lintree.tensors.cores import norm

_FEWEST_ROWS = 10  # below this, nothing can be spared


def automatic_fraction(rows: int) -> float:
    """Hold out a tenth of few rows, a twentieth of many, and never more than 50000."""
    if rows < _FEWEST_ROWS:
        return 0.0
    return min(0.1, max(0.05, 500 / rows), 50_000 / rows)


def split_rows(
    problem: Problem, fraction: float, rng: np.random.Generator
) -> tuple[Problem, Problem]:
    """Return the rows to fit and those to hold out; repetitions of a row stay together."""
    groups = problem.distinct_rows
    chosen = np.zeros(groups, dtype=bool)
    chosen[rng.choice(groups, min(groups - 1, math.ceil(fraction * groups)), replace=False)] = True
    held = chosen[problem.labels]
    return problem.take(np.flatnonzero(~held)), problem.take(np.flatnonzero(held))


def error_to_beat(training: Problem, held_out: Problem) -> float:
    """Return the held-out error below which a fit is clearly better than a constant."""
    rows = len(held_out.y)
    spread = min(norm(held_out.y - training.y.mean()), norm(held_out.y))
    # The best of many iterates beats a constant on few rows by luck, so ask more of few.
    margin = min(0.9, math.exp(-2 / math.sqrt(rows)))
    return margin * spread / (norm(held_out.y) or 1.0)
