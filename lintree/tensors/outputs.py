"""Networks whose last mode holds the outputs of a function of the others."""

from collections.abc import Sequence

import numpy as np

from lintree.base import memory
from lintree.compiled import products
from lintree.tensors.cores import axis_to, facing
from lintree.tensors.tree import Edge, Tree
from lintree.tensors.tree_tensor import TreeTensor
from lintree.tensors.walks import ascent


def field_tree(inputs: int) -> Tree:
    """Return the HT tree of so many inputs, with the outputs at its root."""
    halves = Tree("ht", inputs).family
    return Tree([*halves, (inputs,), *[range(inputs // 2, inputs)] * (inputs > 1)], inputs + 1)


def with_outputs(tensor: TreeTensor, outputs: np.ndarray) -> TreeTensor:
    """Return the outer product with a vector, as a train."""
    *cores, last = tensor.on_tree(Tree("tt", tensor.tree.ndim)).cores
    return TreeTensor(Tree("tt", len(cores) + 2), [*cores, last[..., None], outputs[:, None]])


def sparse_network(terms: np.ndarray, factors: np.ndarray, outputs: np.ndarray) -> TreeTensor:
    """Return the tensor whose fibres at the positions `terms` are ``factors @ outputs``, else 0.

    An edge has one rank index for each distinct part of the terms behind it.
    """
    count, inputs = terms.shape
    tree, sizes = field_tree(inputs), terms.max(axis=0) + 1
    cores, numbers = {inputs: outputs.T}, dict[int, np.ndarray]()
    for vertex, parent in ascent(tree, inputs):
        own = terms[:, vertex] if vertex < inputs else np.zeros(count, np.intp)
        behind = [own, *(numbers[child] for child in tree.neighbors[vertex] if child != parent)]
        axes = [sizes[vertex] if vertex < inputs else 1, *(each.max() + 1 for each in behind[1:])]
        parts, numbers[vertex] = np.unique(np.ravel_multi_index(behind, axes), return_inverse=True)
        rank = factors.shape[1] if parent == inputs else len(parts)
        memory.require(4 * rank * np.prod(axes), "the expansion", "fit fewer outputs at a time")
        core = np.zeros((*axes, rank), factors.dtype)
        if parent == inputs:
            core[*behind] = factors
        else:
            core[*behind, numbers[vertex]] = 1
        cores[vertex] = np.moveaxis(core, -1, axis_to(tree, vertex, parent))
    return TreeTensor(tree, [cores[vertex] for vertex in range(len(cores))])


def outputs_at(tensor: TreeTensor, factors: Sequence[np.ndarray]) -> np.ndarray:
    """Contract each other mode with the rows of its factor; return ``(rows, outputs)``."""
    tree, last, messages = tensor.tree, len(factors), dict[Edge, np.ndarray]()
    for vertex, parent in ascent(tree, last):
        core = facing(tree, tensor.cores[vertex], vertex, parent)
        around = [np.ascontiguousarray(factor.T) for factor in factors[vertex : vertex + 1]]
        around += [messages[child, vertex] for child in tree.neighbors[vertex] if child != parent]
        messages[vertex, parent] = products.contract(around, core.reshape(-1, core.shape[-1]))
    incoming, core = [messages[other, last] for other in tree.neighbors[last]], tensor.cores[last]
    return products.contract(incoming, core.reshape(len(core), -1).T).T


def output_norms(tensor: TreeTensor) -> np.ndarray:
    """Return the norm of each slice of the last mode."""
    core = tensor.orthonormalize(tensor.tree.ndim - 1).cores[tensor.tree.ndim - 1]
    return np.linalg.norm(core.reshape(len(core), -1), axis=1)
