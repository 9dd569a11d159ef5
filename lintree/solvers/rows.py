"""Measurements with their values. Solvers reach them only through sums, so they may be sharded."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from lintree.operators.measurement import Measurement
from lintree.operators.messages import Messages
from lintree.operators.row_wrappers import take
from lintree.tensors.tree import Tree

#: Starts, and the evidence for an exact fit, look at no more than about this many rows.
SAMPLE_ROWS = 200_000
_SAMPLE_SALT = 1


def scramble(keys: np.ndarray) -> np.ndarray:
    """Return a hash of each 64-bit word, by the finaliser of SplitMix64."""
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(factor)
    return keys


class Rows:
    """A block of rows in this process."""

    #: On a worker: the block's branch messages with their version. They never travel.
    cache: tuple[str, Messages] | None = None

    def __init__(self, operator: Measurement, y: np.ndarray) -> None:
        self.operator, self.y, self.count = operator, y, len(y)

    def __getstate__(self) -> dict[str, Any]:
        return {"operator": self.operator, "y": self.y, "count": self.count}

    def __sizeof__(self) -> int:
        # Roughly; it tells Dask to bring tasks to the rows and not the rows to tasks.
        return 8 * self.count * (1 + len(self.operator.tensor_shape))

    def parts(self, function: Callable[["Rows"], Any]) -> list[Any]:
        """Return the function's value on each block."""
        return [function(self)]

    def mapped(self, function: Callable[["Rows"], "Rows"]) -> "Rows":
        """Return the rows with the function applied to each block."""
        return function(self)

    def messages(self, tree: Tree) -> Messages:
        """Return an empty cache of branch messages."""
        return Messages(self.operator, self.y, tree)

    @functools.cached_property
    def sample(self) -> "Rows":
        """A bounded number of the rows, in this process."""
        return self if self.count <= SAMPLE_ROWS else self.thinned(SAMPLE_ROWS / self.count)

    def thinned(self, share: float) -> "Rows":
        """Return about this share of a block's rows."""
        return self.take(self.draw(_SAMPLE_SALT) < share)

    def take(self, chosen: np.ndarray) -> "Rows":
        """Return the rows of a block for which `chosen` is true."""
        return Rows(take(self.operator, np.flatnonzero(chosen)), self.y[chosen])

    @functools.cached_property
    def keys(self) -> np.ndarray:
        """A word for each row of a block, equal for equal rows: its value on a fixed tensor."""
        rng, shape = np.random.default_rng(0), self.operator.tensor_shape
        probe = self.operator._rank_one([np.exp(rng.uniform(-1, 1, size)) for size in shape])
        # Rounded, since the last bits may depend on where in a block a row stands.
        return (self.operator.measure(probe).view(np.uint64) + np.uint64(2**9)) >> np.uint64(10)

    def draw(self, salt: int) -> np.ndarray:
        """Return a number in [0, 1] for each row that depends on the row and the salt alone."""
        return scramble(scramble(self.keys) + np.uint64(salt)) / 2.0**64

    @functools.cached_property
    def distinct(self) -> np.ndarray:
        """The position of the first of each set of equal rows of a block."""
        return np.unique(self.keys, return_index=True)[1]
