"""Rows that are tree tensors of low rank themselves."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from lintree.base import checks
from lintree.compiled import products
from lintree.operators.local.maps import LocalMap, ProductMap, SummedMap
from lintree.operators.measurements.base import Measurement
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import check_network
from lintree.tensors.walks import gather


class TreeRows(Measurement):
    """Measure inner products with tensors in TT, HT, Tucker or any other tree format.

    Parameters
    ----------
    tree : Tree
        The format of the rows. AIRLS needs no dense tensor if it runs on this tree, as it does
        by default.
    cores : sequence of array_like
        Row ``i`` is ``TreeTensor(tree, [core[i] for core in cores])``. A core whose first axis
        has size 1 is shared by all rows.

    Notes
    -----
    With operator rank ``r_L``, a message holds ``r_L`` times as many numbers as for rank-one rows,
    and a local map at a vertex with three axes is a sum of ``r_L**2`` rank-one maps.
    """

    tree: Tree

    def __init__(self, tree: Tree, cores: Sequence[ArrayLike]) -> None:
        arrays = [checks.finite_array(f"cores[{v}]", core) for v, core in enumerate(cores)]
        check_network("each row of cores", tree, [array.shape[1:] for array in arrays])
        counts = {len(array) for array in arrays} - {1}
        if len(counts) > 1:
            raise ValueError(
                f"cores have {sorted(counts)} rows; give all the same number, or 1 if shared"
            )
        shape, dtypes = [a.shape[1] for a in arrays[: tree.ndim]], {a.dtype for a in arrays}
        super().__init__(shape, max(counts, default=1), np.result_type(*dtypes))
        self.tree = tree
        self._cores = [np.ascontiguousarray(np.moveaxis(array, 0, -1)) for array in arrays]

    def _row_core(self, vertex: int, incoming: dict[int, np.ndarray]) -> np.ndarray:
        """Return the rows' core as (incoming ranks, outgoing rank if any, mode, rows)."""
        around = self.tree.neighbors[vertex]
        order = sorted(range(len(around)), key=lambda axis: around[axis] not in incoming)
        core = self._cores[vertex].transpose(*(1 + axis for axis in order), 0, -1)
        return np.broadcast_to(core, (*core.shape[:-1], self.shape[0]))

    def branch_message(
        self, tree: Tree, vertex: int, core: np.ndarray, incoming: dict[int, np.ndarray]
    ) -> np.ndarray:
        """Return the branch contracted with each row's, ``(operator rank, rank, count)``."""
        row_core, matrix = self._row_core(vertex, incoming), core.reshape(-1, core.shape[-1])
        dtype = np.result_type(self.dtype, core, *incoming.values())
        message = np.zeros((row_core.shape[-3], core.shape[-1], self.shape[0]), dtype)
        for term, factors in _terms(list(incoming.values())):
            if vertex >= tree.ndim:
                message += row_core[term] * products.contract(factors, matrix)
            else:
                for onward, vectors in zip(message, row_core[term], strict=True):
                    onward += products.contract([vectors.copy(), *factors], matrix)
        return message

    def local_map(self, tree: Tree, vertex: int, incoming: dict[int, np.ndarray]) -> LocalMap:
        """Return the local map, a sum of maps with rank-one rows."""
        row_core, messages = self._row_core(vertex, incoming), list(incoming.values())
        if vertex < tree.ndim:
            terms = [[row_core[term].copy(), *factors] for term, factors in _terms(messages)]
        else:
            # Without a mode, the last neighbour absorbs the rows' core: r_L times fewer terms.
            terms = [
                [*factors, np.einsum("el,erl->rl", row_core[term][:, 0], messages[-1], order="C")]
                for term, factors in _terms(messages[:-1])
            ]
        return SummedMap([ProductMap(factors) for factors in terms])

    def row_norms(self) -> np.ndarray:
        """Return the 2-norm of each row."""

        def send(vertex: int, to: int | None, incoming: dict[int, np.ndarray]) -> np.ndarray:
            row_core = self._row_core(vertex, incoming)
            row_core = row_core[..., None, :, :] if to is None else row_core
            weighted = row_core
            for axis, gram in enumerate(incoming.values()):
                product = np.einsum("abl,b...l->a...l", gram, np.moveaxis(weighted, axis, 0))
                weighted = np.moveaxis(product, 0, axis)
            shape = (-1, *row_core.shape[-3:])
            return np.einsum(
                "ianl,ibnl->abl", row_core.reshape(shape).conj(), weighted.reshape(shape)
            )

        return np.sqrt(np.abs(gather(self.tree, send)[0, 0]))

    def constant_functions(self) -> None:
        return None

    def select_rows(self, rows: np.ndarray) -> "TreeRows":
        parts = [
            core[..., rows] if core.shape[-1] == self.shape[0] else core for core in self._cores
        ]
        return TreeRows(self.tree, [np.moveaxis(part, -1, 0) for part in parts])


def mode_vectors(operator: Measurement) -> list[np.ndarray] | None:
    """Return ``(vectors, n_k, count)`` for each mode: the span of each row's own factors."""
    if not isinstance(operator, TreeRows):
        factors = operator.row_factors()
        return factors and [factor.T[None] for factor in factors]
    cores, count = operator._cores[: operator.tree.ndim], operator.shape[0]
    if any(core.shape[-1] < count for core in cores):
        return None
    return [core.reshape(len(core), -1, count).swapaxes(0, 1) for core in cores]


def joined(parts: Sequence[Measurement]) -> TreeRows | None:
    """Return the rows of all parts as one operator, if they are `TreeRows` of equal ranks."""
    networks = [part for part in parts if isinstance(part, TreeRows)]
    ranks = {tuple(core.shape[:-1] for core in part._cores) for part in networks}
    if len(networks) < len(parts) or len(ranks) > 1:
        return None
    cores = []
    for same in zip(*(part._cores for part in networks), strict=True):
        shared = all(core.shape[-1] == 1 and np.array_equal(core, same[0]) for core in same)
        spread = (
            np.broadcast_to(core, (*core.shape[:-1], part.shape[0]))
            for core, part in zip(same, networks, strict=True)
        )
        cores.append(np.moveaxis(same[0] if shared else np.concatenate([*spread], axis=-1), -1, 0))
    return TreeRows(networks[0].tree, cores)


def _terms(messages: list[np.ndarray]) -> list[tuple[tuple[int, ...], list[np.ndarray]]]:
    """Pair each choice of one operator-rank index a message with the chosen slices."""
    return [
        (term, [message[index] for message, index in zip(messages, term, strict=True)])
        for term in itertools.product(*(range(len(message)) for message in messages))
    ]
