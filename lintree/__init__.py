"""Recover low-rank tensors from few linear measurements, without being told the ranks."""

from lintree.io.models import load, save
from lintree.operators.measurements.base import Measurement
from lintree.operators.measurements.rank_one import RankOne
from lintree.operators.measurements.sampling import Sampling
from lintree.operators.measurements.tree_rows import TreeRows
from lintree.recovery import complete, recover
from lintree.result import Choices, RecoveryWarning, Result, State, Status, Step
from lintree.solvers.airls.settings import AIRLS
from lintree.solvers.irls.settings import IRLS
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor

__all__ = [
    "AIRLS",
    "IRLS",
    "Choices",
    "Measurement",
    "RankOne",
    "RecoveryWarning",
    "Result",
    "Sampling",
    "State",
    "Status",
    "Step",
    "Tree",
    "TreeRows",
    "TreeTensor",
    "complete",
    "load",
    "recover",
    "save",
]
