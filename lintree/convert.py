"""Exchange tensors with teneva and TensorLy. No conversion forms the dense tensor."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from lintree.base import checks, memory
from lintree.base.extras import require
from lintree.tensors.cores import svd
from lintree.tensors.formats import cp_network
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor

__all__ = ["from_teneva", "from_tensorly", "to_teneva", "to_tensorly"]

_ROUNDING = 1e-14


def _checked(tensor: Any) -> TreeTensor:
    if not isinstance(tensor, TreeTensor):
        raise TypeError(f"tensor must be a TreeTensor, such as result.tensor, got {type(tensor)}")
    return tensor


def _factored(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    left, values, right = svd(matrix)
    rank = max(1, np.count_nonzero(values > _ROUNDING * values[0]))
    return left[:, :rank], values[:rank, None] * right[:rank]


def from_teneva(cores: Sequence[ArrayLike]) -> TreeTensor:
    """Return the tensor of a list of TT cores.

    Parameters
    ----------
    cores : sequence of array_like
        Each of shape (left rank, mode size, right rank).

    Returns
    -------
    TreeTensor
    """
    arrays = [checks.finite_array(f"cores[{k}]", core) for k, core in enumerate(cores)]
    shapes = [array.shape for array in arrays]
    if len(shapes) < 2 or {*map(len, shapes)} != {3} or shapes[0][0] != 1 or shapes[-1][2] != 1:
        raise ValueError(
            f"cores have the shapes {shapes}; give two or more of (left rank, mode size, "
            "right rank), with rank 1 at both ends"
        )
    middle = [array.swapaxes(0, 1) for array in arrays[1:-1]]
    return TreeTensor(Tree("tt", len(arrays)), [arrays[0][0], *middle, arrays[-1][..., 0].T])


def to_teneva(tensor: TreeTensor) -> list[np.ndarray]:
    """Return the TT cores of a tensor on any tree, exact to rounding.

    Parameters
    ----------
    tensor : TreeTensor

    Returns
    -------
    list of numpy.ndarray
        Each of shape (left rank, mode size, right rank).
    """
    cores = list(_checked(tensor).on_tree(Tree("tt", tensor.tree.ndim)).cores)
    cores[0] = cores[0][:, None]
    cores[-1] = cores[-1][..., None]
    return [core.swapaxes(0, 1).copy() for core in cores]


def _tucker(tensor: TreeTensor) -> tuple[np.ndarray, list[np.ndarray]]:
    cores, factors = list(tensor.cores), []
    for mode, size in enumerate(tensor.shape):
        factor, _ = _factored(tensor.orthonormalize(mode).cores[mode].reshape(size, -1))
        cores[mode] = np.tensordot(factor.conj(), cores[mode], (0, 0))
        factors.append(factor)
    entries = math.prod(factor.shape[1] for factor in factors)
    memory.require(2 * entries, "the Tucker core", "use the form 'tt'")
    return TreeTensor(tensor.tree, cores).to_dense(), factors


def to_tensorly(tensor: TreeTensor, form: Literal["tt", "tucker", "cp"] = "tt") -> Any:
    """Return a tensor on any tree as one of TensorLy's, exact to rounding.

    Parameters
    ----------
    tensor : TreeTensor
    form : {"tt", "tucker", "cp"}
        The CP form has a term for each fibre of the Tucker core, which is rarely the fewest.

    Returns
    -------
    TTTensor, TuckerTensor or CPTensor
    """
    checks.check_choice("form", form, ("tt", "tucker", "cp"))
    tl = require("tensorly", "tensorly")
    if form == "tt":
        return tl.tt_tensor.TTTensor([tl.tensor(core) for core in to_teneva(tensor)])
    core, factors = _tucker(_checked(tensor))
    if form == "tucker":
        return tl.tucker_tensor.TuckerTensor((tl.tensor(core), [tl.tensor(f) for f in factors]))
    longest = int(np.argmax(core.shape))
    fibres = np.moveaxis(core, longest, 0)
    memory.require(fibres[0].size * sum(tensor.shape), "the CP form", "use the form 'tt'")
    others = iter(np.indices(fibres.shape[1:]).reshape(core.ndim - 1, -1))
    columns = [
        factor @ fibres.reshape(len(fibres), -1) if mode == longest else factor[:, next(others)]
        for mode, factor in enumerate(factors)
    ]
    return tl.cp_tensor.CPTensor(
        (tl.tensor(np.ones(fibres[0].size)), list(map(tl.tensor, columns)))
    )


def from_tensorly(tensor: Any) -> TreeTensor:
    """Return one of TensorLy's tensors as a network.

    Parameters
    ----------
    tensor : TTTensor, TuckerTensor or CPTensor

    Returns
    -------
    TreeTensor
        In the TT, Tucker or HT format.
    """
    tl = require("tensorly", "tensorly")
    if not isinstance(
        tensor, tl.tt_tensor.TTTensor | tl.tucker_tensor.TuckerTensor | tl.cp_tensor.CPTensor
    ):
        raise TypeError(f"tensor must be a TTTensor, TuckerTensor or CPTensor, got {type(tensor)}")
    factors = [checks.finite_array("each factor", tl.to_numpy(f)) for f in tensor.factors]
    if isinstance(tensor, tl.tt_tensor.TTTensor):
        return from_teneva(factors)
    if isinstance(tensor, tl.cp_tensor.CPTensor):
        return cp_network([factors[0] * tl.to_numpy(tensor.weights), *factors[1:]])
    core, tree = tl.to_numpy(tensor.core), Tree("tucker", len(factors))
    return TreeTensor(
        tree, [*factors, core[None]] if tree.ndim > 2 else [factors[0] @ core, factors[1]]
    )
