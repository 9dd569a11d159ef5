"""The paper's objective functions, in the units of their arguments."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lintree.base import checks
from lintree.operators.dense.weights import smoothed_rank
from lintree.operators.measurements.unstructured import as_measurement
from lintree.tensors.cores import norm
from lintree.tensors.families import Family, Modes, listed_family
from lintree.tensors.matricization import Matricization
from lintree.tensors.spectra import spectra
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor

__all__ = ["augmented", "log_det", "relaxed"]

_FamilySpec = str | Tree | Iterable[Iterable[int]]


def _checked(
    tensor: TreeTensor | ArrayLike, gamma: float, family: _FamilySpec
) -> tuple[TreeTensor | np.ndarray, Family]:
    checks.checked_number("gamma", gamma, 1e-300)
    if not isinstance(tensor, TreeTensor):
        tensor = checks.finite_array("tensor", tensor)
    ndim = len(checks.checked_shape(tensor.shape, "the shape of tensor"))
    return tensor, listed_family(family.family if isinstance(family, Tree) else family, ndim)


def log_det(tensor: TreeTensor | ArrayLike, gamma: float, family: _FamilySpec = "ht") -> float:
    """Return f: the sum over the sets J of ``log det(X_J @ X_J.H + gamma * I)``.

    Parameters
    ----------
    tensor : TreeTensor or array_like
        X, whose matricisation X_J has the modes J as its rows.
    gamma : float
        The smoothing, above 0.
    family : str, Tree or list of tuple of int
        The sets, as for `lintree.recover`.

    Returns
    -------
    float
    """
    x, sets = _checked(tensor, gamma, family)
    rows = sum(math.prod(x.shape[mode] for mode in modes) for modes in sets)
    return sum(smoothed_rank(s, gamma, 0) for s in spectra(x, sets)) + rows * math.log(gamma)


def augmented(
    tensor: TreeTensor | ArrayLike, gamma: float, weights: Mapping[Modes, ArrayLike]
) -> float:
    """Return J: the sum of ``trace(W @ (X_J @ X_J.H + gamma * I)) - log det(W) - len(W)``.

    Its minimum over the weights is `log_det`.

    Parameters
    ----------
    tensor, gamma
        As for `log_det`.
    weights : mapping
        For each set J, a Hermitian positive definite matrix W on its modes, in C order.

    Returns
    -------
    float
    """
    x, sets = _checked(tensor, gamma, weights)
    dense, total = x.to_dense() if isinstance(x, TreeTensor) else x, 0.0
    for modes, given in zip(sets, weights.values(), strict=True):
        layout, weight = Matricization(x.shape, modes), checks.finite_array("weights", given)
        matrix = layout.unfold(dense).T if layout.flipped else layout.unfold(dense)
        square = weight.shape == (len(matrix),) * 2
        # The tolerance allows for a computed inverse.
        hermitian = square and norm(weight - weight.conj().T) <= 1e-3 * norm(weight)
        if not hermitian or (values := np.linalg.eigvalsh(weight))[0] <= 0:
            raise ValueError(
                f"weights[{modes}] must be Hermitian and positive definite, of size {len(matrix)}"
            )
        total += np.vdot(matrix, weight @ matrix).real + np.sum(gamma * values - np.log(values) - 1)
    return float(total)


def relaxed(
    tensor: TreeTensor | ArrayLike,
    gamma: float,
    operator: Any,
    y: ArrayLike,
    c: float,
    family: _FamilySpec = "ht",
    p: float = 0.0,
) -> float:
    """Return F: ``norm(L(X) - y)**2 + c * gamma * sum(log(1 + sigma**2 / gamma))``.

    Parameters
    ----------
    tensor, gamma, family
        As for `log_det`. The sum runs over the singular values sigma of all sets.
    operator, y
        L and the measurements, as for `lintree.recover`.
    c : float
        The constant c_L.
    p : float
        The weight strength; above 0, ``(t**(p / 2) - 1) * 2 / p`` takes the place of ``log(t)``.

    Returns
    -------
    float
    """
    x, sets = _checked(tensor, gamma, family)
    measurement = as_measurement(operator, x.shape)
    residual = measurement.measure(x) - checks.checked_values(y, measurement.shape[0])
    p = checks.checked_number("p", p, 0, 1)
    penalty = sum(smoothed_rank(values, gamma, p) for values in spectra(x, sets))
    return float(
        np.vdot(residual, residual).real + checks.checked_number("c", c, 0) * gamma * penalty
    )
