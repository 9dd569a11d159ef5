"""Weights of sliding windows, on a whole tensor or on its gaps."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from lintree.base import checks, memory
from lintree.operators.dense.patches import Convolution, Patches
from lintree.operators.symmetric import Sum, Symmetric

#: A window, and the matrix that each of its patches is multiplied by before it is added back.
Term = tuple[Patches, np.ndarray]


class Filter(Symmetric):
    """A sum of `terms` that treat all patches alike, which makes it a convolution.

    It is evaluated in the precision of `dtype`.
    """

    def __init__(self, terms: Sequence[Term], dtype: Any) -> None:
        super().__init__(int(np.prod(terms[0][0].shape)), dtype)
        self.terms = terms

    @functools.cached_property
    def _everywhere(self) -> LinearOperator:
        return Convolutions().between(self)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._everywhere.matvec(x.ravel())


class WindowWeight(Filter):
    """The IRLS weight of a window that slides along ordered modes, acting on flat tensors.

    It learns from `x` how neighbours in time or space depend on each other: a vector
    autoregression, or the covariance of an image's patches.

    Parameters
    ----------
    x : array_like
        The dense tensor X at which the weight is taken.
    window : sequence of int
        The window's length in each mode, from 1 to the mode's size.
    gamma : float
        Above 0, in units of an entry's square.

    Notes
    -----
    Let R_i cut the patch at the window's position i, let there be n positions, and let c be the
    most patches that hold one entry. With ``C = sum(R_i X (R_i X).H) / n``, the weight is
    ``sum(R_i.T @ inv(C + gamma * I) @ R_i) * gamma / c``, whose eigenvalues lie between 0 and 1.
    Minimising its quadratic form never raises ``log det(C + gamma * I)``.

    A window that spans the modes J and has length 1 elsewhere gives ``n * gamma`` times
    ``Weight(x, J, n * gamma)``. The product is a convolution, and forms no patch.

    Examples
    --------
    A straight line costs next to nothing, so this weight interpolates it.

    >>> line = np.arange(12.0).reshape(12, 1)
    >>> weight = WindowWeight(line, (3, 1), gamma=1e-9)
    >>> bool(line.ravel() @ (weight @ line.ravel()) < 1e-7)
    True
    """

    def __init__(self, x: ArrayLike, window: Sequence[int], gamma: float) -> None:
        dense = checks.finite_array("x", x)
        patches = Patches(dense.shape, checks.checked_window(window, dense.shape))
        gamma = checks.checked_number("gamma", gamma, 1e-300)
        super().__init__([(patches, gamma * patch_precision(patches, dense, gamma))], dense.dtype)


def patch_precision(patches: Patches, x: np.ndarray, gamma: float) -> np.ndarray:
    """Return ``inv(C + gamma * I) / c``, in the words of `WindowWeight`."""
    memory.require(4 ** len(patches.slid) * 4 * patches.size**2, "this window", "shorten it")
    covariance = patches.covariance(x)
    potrf, potri = scipy.linalg.get_lapack_funcs(("potrf", "potri"), (covariance,))
    factor, failed = potrf(covariance / gamma + np.eye(patches.size))
    if failed:
        # Rounding has left the covariance with eigenvalues below -gamma.
        values, vectors = np.linalg.eigh(covariance)
        inverse = vectors * (gamma / (np.abs(values) + gamma)) @ vectors.conj().T
    else:
        upper = potri(factor)[0]
        inverse = upper + np.triu(upper, 1).conj().T
    return inverse / (gamma * patches.cover)


class Convolutions:
    """Evaluates filters at fixed flat `entries`, by default all; it keeps each window's plan."""

    def __init__(self, entries: np.ndarray | None = None) -> None:
        self._entries = entries
        self._plans: dict[tuple[Any, ...], Convolution] = {}

    def _plan(self, patches: Patches, precision: type) -> Convolution:
        if (key := (patches.window, precision)) not in self._plans:
            entries = np.arange(np.prod(patches.shape)) if self._entries is None else self._entries
            self._plans[key] = Convolution(patches, entries, precision)
        return self._plans[key]

    def on_entries(self, weight: Filter) -> "OnEntries":
        """Return the rows and columns of a filter that belong to the entries."""
        precision = np.finfo(weight.dtype).dtype.type
        plans = [self._plan(patches, precision) for patches, _ in weight.terms]
        return OnEntries(plans, [p.taps(matrix.astype(weight.dtype)) for p, matrix in weight.terms])

    def between(self, weight: Filter) -> LinearOperator:
        """Return the whole filter; a window that does not slide needs only a matrix product."""
        sliding = [term for term in weight.terms if term[0].slid]
        parts: list[LinearOperator] = [_Spanning(*t) for t in weight.terms if not t[0].slid]
        return Sum(parts + ([self.on_entries(Filter(sliding, weight.dtype))] if sliding else []))


class _Spanning(Symmetric):
    def __init__(self, patches: Patches, matrix: np.ndarray) -> None:
        super().__init__(int(np.prod(patches.shape)), matrix.dtype)
        self._shape, self._matrix = patches.shape, matrix
        self._order = [*patches.spanned, *patches.repeated]

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        lines = x.reshape(self._shape).transpose(self._order)
        product = self._matrix @ lines.reshape(len(self._matrix), -1)
        return product.reshape(lines.shape).transpose(np.argsort(self._order)).ravel()


class OnEntries(Symmetric):
    """A sum of weights, given by their taps, between the entries that the convolutions share."""

    def __init__(self, convolutions: Sequence[Convolution], taps: Sequence[np.ndarray]) -> None:
        super().__init__(convolutions[0].count, taps[0].dtype.type)
        self._convolutions, self._precision = convolutions, np.finfo(self.dtype).dtype
        parts = (np.real, np.imag)[: 1 + (self.dtype.kind == "c")]
        self._taps = [[np.ascontiguousarray(part(table)) for table in taps] for part in parts]

    def _summed(self, add: Callable[..., None], x: np.ndarray) -> np.ndarray:
        """Multiply complex taps and values part by part, since the loops are real."""

        def product(taps: list[np.ndarray], values: np.ndarray) -> np.ndarray:
            total = np.zeros(self.shape[0], self._precision)
            values = np.ascontiguousarray(values, self._precision)
            for convolution, table in zip(self._convolutions, taps, strict=True):
                add(convolution, table, values, total)
            return total

        real, *imaginary = (
            product(taps, x.real) + 1j * product(taps, x.imag)
            if np.iscomplexobj(x)
            else product(taps, x)
            for taps in self._taps
        )
        return sum((1j * part for part in imaginary), real)

    def _matvec(self, values: np.ndarray) -> np.ndarray:
        return self._summed(Convolution.add_of_entries, values.ravel())

    def of_tensor(self, x: np.ndarray) -> np.ndarray:
        """Return the weighted tensor at the entries."""
        return self._summed(Convolution.add_of_tensor, x)

    def diagonal(self) -> np.ndarray:
        """Return the operator's diagonal."""
        pairs = zip(self._convolutions, self._taps[0], strict=True)
        return np.sum([convolution.diagonal(taps) for convolution, taps in pairs], axis=0)


def scaled_sum(weights: Sequence[LinearOperator], factor: float) -> LinearOperator:
    """Return a multiple of the sum of weights; that of filters is a filter."""
    if not all(isinstance(weight, Filter) for weight in weights):
        return Sum(weights, factor)
    terms = [(patches, factor * matrix) for weight in weights for patches, matrix in weight.terms]
    return Filter(terms, np.result_type(*(weight.dtype for weight in weights)))
