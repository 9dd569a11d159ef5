"""Singular values for any family, also one that is not the tensor's tree."""

import numpy as np

from lintree.tensors.cores import svd
from lintree.tensors.families import Family, split
from lintree.tensors.matricization import Matricization
from lintree.tensors.tree_tensor import TreeTensor


def spectra(tensor: TreeTensor | np.ndarray, family: Family) -> list[np.ndarray]:
    """Return those of each set; a network is made dense only for sets that are not its edges."""
    ndim, known = len(tensor.shape), {}
    if isinstance(tensor, TreeTensor):
        known = {split(modes, ndim): values for modes, values in tensor.singular_values().items()}
    sides = [split(modes, ndim) for modes in family]
    if missing := set(sides).difference(known):
        dense = tensor.to_dense() if isinstance(tensor, TreeTensor) else tensor
        known |= {side: svd(Matricization(dense.shape, side).unfold(dense))[1] for side in missing}
    return [known[side] for side in sides]
