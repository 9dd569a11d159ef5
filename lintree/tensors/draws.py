"""Draw positions in proportion to the entries, one mode after the other."""

from collections.abc import Sequence

import numpy as np

from lintree.compiled import products
from lintree.tensors.branches import branch_samples
from lintree.tensors.cores import along, facing
from lintree.tensors.tree import Edge, Tree
from lintree.tensors.walks import ascent, hub, tour

# An approximate density dips below zero in its tails. Beyond this share of the mass it is none.
_MOST_NEGATIVE = 0.05


def drawn(
    tree: Tree, cores: Sequence[np.ndarray], count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return ``(count, ndim)`` positions of a real network.

    A message holds, for each draw, its branch at the modes drawn so far and summed over the rest.
    """
    root, messages = hub(tree), dict[Edge, np.ndarray]()
    positions = np.zeros((tree.ndim, count), np.intp)

    def incoming(vertex: int, but: int | None = None) -> list[np.ndarray]:
        return [messages[other, vertex] for other in tree.neighbors[vertex] if other != but]

    def draw(vertex: int) -> None:
        if vertex < tree.ndim:
            matrix = cores[vertex].reshape(len(cores[vertex]), -1).T
            factors = incoming(vertex) or [np.ones((1, count))]
            positions[vertex] = _chosen(products.contract(factors, matrix), rng)

    for vertex, parent in ascent(tree, root):
        total = facing(tree, cores[vertex], vertex, parent).sum(axis=0)
        for axis, message in enumerate(incoming(vertex, parent)):
            total = along(message[:, :1].T, total, axis)
        messages[vertex, parent] = _scaled(total.reshape(-1, 1)).repeat(count, axis=1)
    draw(root)
    for vertex, to, down in tour(tree, root):
        core = facing(tree, cores[vertex], vertex, to)
        message = branch_samples(positions, vertex, core, incoming(vertex, to))
        messages[vertex, to] = _scaled(message)
        del messages[to, vertex]
        if down:
            draw(to)
    return positions.T.copy()


def _scaled(message: np.ndarray) -> np.ndarray:
    """Keep each column in range on hundreds of modes."""
    sizes = np.abs(message).max(axis=0)
    return message / np.where(sizes > 0, sizes, 1)


def _chosen(masses: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw a row for each column."""
    sums, sizes = np.cumsum(np.maximum(masses, 0), axis=0), np.abs(masses).sum(axis=0)
    if not sizes.all() or np.mean(1 - sums[-1] / sizes) > _MOST_NEGATIVE:
        raise ValueError(
            "sample needs a tensor that is neither negative nor zero; "
            "to draw by the squares of the entries, use (tensor * tensor).sample"
        )
    return np.count_nonzero(sums <= rng.random(len(sizes)) * sums[-1], axis=0).clip(
        max=len(masses) - 1
    )
