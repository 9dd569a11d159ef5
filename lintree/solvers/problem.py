"""A recovery problem in the units that the solvers use."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from lintree.operators.measurement import Measurement
from lintree.operators.smoothness import Laplacians
from lintree.solvers.model import Model
from lintree.solvers.rows import Rows
from lintree.tensors.cores import norm
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor

#: A tensor in the solvers' units: a network, or a flat dense array.
Iterate = TreeTensor | np.ndarray


@dataclasses.dataclass(frozen=True)
class Problem:
    """Measurements, scaled so that their mean square and the sought tensor's norm are about 1.

    Attributes
    ----------
    rows
        The user's operator, and the user's values divided by `scale`.
    model
        Which ranks are to be low, and their limits.
    gain
        The factor by which each mode of an iterate is multiplied before it is measured. Spread
        over the modes, it stays in the range of float64 however large the tensor.
    laplacians, smoothing
        The Laplacians of the ordered modes, and the multiple of them that joins the weights.
    all_zero
        Whether all the user's values are 0, and not just those of some rows.
    """

    rows: Rows
    model: Model
    scale: float = 1.0
    gain: float = 1.0
    laplacians: Laplacians = dataclasses.field(default_factory=dict)
    smoothing: float = 0.0
    all_zero: bool = False

    @classmethod
    def scaled(cls, rows: Rows, model: Model, laplacians: Laplacians) -> "Problem":
        """Bring the user's measurements to the solvers' units."""
        root = math.sqrt(rows.count)
        norms = rows.parts(lambda r: (norm(r.operator.row_norms() / root), norm(r.y / root)))
        row_norm, scale = np.hypot.reduce(norms, initial=0.0)
        if not 0 < row_norm < math.inf:
            raise ValueError(f"the rows of operator have the norm {row_norm}; rescale or check it")
        logarithm = math.log(math.prod(model.shape)) / 2 - math.log(row_norm)
        unit, gain = float(scale) or 1.0, math.exp(logarithm / len(model.shape))
        rows = rows.mapped(lambda r: Rows(r.operator, r.y / unit))
        return cls(rows, model, unit, gain, laplacians, all_zero=bool(scale == 0))

    @property
    def operator(self) -> Measurement:
        """The operator, or that of a sample if the rows are sharded."""
        return self.rows.operator

    @property
    def tree(self) -> Tree:
        """The model's tree."""
        return self.model.tree

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the tensor."""
        return self.model.shape

    @property
    def dense_gain(self) -> float:
        """The gain of all modes together."""
        return self.gain**self.tree.ndim

    @property
    def distinct_rows(self) -> int:
        """The number of rows without repetitions, counted in the sample."""
        return len(self.rows.sample.distinct)

    def mapped(self, function: Callable[[Rows], Rows]) -> "Problem":
        """Return the problem of other rows, in the same units."""
        return dataclasses.replace(self, rows=self.rows.mapped(function))

    def with_model(self, model: Model) -> "Problem":
        """Return the problem with another model."""
        return dataclasses.replace(self, model=model)

    def strength(self, setting: float | str) -> float:
        """Return c_L as a multiple of the operator's squared norm over the tensor's size."""
        return 1 / (4 * len(self.model.listed)) if isinstance(setting, str) else setting

    def gain_at(self, vertex: int) -> float:
        """Return the gain of one core."""
        return self.gain if vertex < self.tree.ndim else 1.0

    def amplified(self, tensor: TreeTensor, power: int = 1) -> TreeTensor:
        """Return the network with the gain applied, or with ``power=-1`` removed."""
        ndim, gain = tensor.tree.ndim, self.gain**power
        cores = [*(core * gain for core in tensor.cores[:ndim]), *tensor.cores[ndim:]]
        return TreeTensor(tensor.tree, cores)

    def error(self, iterate: Iterate) -> float:
        """Return the relative error of an iterate's measurements."""
        dense = isinstance(iterate, np.ndarray)
        tensor = iterate * self.dense_gain if dense else self.amplified(iterate)  # type: ignore

        def norms(rows: Rows) -> tuple[float, float]:
            measure = rows.operator.matvec if dense else rows.operator.measure
            return norm(measure(tensor) - rows.y), norm(rows.y)

        miss, size = np.hypot.reduce(self.rows.parts(norms), initial=0.0)
        if size == 0:
            # Zeros among other values show nothing of how well those are predicted.
            return float(miss / math.sqrt(self.rows.count)) + (not self.all_zero)
        return float(miss / size)

    def tensor(self, iterate: Iterate) -> TreeTensor:
        """Return an iterate in the user's units."""
        if not isinstance(iterate, TreeTensor):
            iterate = TreeTensor.from_dense(iterate.reshape(self.shape), self.tree)
        return self.amplified(iterate) * self.scale

    def iterate(self, tensor: TreeTensor) -> TreeTensor:
        """Return a tensor in the solvers' units."""
        return self.amplified(tensor, -1) / self.scale
