"""The penalties that ``prior=`` takes, alone or in a list.

A penalty is any object with the method ``weight(x, gamma)``. It gets the dense iterate, scaled so
that its entries have a size near 1, and a gamma in units of an entry's square. It returns a
Hermitian, positive `~scipy.sparse.linalg.LinearOperator` on the flat tensor. The eigenvalues of
those here lie between 0 and about ``1 / gamma``.
"""

from lintree.priors.blocks import Blocks
from lintree.priors.groups import Groups
from lintree.priors.low_rank import LowRank
from lintree.priors.smooth import Smooth
from lintree.priors.sparse import Sparse
from lintree.priors.total_variation import TotalVariation
from lintree.priors.window import Window

__all__ = ["Blocks", "Groups", "LowRank", "Smooth", "Sparse", "TotalVariation", "Window"]
