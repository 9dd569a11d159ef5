"""Networks of special forms."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lintree.base.scalars import in_double, nonzero, normal
from lintree.tensors.cores import along, axis_to, norm
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor
from lintree.tensors.truncation import by_edge
from lintree.tensors.walks import ascent, hub


def gaussian_cores(
    tree: Tree,
    shape: Sequence[int],
    ranks: Sequence[int],
    rng: np.random.Generator,
    dtype: Any = float,
) -> list[np.ndarray]:
    """Return cores with independent standard normal entries."""
    rank = by_edge(tree, ranks)
    return [
        normal(rng, (shape[v] if v < tree.ndim else 1, *(rank[v, w] for w in around)), dtype)
        for v, around in enumerate(tree.neighbors)
    ]


def cp_network(factors: Sequence[np.ndarray], tree: Tree | None = None) -> TreeTensor:
    """Return the sum of the outer products of the factors' columns, by default in HT form."""
    tree, terms = tree or Tree("ht", len(factors)), factors[0].shape[1]
    cores = []
    for vertex, around in enumerate(tree.neighbors):
        factor = factors[vertex] if vertex < tree.ndim else np.ones((1, terms))
        cores.append(np.zeros((len(factor), *[terms] * len(around)), in_double(factor).dtype))
        cores[-1].T[(np.arange(terms),) * len(around)] = factor.T
    return TreeTensor(tree, cores)


def outer_product(vectors: Sequence[np.ndarray], tree: Tree | None = None) -> TreeTensor:
    """Return the network of rank one with these vectors, one a mode."""
    return cp_network([vector[:, None] for vector in vectors], tree)


def random_probe(shape: Sequence[int], tree: Tree | None, rng: np.random.Generator) -> TreeTensor:
    """Return a positive network of rank one whose entries stay in range on hundreds of modes."""
    return outer_product([np.exp(rng.uniform(-1, 1, size)) for size in shape], tree)


def additive_network(tree: Tree, ones: list[np.ndarray], effects: list[np.ndarray]) -> TreeTensor:
    """Return the sum of the effects, each times `ones` in all other modes; it has rank 2.

    On each edge, index 0 says that the effect lies ahead and index 1 that it lies behind.
    """
    root, dtype = hub(tree), np.result_type(float, *{vector.dtype for vector in (*ones, *effects)})
    cores: list[np.ndarray] = [np.empty(0)] * len(tree.neighbors)
    for vertex, parent in (*ascent(tree, root), (root, None)):
        children = len(tree.neighbors[vertex]) - (parent is not None)
        one = ones[vertex] if vertex < tree.ndim else np.ones(1)
        flat = np.zeros((len(one), 2**children, 2), dtype)
        flat[:, 0, 0] = one
        flat[:, 0, 1] = effects[vertex] if vertex < tree.ndim else 0.0
        flat[:, 2 ** np.arange(children), 1] = one[:, None]
        core = flat.reshape(len(one), *[2] * children, 2)
        if parent is None:
            cores[vertex] = core[..., 1]
        else:
            cores[vertex] = np.moveaxis(core, -1, axis_to(tree, vertex, parent))
    return TreeTensor(tree, cores)


def scaled_along(tensor: TreeTensor, mode: int, factors: np.ndarray) -> TreeTensor:
    """Return a network with each slice of one mode multiplied by its factor."""
    cores = list(tensor.cores)
    cores[mode] = (cores[mode].T * factors).T
    return TreeTensor(tensor.tree, cores)


def along_modes(tensor: TreeTensor, matrices: Sequence[np.ndarray]) -> TreeTensor:
    """Return a network with one matrix applied along each mode."""
    pairs = zip(matrices, tensor.cores, strict=False)
    cores = [along(matrix, core, 0) for matrix, core in pairs]
    return TreeTensor(tensor.tree, [*cores, *tensor.cores[len(cores) :]])


def decomposed(dense: np.ndarray, tree: Tree, variables: int | None) -> TreeTensor:
    """Return an array as a network in which small variables keep their precision."""
    if variables is None:
        return TreeTensor.from_dense(dense, tree)
    lines = np.moveaxis(dense, variables, -1)
    sizes = np.array([nonzero(norm(lines[..., k])) for k in range(lines.shape[-1])])
    lines /= sizes
    return scaled_along(TreeTensor.from_dense(dense, tree), variables, sizes)
