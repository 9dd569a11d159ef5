"""The operators that the solvers run, each a `scipy.sparse.linalg.LinearOperator`."""

from lintree.operators.dense.groups import GroupWeight
from lintree.operators.dense.kernel import kernel_basis
from lintree.operators.dense.weights import Weight
from lintree.operators.dense.windows import WindowWeight
from lintree.operators.normal import LocalNormal

__all__ = ["GroupWeight", "LocalNormal", "Weight", "WindowWeight", "kernel_basis"]
