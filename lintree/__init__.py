"""Recover low-rank tensors from few linear measurements, without being told the ranks."""

from lintree.io.models import load, save
from lintree.operators.measurement import Measurement
from lintree.operators.rank_one import RankOne
from lintree.operators.sampling import Sampling
from lintree.operators.tree_rows import TreeRows
from lintree.recovery import complete, recover
from lintree.solvers.airls import AIRLS
from lintree.solvers.irls import IRLS
from lintree.solvers.result import RecoveryWarning, Result, State, Status, Step
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor

__all__ = [
    "AIRLS",
    "IRLS",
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
