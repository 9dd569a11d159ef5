"""A recovery problem in the units that the solvers use."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lintree.base.scalars import rms
from lintree.operators.measurements.base import Measurement
from lintree.problem import loss
from lintree.problem.model import Model
from lintree.problem.rows import Rows
from lintree.problem.smoothness import Smoothness
from lintree.problem.standard import Standard
from lintree.problem.units import Iterate, Units
from lintree.tensors.families import RankSpec
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor

#: A fit with this relative error is finished, a little above what rounding allows.
TOLERANCE = 1e-11


@dataclasses.dataclass(frozen=True)
class Problem:
    """The `rows` to fit, already in the `units`; the `model` of the ranks; and `smoothness`.

    If it is `noiseless`, only an exact fit is of interest. A descent ends at the `tolerance`.
    The `limits` of the entries, and the `noise` of a row of weight 1, are None unless the user
    gave them. Both are divided by the units' scale, and each limit is a number or a flat tensor.
    With `entries_given`, the user gave samples as such, so their noise is part of the tensor. If
    the values are `counts`, the noise is that of their mean.
    """

    rows: Rows
    model: Model
    units: Units
    smoothness: Smoothness = dataclasses.field(default_factory=Smoothness)
    noiseless: bool = False
    tolerance: float = TOLERANCE
    limits: tuple[Any, Any] | None = None
    noise: float | None = None
    entries_given: bool = False
    counts: bool = False

    @property
    def operator(self) -> Measurement:
        """The operator without the weights; that of a sample if the rows are sharded."""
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
    def distinct_rows(self) -> int:
        """The number of rows without repetitions, counted in the sample."""
        return self.rows.sample.distinct

    @property
    def distinct_count(self) -> float:
        """The same among all rows, as the sample suggests."""
        return self.rows.count * self.distinct_rows / self.rows.sample.count

    def with_rows(self, rows: Rows) -> "Problem":
        """Return the problem of other rows, in the same units."""
        return dataclasses.replace(self, rows=rows)

    def mapped(self, function: Callable[[Rows], Rows]) -> "Problem":
        """Return the problem with a function applied to each block of rows."""
        return self.with_rows(self.rows.mapped(function))

    def with_model(self, model: Model) -> "Problem":
        """Return the problem with another model."""
        return dataclasses.replace(self, model=model)

    def limited(self, ranks: RankSpec, fixed: bool) -> "Problem":
        """Return the problem with these caps on its ranks, or with them `fixed`."""
        return self.with_model(self.model.limited(ranks, fixed))

    def standardised(self, standard: Standard | None) -> "Problem":
        """Return the problem in the units of its variables."""
        if standard is None:
            return self
        units = dataclasses.replace(self.units, standard=standard)
        noise = self.noise and self.noise / standard.unit
        rows = standard.converted(self.rows)
        return dataclasses.replace(self, rows=rows, units=units, noise=noise)

    def confined(self, entries: np.ndarray) -> np.ndarray:
        """Return entries cut to the limits; unless the rows are samples, they must be all."""
        if self.limits is None:
            return entries
        return np.clip(entries.ravel(), *self.limits).reshape(entries.shape)

    def measured(self, iterate: Iterate, rows: Rows) -> np.ndarray:
        """Return an iterate's values on a block of rows."""
        return self._measuring(iterate)(rows.operator)

    def _measuring(self, iterate: Iterate) -> Callable[[Measurement], np.ndarray]:
        if isinstance(iterate, TreeTensor):
            network = self.units.amplified(iterate)
            return lambda operator: operator.measure(network)
        gain = self.units.dense_gain
        return lambda operator: gain * operator.matvec(iterate)

    def predicted(self, iterate: Iterate, rows: Rows) -> np.ndarray:
        """Return those of the iterate within the limits, with any standard units undone."""
        if self.limits is not None:
            entries = self.tensor(iterate).to_dense().ravel() / self.units.scale
            return rows.operator.matvec(self.confined(entries))
        values, standard = self.measured(iterate, rows), self.units.standard
        return standard.backward(values, rows.operator) if standard else values

    def relative(self, misses: np.ndarray, rows: Rows) -> np.ndarray:
        """Return the misses of a block of rows, scaled so that their size is the relative error."""
        return self._over(misses, rms(rows.weighted[1]))

    def _over(self, miss: Any, size: float) -> Any:
        # Zeros among other values show nothing of how well those are predicted.
        return miss / size if size else abs(miss) + (not self.units.all_zero)

    def relaxation(self, strength: float | str) -> float:
        """Return c_L as a multiple of the operator's squared norm over the tensor's size."""
        return 1 / (4 * len(self.model.listed)) if isinstance(strength, str) else strength

    def error(self, iterate: Iterate) -> float:
        """Return the relative error of an iterate's measurements."""
        root = math.sqrt(self.rows.count)
        miss, size = loss.misfit(self.rows, self._measuring(iterate))
        return self._over(miss / root, size / root)

    def network(self, iterate: Iterate, ranks: list[int]) -> TreeTensor:
        """Return an iterate as a network of at most these ranks."""
        caps = self.model.on_tree(ranks)
        if isinstance(iterate, TreeTensor):
            return iterate.truncate(max_rank=caps)
        return TreeTensor.from_dense(iterate.reshape(self.shape), self.tree, max_rank=caps)

    def tensor(self, iterate: Iterate) -> TreeTensor:
        """Return an iterate in the user's units."""
        return self.units.tensor(iterate, self.tree)
