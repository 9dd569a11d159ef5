"""Measurements with their values. Solvers reach them only through sums, so they may be sharded."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lintree.compiled.hashes import draws
from lintree.operators.dense.kernel import NullSpace, null_space
from lintree.operators.local.messages import Messages
from lintree.operators.measurements.base import Measurement, Selected, Weighted
from lintree.operators.measurements.rank_one import RankOne
from lintree.operators.measurements.sampling import (
    Mask,
    Sampling,
    flat_entries,
    seen_entries,
    slice_numbers,
)
from lintree.operators.measurements.tree_rows import TreeRows
from lintree.operators.measurements.unstructured import Unstructured
from lintree.operators.products import accurate_for
from lintree.tensors.formats import random_probe
from lintree.tensors.tree import Tree

#: Starts, and the evidence for an exact fit, look at no more than about this many rows.
SAMPLE_ROWS = 200_000
#: The numbers of no rows at all.
NO_ROWS = np.empty(0, np.intp)
_SAMPLE_SALT = 1
# Samples are held as an array from this share of the entries on, up to this size and so many modes.
_LEAST_DENSITY, _LARGEST_ARRAY, _MOST_MODES = 0.02, 5e7, 16
# The product of a dense tensor with rows of low rank may take so many multiplications.
_PRODUCT_WORK = 5e7
# Keys drop so many bits, which depend on a row's scale and on where in a block it stands.
_ROUNDED_BITS = np.uint64(20)


class Rows:
    """A block of rows in this process: an operator in its plain form, values, and their weights.

    The weights belong to the loss, and are None if all are alike. `pinned` stands in for the
    `responses` of an operator whose rounding may vary.
    """

    sharded = False
    pinned: np.ndarray | None = None

    def __init__(
        self,
        operator: Measurement,
        y: np.ndarray,
        weights: np.ndarray | None = None,
        pinned: np.ndarray | None = None,
    ) -> None:
        self.operator, self.y, self.weights, self.count = operator, y, weights, len(y)
        self.pinned = pinned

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
    def dtype(self) -> np.dtype:
        """That of the values, and of the tensor that is sought."""
        return self.local.y.dtype

    @property
    def work(self) -> int:
        """The real multiplications that one product of two values takes."""
        return 3 if self.dtype.kind == "c" else 1

    @property
    def fill_an_array(self) -> bool:
        """Whether these are samples in this process, so many that the array is worth holding."""
        size = self.operator.shape[1]
        dense = size <= _LARGEST_ARRAY and self.count >= _LEAST_DENSITY * size
        return (
            dense
            and self.sampled
            and not self.sharded
            and len(self.operator.tensor_shape) <= _MOST_MODES
        )

    @property
    def allow_dense(self) -> bool:
        """Whether the whole tensor is worth holding, and its products with the rows are quick."""
        operator, size = self.operator, self.operator.shape[1]
        if self.sampled or self.sharded or len(operator.tensor_shape) > _MOST_MODES:
            return self.fill_an_array
        if isinstance(operator.inner if isinstance(operator, Selected) else operator, Unstructured):
            return size <= _LARGEST_ARRAY
        quick = self.count * size <= _PRODUCT_WORK or not isinstance(operator, RankOne | TreeRows)
        return quick and _LEAST_DENSITY * size <= self.count and size <= _LARGEST_ARRAY

    @property
    def hide_entries(self) -> bool:
        """Whether the whole tensor is worth holding, and yet no row shows an entry of it."""
        return self.allow_dense and not self.sampled

    @property
    def local(self) -> "Rows":
        """All the rows if they are in this process, and else a sample."""
        return self.sample if self.sharded else self

    def slices(self, mode: int | None) -> np.ndarray:
        """Return the slice of a mode in which each `sampled` row lies; without a mode, zeros."""
        return np.zeros(self.count, np.int8) if mode is None else slice_numbers(self.operator, mode)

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

    @property
    def kernel(self) -> NullSpace:
        """That of the `weighted` operator; it is kept only if it may take a factorisation."""
        return null_space(self.weighted[0]) if self.sampled else self._factored

    @functools.cached_property
    def _factored(self) -> NullSpace:
        return null_space(self.weighted[0])

    def weigh(self, values: Any) -> np.ndarray:
        """Return a number for each row of a block, times that row's weight."""
        return values if self.weights is None else self.weights * values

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
        weights = _of_some(self.weights, chosen)
        if isinstance(self.operator, Mask):
            return Rows(self.operator.where(chosen), self.y[chosen], weights)
        operator = self.operator.select_rows(np.flatnonzero(chosen))
        return Rows(operator, self.y[chosen], weights, _of_some(self.pinned, chosen))

    def with_values(self, y: np.ndarray) -> "Rows":
        """Return a block with other values."""
        return Rows(self.operator, y, self.weights, self.pinned)

    def renumbered(self, places: Sequence[np.ndarray], shape: Sequence[int]) -> "Rows":
        """Return a block of samples with slice i of mode k moved to ``places[k][i]``."""
        columns = [moved[self.slices(mode)] for mode, moved in enumerate(places)]
        return Rows(Sampling(shape, np.column_stack(columns)), self.y, self.weights)

    def masked(self) -> "Rows":
        """Return samples that fill an array, each entry once, as a mask; other rows as they are."""
        if not self.fill_an_array or isinstance(self.operator, Mask):
            return self
        entries, order = np.unique(flat_entries(self.operator), return_index=True)
        if len(entries) < self.count:
            return self
        return Rows(Mask(seen_entries(self.operator)), self.y[order], _of_some(self.weights, order))

    @property
    def keys(self) -> np.ndarray:
        """A word for each row of a block, the same for its multiples.

        That is a sample's place in the tensor, or the ratio of a row's values on two fixed tensors.
        """
        if self.sampled and self.operator.shape[1] < 2**63:
            return flat_entries(self.operator).view(np.uint64)
        return self._ratios

    def among(self, others: "Rows") -> np.ndarray:
        """Mark the rows of a block that another block has too."""
        return np.isin(self.keys, others.keys)

    def responses(self) -> np.ndarray:
        """Return the values of a block's rows on two fixed tensors, ``(2, count)``."""
        if self.pinned is not None:
            return self.pinned
        rng, operator = np.random.default_rng(0), self.operator
        probes = (random_probe(operator.tensor_shape, operator.tree, rng) for _ in range(2))
        with accurate_for(0):  # or the keys would depend on when they were asked for
            return np.array([operator.measure(probe) for probe in probes])

    @functools.cached_property
    def _ratios(self) -> np.ndarray:
        first, second = self.responses()
        ratios = np.divide(first, second, out=np.zeros_like(first), where=second != 0)
        ratios = ratios.real + math.e * ratios.imag
        return ((ratios.view(np.uint64) >> (_ROUNDED_BITS - 1)) + np.uint64(1)) >> np.uint64(1)

    def draw(self, salt: int) -> np.ndarray:
        """Return a number in [0, 1] for each row that depends on the row and the salt alone."""
        return draws(self.keys, np.uint64(salt))

    @functools.cached_property
    def distinct(self) -> int:
        """The number of a block's rows without repetitions."""
        return int(np.count_nonzero(np.diff(np.sort(self.keys)))) + (self.count > 0)


def _of_some(values: np.ndarray | None, rows: np.ndarray) -> np.ndarray | None:
    return None if values is None else values[..., rows]
