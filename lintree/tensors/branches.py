"""Contract a core with what its neighbours send: dense bases, or values on sampled positions."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from lintree.compiled import products, slices
from lintree.tensors.cores import along
from lintree.tensors.families import Modes
from lintree.tensors.tree import Tree


class Basis(NamedTuple):
    """The dense basis Y of a branch: a row for each position in `modes`, a column a rank index."""

    modes: Modes
    matrix: np.ndarray


def modes_around(tree: Tree, vertex: int, incoming: Iterable[Basis]) -> Modes:
    """List the modes in the order in which they stand once the bases are applied to the core."""
    vertex_modes = (vertex,) if vertex < tree.ndim else ()
    return vertex_modes + tuple(mode for basis in incoming for mode in basis.modes)


def branch_basis(tree: Tree, vertex: int, core: np.ndarray, incoming: Sequence[Basis]) -> Basis:
    """Join the bases of the branches behind `vertex`; the core's last axis leads onwards."""
    for axis, basis in enumerate(incoming, 1):
        core = along(basis.matrix, core, axis)
    return Basis(modes_around(tree, vertex, incoming), core.reshape(-1, core.shape[-1]))


def branch_samples(
    indices: np.ndarray, vertex: int, core: np.ndarray, incoming: Sequence[np.ndarray]
) -> np.ndarray:
    """Return the branch's basis at the columns of `indices` alone, as ``(rank, count)``."""
    if vertex < len(indices):
        return slices.contract(
            indices[vertex], incoming, core.reshape(len(core), -1, core.shape[-1])
        )
    return products.contract(incoming, core.reshape(-1, core.shape[-1]))
