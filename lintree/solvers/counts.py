"""The noise of counts, whose variance is their expected value."""

from typing import Any

import numpy as np

from lintree.base.scalars import nonzero
from lintree.problem.problem import Problem

# A prediction of 0 is not that certain, so this share of the mean count is added to each.
_FLOOR = 0.1


def noise_factors(problem: Problem, predicted: np.ndarray) -> Any:
    """Return the noise of rows with these values, over the problem's; 1 unless they are counts."""
    if not problem.counts:
        return 1.0
    shares = np.maximum(predicted, 0) / nonzero(problem.rows.y.mean())
    return np.sqrt((shares + _FLOOR) / (1 + _FLOOR))
