"""The units that the solvers work in, and the way back to the user's."""

import dataclasses
import math

import numpy as np

from lintree.base.scalars import nonzero
from lintree.problem.rows import Rows
from lintree.problem.standard import Standard
from lintree.tensors.cores import norm
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor

#: A tensor in the solvers' units: a network, or a flat dense array.
Iterate = TreeTensor | np.ndarray


def as_array(iterate: Iterate) -> np.ndarray:
    """Return a network's entries, or an array as it is."""
    return iterate.to_dense() if isinstance(iterate, TreeTensor) else iterate


@dataclasses.dataclass(frozen=True)
class Units:
    """Those in which the values have a mean square of 1, and the sought tensor a norm near 1.

    Attributes
    ----------
    shape
        The tensor's shape.
    scale
        The divisor of the values.
    gain
        The factor by which each mode of an iterate is multiplied before it is measured. Spread
        over the modes, it stays in the range of float64 however large the tensor.
    all_zero
        Whether all the user's values are 0, and not just those of some rows.
    standard
        The units of each variable, which apply after `scale`.
    """

    shape: tuple[int, ...]
    scale: float = 1.0
    gain: float = 1.0
    all_zero: bool = False
    standard: Standard | None = None

    @classmethod
    def of(cls, rows: Rows) -> "Units":
        """Find the units for the user's rows."""
        root, shape = math.sqrt(rows.count), rows.operator.tensor_shape

        def norms(block: Rows) -> tuple[float, float]:
            operator, y = block.weighted
            return norm(operator.row_norms() / root), norm(y / root)

        row_norm, scale = np.hypot.reduce(rows.parts(norms), initial=0.0)
        if not 0 < row_norm < math.inf:
            raise ValueError(f"the rows of operator have the norm {row_norm}; rescale or check it")
        logarithm = math.log(math.prod(shape)) / 2 - math.log(row_norm)
        return cls(shape, nonzero(float(scale)), math.exp(logarithm / len(shape)), bool(scale == 0))

    @property
    def dense_gain(self) -> float:
        """The gain of all modes together."""
        return self.gain ** len(self.shape)

    def gain_at(self, vertex: int) -> float:
        """Return the gain of one core."""
        return self.gain if vertex < len(self.shape) else 1.0

    def amplified(self, tensor: TreeTensor, power: int = 1) -> TreeTensor:
        """Return the network with the gain applied, or with ``power=-1`` removed."""
        ndim, gain = tensor.tree.ndim, self.gain**power
        cores = [*(core * gain for core in tensor.cores[:ndim]), *tensor.cores[ndim:]]
        return TreeTensor(tensor.tree, cores)

    def converted(self, rows: Rows) -> Rows:
        """Return the user's rows divided by the scale."""
        scale = self.scale
        return rows.mapped(lambda block: block.with_values(block.y / scale))

    def tensor(self, iterate: Iterate, tree: Tree) -> TreeTensor:
        """Return an iterate in the user's units; a dense one is put on `tree`."""
        if not isinstance(iterate, TreeTensor):
            iterate = TreeTensor.from_dense(iterate.reshape(self.shape), tree)
        network = self.amplified(iterate)
        return (self.standard.restored(network) if self.standard else network) * self.scale

    def iterate(self, tensor: TreeTensor) -> TreeTensor:
        """Return a tensor in the solvers' units."""
        network = tensor / self.scale
        return self.amplified(self.standard.standardised(network) if self.standard else network, -1)
