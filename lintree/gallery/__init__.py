"""Test problems: the paper's reference solutions and operators, and standard test functions."""

from lintree.gallery.functions import (
    Function,
    borehole,
    friedman,
    inverse_norm,
    ishigami,
    piston,
    rosenbrock,
)
from lintree.gallery.operators import gaussian, low_rank_gaussian, sampling
from lintree.gallery.solutions import random_cp, random_tensor

__all__ = [
    "Function",
    "borehole",
    "friedman",
    "gaussian",
    "inverse_norm",
    "ishigami",
    "low_rank_gaussian",
    "piston",
    "random_cp",
    "random_tensor",
    "rosenbrock",
    "sampling",
]
