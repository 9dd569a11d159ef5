"""A recovery problem in the units that the solvers use."""

import dataclasses
import functools
import math

import numpy as np

from lintree.operators.measurement import Measurement
from lintree.operators.rows import repeats, take
from lintree.solvers.model import Model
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
    operator, y
        The user's operator, and the user's values divided by `scale`.
    model
        Which ranks are to be low, and their limits.
    gain
        The factor by which each mode of an iterate is multiplied before it is measured. Spread
        over the modes, it stays in the range of float64 however large the tensor.
    """

    operator: Measurement
    y: np.ndarray
    model: Model
    scale: float
    gain: float

    @classmethod
    def scaled(cls, operator: Measurement, y: np.ndarray, model: Model) -> "Problem":
        """Bring the user's measurements to the solvers' units."""
        rows, entries = operator.shape
        row_norm = norm(operator.row_norms() / math.sqrt(rows))
        if not 0 < row_norm < math.inf:
            raise ValueError(f"the rows of operator have the norm {row_norm}; rescale or check it")
        gain = math.exp((math.log(entries) / 2 - math.log(row_norm)) / len(model.shape))
        scale = norm(y / math.sqrt(rows)) or 1.0
        return cls(operator, y / scale, model, scale, gain)

    @property
    def tree(self) -> Tree:
        """The model's tree."""
        return self.model.tree

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the tensor."""
        return self.operator.tensor_shape

    @property
    def dense_gain(self) -> float:
        """The gain of all modes together."""
        return self.gain**self.tree.ndim

    @functools.cached_property
    def labels(self) -> np.ndarray:
        """A label for each row, shared by its repetitions."""
        return repeats(self.operator)

    @property
    def distinct_rows(self) -> int:
        """The number of rows, not counting repetitions."""
        return int(self.labels.max()) + 1

    def take(self, rows: np.ndarray) -> "Problem":
        """Return the problem of some rows, in the same units."""
        return dataclasses.replace(self, operator=take(self.operator, rows), y=self.y[rows])

    def with_model(self, model: Model) -> "Problem":
        """Return the problem with another model."""
        return dataclasses.replace(self, model=model)

    def with_ranks(self, ranks: list[int]) -> "Problem":
        """Return the problem with its ranks fixed."""
        return self.with_model(self.model.limited(ranks, fixed=True))

    def strength(self, setting: float | str) -> float:
        """Return c_L as a multiple of the operator's squared norm over the tensor's size."""
        return 1 / (4 * len(self.model.listed)) if isinstance(setting, str) else setting

    def gain_at(self, vertex: int) -> float:
        """Return the gain of one core."""
        return self.gain if vertex < self.tree.ndim else 1.0

    def amplified(self, tensor: TreeTensor, power: int = 1) -> TreeTensor:
        """Return the network with the gain applied, or with ``power=-1`` removed."""
        cores = [core * self.gain_at(v) ** power for v, core in enumerate(tensor.cores)]
        return TreeTensor(tensor.tree, cores)

    def predict(self, iterate: Iterate) -> np.ndarray:
        """Return the measurements of an iterate."""
        if isinstance(iterate, TreeTensor):
            return self.operator.measure(self.amplified(iterate))
        return self.operator.matvec(iterate * self.dense_gain)

    def error(self, iterate: Iterate) -> float:
        """Return the relative error of an iterate's measurements."""
        return norm(self.predict(iterate) - self.y) / (norm(self.y) or math.sqrt(len(self.y)))

    def tensor(self, iterate: Iterate) -> TreeTensor:
        """Return an iterate in the user's units."""
        if not isinstance(iterate, TreeTensor):
            iterate = TreeTensor.from_dense(iterate.reshape(self.shape), self.tree)
        return self.amplified(iterate) * self.scale

    def iterate(self, tensor: TreeTensor) -> TreeTensor:
        """Return a tensor in the solvers' units."""
        return self.amplified(tensor, -1) / self.scale
