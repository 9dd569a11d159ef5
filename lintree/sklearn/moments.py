"""Read moments and Sobol indices off the coefficients in orthonormal bases, by Parseval."""

import numpy as np

from lintree.problem.exactness import EXACT
from lintree.tensors.formats import outer_product
from lintree.tensors.outputs import output_norms
from lintree.tensors.tree_tensor import TreeTensor


def moments(tensor: TreeTensor) -> tuple[np.ndarray, ...]:
    """Return the mean, the variance and both Sobol indices of each slice of the last mode."""
    *sizes, outputs = tensor.shape
    mean = tensor[(0,) * len(sizes)].to_dense()
    constant = outer_product([*(np.eye(size)[0] for size in sizes), mean], tensor.tree)
    variance, shares = output_norms(tensor - constant) ** 2, np.zeros((2, outputs, len(sizes)))
    for mode in np.flatnonzero(np.greater(sizes, 1)):
        varying = tensor[(slice(None),) * mode + (slice(1, None),)]
        alone = varying[tuple(slice(None) if k == mode else 0 for k in range(len(sizes)))]
        shares[:, :, mode] = output_norms(alone) ** 2, output_norms(varying) ** 2
    shares /= np.where(variance > (EXACT * mean) ** 2, variance, np.inf)[:, None]
    return mean, variance, *shares
