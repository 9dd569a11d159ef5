"""Put a network on another tree, by moving its open axes from core to core."""

import math
from collections.abc import Sequence

import numpy as np

from lintree.base import memory
from lintree.tensors.cores import svd
from lintree.tensors.gauge import orthonormalize
from lintree.tensors.tree import Tree
from lintree.tensors.walks import ascent, hub

_ROUNDING = 1e-15
# An SVD holds about so many copies of its matrix.
_COPIES = 6

#: An axis of a node: a bond to another node, a mode, or the edge from a finished core.
_Axis = tuple[str, int]


def restricted(tree: Tree, modes: Sequence[int]) -> Tree:
    """Return the tree of some modes, which are numbered as they are listed."""
    number = {mode: k for k, mode in enumerate(modes)}
    sets = ([number[mode] for mode in each if mode in number] for each in tree.family)
    return Tree([each for each in sets if 0 < len(each) < len(modes)], len(modes))


def regrouped(
    tree: Tree, cores: Sequence[np.ndarray], modes: Sequence[int], target: Tree
) -> list[np.ndarray]:
    """Return the cores on `target`, whose mode k is ``modes[k]``; all others must have size 1."""
    rest, root, finished = _Remainder(tree, cores, modes), hub(target), {}
    for vertex, parent in (*ascent(target, root), (root, None)):
        axes = [("mode", vertex)] * (vertex < target.ndim)
        axes += [("edge", child) for child in target.neighbors[vertex] if child != parent]
        if parent is None:
            core = rest.whole(axes)
        else:
            core = rest.split_off(axes, ("edge", vertex))
            place = target.neighbors[vertex].index(parent) + (vertex < target.ndim)
            core = np.moveaxis(core, -1, place)
        finished[vertex] = core if vertex < target.ndim else core[None]
    return [finished[vertex] for vertex in range(len(finished))]


class _Remainder:
    """The nodes that are not yet split into cores. All are orthonormal towards the centre.

    So each SVD at the centre is one of the whole tensor, and finds the true rank.
    """

    def __init__(self, tree: Tree, cores: Sequence[np.ndarray], modes: Sequence[int]) -> None:
        self._centre, arrays = hub(tree), list(cores)
        orthonormalize(tree, arrays, self._centre)
        number = {mode: k for k, mode in enumerate(modes)}
        self._arrays = {v: core if v in number else core[0] for v, core in enumerate(arrays)}
        self._axes = {
            vertex: [("mode", number[vertex])] if vertex in number else []
            for vertex in self._arrays
        }
        for vertex, around in enumerate(tree.neighbors):
            self._axes[vertex] += [("bond", other) for other in around]
        self._holders = {("mode", k): mode for mode, k in number.items()}

    def split_off(self, axes: list[_Axis], edge: _Axis) -> np.ndarray:
        """Return an orthonormal core with these axes; its last one stays open here as `edge`."""
        node = self._gathered(axes)
        others = [axis for axis in self._axes[node] if axis not in axes]
        core, self._arrays[node] = _factored(self._ordered(node, axes + others), len(axes))
        self._axes[node], self._holders[edge] = [edge, *others], node
        return core

    def whole(self, axes: list[_Axis]) -> np.ndarray:
        """Return all that is left, which has these axes."""
        while len(self._axes) > 1:
            leaf = next(node for node in self._axes if len(self._neighbors(node)) == 1)
            self._pass(leaf, self._neighbors(leaf)[0], self._axes[leaf])
        return self._ordered(next(iter(self._axes)), axes)

    def _gathered(self, axes: list[_Axis]) -> int:
        """Bring some axes to one node, and make that the centre."""
        for count in range(1, len(axes)):
            ends = [axes[:count], axes[count : count + 1]]
            while len(path := self._path(*(self._holders[end[0]] for end in ends))) > 1:
                # From the end with fewer axes, so that a leaf is absorbed and raises no rank.
                if len(self._axes[path[0]]) > len(self._axes[path[-1]]):
                    path, ends = path[::-1], ends[::-1]
                self._centre_at(path[0])
                self._pass(path[0], path[1], ends[0])
        self._centre_at(node := self._holders[axes[0]])
        return node

    def _centre_at(self, node: int) -> None:
        for following in self._path(self._centre, node)[1:]:
            self._pass(self._centre, following, [])

    def _pass(self, node: int, to: int, moving: list[_Axis]) -> None:
        """Hand the centre and some open axes to a neighbour; an emptied node goes with them."""
        moving = [axis for axis in moving if axis != ("bond", to)]
        staying = [axis for axis in self._axes[node] if axis not in (*moving, ("bond", to))]
        passed, arriving = self._ordered(node, [*staying, *moving, ("bond", to)]), moving
        if staying:
            self._arrays[node], passed = _factored(passed, len(staying))
            self._axes[node], arriving = [*staying, ("bond", to)], [("bond", node), *moving]
        else:
            del self._arrays[node], self._axes[node]
        others = [axis for axis in self._axes[to] if axis != ("bond", node)]
        receiver = self._ordered(to, [("bond", node), *others])
        memory.require(
            _COPIES * passed.size * receiver.size // len(receiver) ** 2,
            "this tensor on the other tree",
            "truncate it first, or choose a tree that keeps its neighbouring modes together",
        )
        self._arrays[to], self._axes[to] = np.tensordot(passed, receiver, 1), arriving + others
        self._holders |= dict.fromkeys(moving, to)
        self._centre = to

    def _ordered(self, node: int, axes: list[_Axis]) -> np.ndarray:
        return self._arrays[node].transpose([self._axes[node].index(axis) for axis in axes])

    def _neighbors(self, node: int) -> list[int]:
        return [other for kind, other in self._axes[node] if kind == "bond"]

    def _path(self, start: int, end: int) -> list[int]:
        towards_end, queue = {end: end}, [end]
        for node in queue:
            if node == start:
                break
            new = [other for other in self._neighbors(node) if other not in towards_end]
            towards_end |= dict.fromkeys(new, node)
            queue += new
        path = [start]
        while path[-1] != end:
            path.append(towards_end[path[-1]])
        return path


def _factored(array: np.ndarray, front: int) -> tuple[np.ndarray, np.ndarray]:
    """Split after so many axes into an orthonormal part and the rest, exactly to rounding."""
    before, after = array.shape[:front], array.shape[front:]
    left, values, right = svd(array.reshape(math.prod(before), -1))
    rank = max(1, int(np.count_nonzero(values > _ROUNDING * math.sqrt(len(values)) * values[0])))
    rest = values[:rank, None] * right[:rank]
    return left[:, :rank].reshape(*before, rank), rest.reshape(rank, *after)
