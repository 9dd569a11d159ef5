"""Samples that agree in the modes of a branch get the same message from it.

Where a branch has far fewer positions than there are samples, a core is contracted with it once for
each position. That divides the work for each sample by the branch's rank.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from lintree.base.checks import Shape
from lintree.base.scalars import squared
from lintree.compiled import products, slices
from lintree.operators.local.maps import LocalMap, ProductMap
from lintree.tensors.families import Modes
from lintree.tensors.tree import Edge, Tree
from lintree.tensors.walks import ascent, descent, hub

# Beside a plain product, a multiply-add with a table costs this multiple, and the table so many.
_SLOWER, _OVERHEAD = 3, 4e5
# With fewer samples than this at a position, the loops over them are too short.
_LEAST_RUN = 8


class Runs(NamedTuple):
    """Each sample's position as a `number`; their `order` by that, and where each run `ends`."""

    number: np.ndarray
    order: np.ndarray
    ends: np.ndarray


class Table(NamedTuple):
    """The `messages` at a vertex, of which those on the `axes` are the same within the `runs`."""

    messages: list[np.ndarray]
    axes: list[int]
    runs: Runs

    @property
    def others(self) -> list[int]:
        """The other axes."""
        return [axis for axis in range(len(self.messages)) if axis not in self.axes]

    def products(self) -> np.ndarray:
        """Return the Kronecker product of the shared messages, with a row for each run."""
        last = self.runs.order[self.runs.ends - 1]
        return ProductMap([self.messages[axis].take(last, axis=1) for axis in self.axes]).dense()

    def message(self, core: np.ndarray) -> np.ndarray:
        """Return what a core sends along its last axis."""
        table, rank = self.products(), core.shape[-1]
        matrix = core[0].transpose(*self.axes, *self.others, -1).reshape(table.shape[1], -1)
        cores = (table @ matrix).reshape(len(table), -1, rank)
        number = self.runs.number.astype(np.intp)
        return slices.contract(number, [self.messages[k] for k in self.others], cores)


class Repeats:
    """The samples at `positions`, ``(d, count)``, as they repeat in the branches of any tree."""

    def __init__(self, positions: np.ndarray, shape: Shape) -> None:
        self._positions, self._shape = positions, shape
        self._runs: dict[Modes, Runs] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Repeats, (self._positions, self._shape)  # the runs are quicker sorted than sent

    def table(
        self, tree: Tree, vertex: int, incoming: dict[int, np.ndarray], rank: int | None = None
    ) -> Table | None:
        """Return the cheapest for an outgoing message of this `rank`, or else for the local map."""
        count, messages = self._positions.shape[1], list(incoming.values())
        size = left = math.prod(map(len, messages)) * (rank or 1)
        if vertex < tree.ndim or (least := count * size - _OVERHEAD) <= 0:
            return None
        small = _small_branches(tree, self._shape, count // _LEAST_RUN)
        branches = [(k, *small[v, vertex]) for k, v in enumerate(incoming) if (v, vertex) in small]
        branches.sort(key=lambda branch: branch[2] / len(messages[branch[0]]) ** 2)
        runs, taken, room = 1, 0, count * sum(map(len, messages))
        # A local map needs one message that differs from row to row, to hold their weights.
        for number, (axis, _, places) in enumerate(branches[: len(messages) - (rank is None)], 1):
            runs, left = runs * places, left // len(messages[axis])
            # A table is no larger than the messages that it stands for.
            fits = runs * _LEAST_RUN <= count and runs * max(left, size // left) <= room
            if fits and (work := runs * size + _SLOWER * count * left) < least:
                least, taken = work, number
        if not taken:
            return None
        modes = tuple(sorted(mode for _, modes, _ in branches[:taken] for mode in modes))
        return Table(messages, sorted(axis for axis, *_ in branches[:taken]), self._by(modes))

    def _by(self, modes: Modes) -> Runs:
        if modes not in self._runs:
            sizes = [self._shape[mode] for mode in modes]
            index = np.ravel_multi_index(tuple(self._positions[list(modes)]), sizes)
            # Short integers are sorted in linear time, and a dozen such arrays are kept.
            number = index.astype(np.min_scalar_type(math.prod(sizes)))
            order = np.argsort(number, stable=True).astype(np.min_scalar_type(len(index)))
            self._runs[modes] = Runs(number, order, np.bincount(index).cumsum())
        return self._runs[modes]


@functools.lru_cache(maxsize=64)
def _small_branches(tree: Tree, shape: Shape, most: int) -> dict[Edge, tuple[Modes, int]]:
    """Return the modes behind each edge, and their positions, if those are no more than `most`."""
    small: dict[Edge, tuple[Modes, int]] = {}
    for vertex, to in (*ascent(tree, hub(tree)), *descent(tree, hub(tree))):
        behind = [(other, vertex) for other in tree.neighbors[vertex] if other != to]
        if all(edge in small for edge in behind):
            modes = sum((small[edge][0] for edge in behind), (vertex,) * (vertex < tree.ndim))
            if (places := math.prod(shape[mode] for mode in modes)) <= most:
                small[vertex, to] = modes, places
    return small


class TabledMap(ProductMap):
    """The local map of a `Table`: each run of rows gets a smaller core of its own."""

    def __init__(self, table: Table) -> None:
        super().__init__(table.messages)
        self._table, self._axes = table, (*table.axes, *table.others)

    @functools.cached_property
    def _parts(self) -> tuple[np.ndarray, list[np.ndarray]]:
        table = self._table
        return table.products(), [self._factors[k].take(table.runs.order, 1) for k in table.others]

    def _multiply(self, core: np.ndarray | None, values: np.ndarray, adjoint: bool) -> np.ndarray:
        (table, factors), runs = self._parts, self._table.runs
        if core is not None:
            core = core.reshape([len(factor) for factor in self._factors]).transpose(self._axes)
            core = table @ core.reshape(table.shape[1], -1)
        values = values.take(runs.order) if values.any() else values
        outcome = products.multiply(factors, core, values, adjoint, runs.ends)
        if adjoint:
            return self._core(table.conj(), outcome)
        values = np.empty_like(outcome)
        values[runs.order] = outcome
        return values

    def diagonal(self) -> np.ndarray:
        """Return the diagonal of ``F.H @ F``."""
        (table, factors), ones = self._parts, np.ones(self.shape[0])
        squares = [np.ascontiguousarray(squared(factor)) for factor in factors]
        sums = products.multiply(squares, None, ones, True, self._table.runs.ends)
        return self._core(squared(table), sums)

    def _core(self, table: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """Return the flat core to which the runs' sums add up."""
        core = table.T @ sums.reshape(len(table), -1)
        core = core.reshape([len(self._factors[axis]) for axis in self._axes])
        return core.transpose(np.argsort(self._axes)).ravel()

    def weigh(self, weights: np.ndarray) -> LocalMap:
        """Return the map with each row multiplied by a weight."""
        messages, axis = list(self._factors), self._table.others[0]
        messages[axis] = messages[axis] * weights
        return TabledMap(self._table._replace(messages=messages))
