"""A network from a few of the tensor's blocks: the skeleton decomposition, on any tree."""

import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from lintree.tensors.cores import axis_to, fold, unfold
from lintree.tensors.tree import Edge, Tree
from lintree.tensors.tree_tensor import TreeTensor
from lintree.tensors.walks import ascent, hub

#: For each edge (v, w), some positions in the modes on v's side. They are 0 in all other modes, so
#: those of several sides add up to whole positions.
Sides = Mapping[Edge, np.ndarray]
#: Takes positions along the last axis to their entries.
Entries = Callable[[np.ndarray], np.ndarray]


def side_masks(tree: Tree) -> dict[Edge, np.ndarray]:
    """Mark the modes on v's side of each edge (v, w)."""
    masks = {}
    for modes, (vertex, other) in zip(tree.family, tree.edges, strict=True):
        masks[vertex, other] = np.isin(np.arange(tree.ndim), modes)
        masks[other, vertex] = ~masks[vertex, other]
    return masks


def combined(*parts: np.ndarray) -> np.ndarray:
    """Return all sums of one position from each part, with an axis for each."""
    return functools.reduce(lambda sums, part: sums[..., None, :] + part, parts)


def block_at(
    tree: Tree, shape: Sequence[int], sides: Sides, vertex: int, but: int | None = None
) -> np.ndarray:
    """Return the positions of a vertex's block, whose axes are those of its core `but` one."""
    size = shape[vertex] if vertex < tree.ndim else 1
    own = np.outer(np.arange(size), np.arange(tree.ndim) == vertex)
    return combined(own, *(sides[w, vertex] for w in tree.neighbors[vertex] if w != but))


def skeleton(tree: Tree, shape: Sequence[int], sides: Sides, entries: Entries) -> TreeTensor:
    """Join the vertices' blocks by the inverses of the edges' blocks.

    The result is exact if each edge's block has the rank of its whole matricisation.
    """
    blocks = [block_at(tree, shape, sides, vertex) for vertex in range(len(tree.neighbors))]
    values = entries(np.vstack([block.reshape(-1, tree.ndim) for block in blocks]))
    parts = np.split(values, np.cumsum([block[..., 0].size for block in blocks])[:-1])
    cores = [part.reshape(block.shape[:-1]) for part, block in zip(parts, blocks, strict=True)]
    for vertex, parent in ascent(tree, hub(tree)):
        pivots = entries(combined(sides[vertex, parent], sides[parent, vertex]))
        axis = axis_to(tree, vertex, parent)
        solved = np.linalg.solve(pivots.T, unfold(cores[vertex], axis).T).T
        cores[vertex] = fold(solved, cores[vertex].shape, axis)
    return TreeTensor(tree, cores)
