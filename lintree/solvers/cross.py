"""Greedy cross interpolation on any tree.

Each edge has pivots: positions whose block is the edge's matricisation in small. A sweep adds one
to each edge, where the Schur complement of that block is large. This follows Savostyanov (Linear
Algebra Appl. 458, 2014). A pivot may also come from any other position, without which no rank could
grow next to an inner vertex, nor between modes that are not neighbours.
"""

from collections.abc import Sequence

import numpy as np

from lintree.tensors.indexing import fibres
from lintree.tensors.skeleton import Entries, block_at, combined, side_masks, skeleton
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor
from lintree.tensors.walks import hub, tour

# Misses below this share of the terms that they are differences of are rounding errors.
_ROUNDING = 1e-13
# The search for a pivot begins with so many random entries of the edge's two blocks.
_GUESSES = 8
# It moves to another row or column if the miss there is larger by this factor, so often at most.
_WORTH_A_MOVE, _MOVES = 1.5, 3
# An edge waits while its miss is below this share of the largest in the sweep before.
_NEGLIGIBLE = 1e-2
# The first pivot is sought in so many passes over the modes.
_ASCENTS = 2


def ascended(shape: tuple[int, ...], entries: Entries, start: np.ndarray) -> np.ndarray:
    """Move to the largest entry of each fibre in turn; return the end, then its fibres."""
    top = start.copy()
    for mode in [*range(len(shape))] * _ASCENTS:
        fibre = np.where(np.arange(len(shape)) == mode, np.arange(shape[mode])[:, None], top)
        sizes = np.nan_to_num(np.abs(entries(fibre)))
        top = fibre[sizes.argmax()] if sizes.max() > sizes[top[mode]] else top
    return np.vstack([top, fibres(shape, top)])


class Cross:
    """Interpolates `entries` from a `first` pivot on, on whose fibres they are known and not all 0.

    No pivot is taken whose fibres hold a NaN. If `entries` raises, the pivots so far stand, and
    `network` asks for nothing new.
    """

    def __init__(
        self,
        tree: Tree,
        shape: Sequence[int],
        entries: Entries,
        first: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self._tree, self._shape, self._entries, self._rng = tree, shape, entries, rng
        self._masks, self._largest = side_masks(tree), 0.0
        self._sides = {edge: first[None] * mask for edge, mask in self._masks.items()}
        self.network()

    def network(self) -> TreeTensor:
        """Return the interpolant."""
        return skeleton(self._tree, self._shape, self._sides, self._entries)

    def sweep(self, candidates: np.ndarray) -> bool:
        """Try to add a pivot to each edge, perhaps one of the `candidates`; tell if any grew."""
        floor, self._largest = _NEGLIGIBLE * self._largest, 0.0
        edges = [(v, w) for v, w, down in tour(self._tree, hub(self._tree)) if not down]
        grown = [self._grow(vertex, other, candidates, floor) for vertex, other in edges]
        return any(grown) or bool(floor and self.sweep(candidates))

    def _grow(self, vertex: int, other: int, candidates: np.ndarray, floor: float) -> bool:
        edges = (vertex, other), (other, vertex)
        lines = [self._nested(*edge) for edge in edges]
        guesses = [
            np.vstack([candidates * self._masks[edge], self._rng.choice(own, _GUESSES)])
            for edge, own in zip(edges, lines, strict=True)
        ]
        misses = self._misses(vertex, other, *guesses)
        pivot, miss = [side[misses.argmax()] for side in guesses], misses.max()
        for move in range(_MOVES * bool(miss > floor / 10)):
            side, search = move % 2, [part[None] for part in pivot]
            search[side] = lines[side]
            misses = self._misses(vertex, other, *search)
            if misses.max() > _WORTH_A_MOVE * miss:
                pivot[side], miss = lines[side][misses.argmax()], misses.max()
            elif move:
                break
        self._largest = max(self._largest, miss)
        if miss <= floor:
            return False
        more = {e: np.vstack([self._sides[e], p]) for e, p in zip(edges, pivot, strict=True)}
        sides = self._sides | more
        needed = [block_at(self._tree, self._shape, sides, end) for end in (vertex, other)]
        needed.append(combined(*more.values()))
        values = self._entries(np.vstack([block.reshape(-1, self._tree.ndim) for block in needed]))
        if complete := not np.isnan(values).any():
            self._sides = sides
        return complete

    def _nested(self, vertex: int, other: int) -> np.ndarray:
        """Return the rows of a vertex's block, unfolded towards a neighbour."""
        block = block_at(self._tree, self._shape, self._sides, vertex, but=other)
        return block.reshape(-1, self._tree.ndim)

    def _misses(self, vertex: int, other: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the size of the Schur complement at pairs of a row and a column, or 0."""
        mine, theirs = self._sides[vertex, other], self._sides[other, vertex]
        rows, columns = np.broadcast_arrays(rows, columns)
        asked = rows[:, None] + theirs, columns[:, None] + mine, (rows + columns)[:, None]
        left, right, values = np.split(self._entries(np.hstack(asked)), [len(mine), -1], axis=1)
        terms = np.linalg.solve(self._entries(combined(mine, theirs)).T, left.T).T * right
        misses = np.abs(values[:, 0] - terms.sum(axis=1))
        return np.where(misses > _ROUNDING * np.abs(terms).sum(axis=1), misses, 0)
