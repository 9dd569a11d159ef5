"""Measurements with their values. Solvers reach them only through sums, so they may be sharded."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from lintree.operators.local.messages import Messages
from lintree.operators.measurements.base import Measurement, Weighted
from lintree.operators.measurements.sampling import Sampling
from lintree.tensors.formats import random_probe
from lintree.tensors.tree import Tree

#: Starts, and the evidence for an exact fit, look at no more than about this many rows.
SAMPLE_ROWS = 200_000
_SAMPLE_SALT = 1
# Keys drop so many bits, which depend on a row's scale and on where in a block it stands.
_ROUNDED_BITS = np.uint64(20)


def scramble(keys: np.ndarray) -> np.ndarray:
    """Return a hash of each 64-bit word, by the finaliser of SplitMix64."""
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(factor)
    return keys


class Rows:
    """A block of rows in this process: an operator in its plain form, values, and their weights.

    The weights belong to the loss, and are None if all are alike.
    """

    sharded = False

    def __init__(
        self, operator: Measurement, y: np.ndarray, weights: np.ndarray | None = None
    ) -> None:
        self.operator, self.y, self.weights, self.count = operator, y, weights, len(y)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("operator", "y", "weights", "count")}

    def __sizeof__(self) -> int:
        # Roughly; it tells Dask to bring tasks to the rows and not the rows to tasks.
        return 8 * self.count * (1 + len(self.operator.tensor_shape))

    @property
    def sampled(self) -> bool:
        """Whether each row is one entry of the tensor."""
        return isinstance(self.operator, Sampling)

    @property
    def entries(self) -> np.ndarray:
        """The positions that a block of `sampled` rows measures, ``(count, d)``."""
        entries = self.operator.sampled_entries()
        assert entries is not None
        return entries

    @functools.cached_property
    def weighted(self) -> tuple[Measurement, np.ndarray]:
        """The operator and values of a block whose plain squared misfit is the loss."""
        if self.weights is None:
            return self.operator, self.y
        return Weighted(self.operator, self.weights), self.weights * self.y

    def parts(self, function: Callable[["Rows"], Any]) -> list[Any]:
        """Return the function's value on each block."""
        return [function(self)]

    def mapped(self, function: Callable[["Rows"], "Rows"]) -> "Rows":
        """Return the rows with the function applied to each block."""
        return function(self)

    def messages(self, tree: Tree) -> Messages:
        """Return an empty cache of branch messages."""
        return Messages(*self.weighted, tree)

    @functools.cached_property
    def sample(self) -> "Rows":
        """A bounded number of the rows, in this process."""
        return self if self.count <= SAMPLE_ROWS else self.thinned(SAMPLE_ROWS / self.count)

    def thinned(self, share: float) -> "Rows":
        """Return about this share of a block's rows."""
        return self.take(self.draw(_SAMPLE_SALT) < share)

    def take(self, chosen: np.ndarray) -> "Rows":
        """Return the rows of a block for which `chosen` is true."""
        weights = None if self.weights is None else self.weights[chosen]
        return Rows(self.operator.select_rows(np.flatnonzero(chosen)), self.y[chosen], weights)

    @functools.cached_property
    def keys(self) -> np.ndarray:
        """A word for each row of a block, the same for its multiples: a ratio of two values."""
        rng, operator = np.random.default_rng(0), self.operator
        probes = (random_probe(operator.tensor_shape, operator.tree, rng) for _ in range(2))
        first, second = map(operator.measure, probes)
        ratios = np.divide(first, second, out=np.zeros(self.count), where=second != 0)
        return ((ratios.view(np.uint64) >> (_ROUNDED_BITS - 1)) + np.uint64(1)) >> np.uint64(1)

    def draw(self, salt: int) -> np.ndarray:
        """Return a number in [0, 1] for each row that depends on the row and the salt alone."""
        return scramble(scramble(self.keys) + np.uint64(salt)) / 2.0**64

    @functools.cached_property
    def distinct(self) -> np.ndarray:
        """The position of the first of each set of equal rows of a block."""
        return np.unique(self.keys, return_index=True)[1]
