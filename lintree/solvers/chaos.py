"""Polynomial chaos for many outputs at once: ridge regression on all terms up to a total order.

One SVD gives the fit, and its error on rows left out one by one, for every ridge and output.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lintree.base.scalars import TINY, squared
from lintree.tensors.cores import svd

# There are at most so many terms for each row and in all, and so many entries in their matrix.
_TERMS_PER_ROW, _MOST_TERMS, _MOST_ENTRIES = 8, 2500, 1e7
# At first, a term's prior variance falls by this factor with each order.
_DECAY = 0.1
# Ridges, as multiples of the largest squared singular value.
_RIDGES = np.append(10.0 ** -np.arange(0, 14, 0.5), 1e-26)
# The order rises until so many in a row have not lowered the error to this share.
_PATIENCE, _PROGRESS = 3, 0.97
# The prior is then fitted to the coefficients so often.
_REWEIGHTINGS = 3
_ROUNDING, _TRUST = 1e-24, 0.1


class Chaos(NamedTuple):
    """The `coefficients` of each output, for `terms` that number one function of each input.

    `misses` are those of each weighted row, under the fit of all the others.
    """

    terms: np.ndarray
    coefficients: np.ndarray
    misses: np.ndarray

    @property
    def error(self) -> float:
        """The norm of the misses."""
        return float(np.linalg.norm(self.misses))


def chaos(
    designs: Sequence[np.ndarray],
    orders: Sequence[np.ndarray],
    values: np.ndarray,
    weights: np.ndarray,
) -> Chaos:
    """Choose the total order, the prior and the ridge by the error on rows left out.

    ``designs[k]`` holds orthonormal functions of input k at each row, the first being 1, and
    ``orders[k]`` their orders. Each row's miss is multiplied by its weight.
    """
    count, mean = len(values), np.average(values, axis=0, weights=weights**2)
    left, sizes, right = svd((values - mean) * weights[:, None])
    most = max(min(_TERMS_PER_ROW * count, _MOST_TERMS, _MOST_ENTRIES / count), len(designs) + 1)

    def fitted(terms: np.ndarray, variances: np.ndarray) -> Chaos:
        deviations = np.sqrt(variances / variances.max())
        matrix = weights[:, None] * deviations
        for design, numbers in zip(designs, terms.T, strict=True):
            matrix *= design[:, numbers]
        coefficients, misses = _ridge_regression(matrix, left * sizes)
        return Chaos(terms, deviations[:, None] * coefficients, misses)

    def powers(terms: np.ndarray) -> np.ndarray:
        return np.column_stack([own[k] for own, k in zip(orders, terms.T, strict=True)])

    fits = list[Chaos]()
    for total in range(sum(own.max() for own in orders) + 1):
        # The first order is always tried, however many functions it has.
        if (terms := _terms(orders, total, most if total > 1 else math.inf)) is None:
            break
        fits.append(fitted(terms, _DECAY ** powers(terms).sum(axis=1)))
        earlier = min((fit.error for fit in fits[:-_PATIENCE]), default=math.inf)
        if min(fit.error for fit in fits[-_PATIENCE:]) > _PROGRESS * earlier:
            break
    best = latest = min(fits, key=lambda fit: fit.error)
    for _ in range(_REWEIGHTINGS):
        terms = fits[-1].terms
        latest = fitted(terms, _variances(latest, powers(latest.terms), powers(terms)))
        best = min(best, latest, key=lambda fit: fit.error)
    coefficients = best.coefficients @ right
    coefficients[0] += mean
    return Chaos(best.terms, coefficients, best.misses @ right)


def _variances(fit: Chaos, powers: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return prior variances for terms of the `wanted` powers, that follow a fit's coefficients.

    Their logarithm is linear in each input's power and in the number of inputs that interact.
    So few parameters leave the misses of rows that are left out honest.
    """

    def features(of: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(of)), of, np.count_nonzero(of, axis=1)])

    squares = squared(fit.coefficients).sum(axis=1)[1:]
    logs = np.log(squares + _ROUNDING * squares.max(initial=0) + TINY)
    # Large coefficients are the ones that the rows, and not the last prior, have set.
    trust = np.exp((logs - logs.max(initial=-np.inf)) * _TRUST)
    slopes = np.linalg.lstsq(features(powers[1:]) * trust[:, None], logs * trust)[0]
    logs = features(wanted) @ slopes
    return np.exp(np.minimum(logs - logs[0], 0))


def _terms(orders: Sequence[np.ndarray], total: int, most: float) -> np.ndarray | None:
    """List those up to a total order, the constant first; None if they are too many."""
    terms, sums = np.zeros((1, 0), np.intp), np.zeros(1, np.intp)
    for own in orders:
        old, new = np.nonzero(sums[:, None] + own <= total)
        if len(old) > most:
            return None
        terms, sums = np.column_stack([terms[old], new]), sums[old] + own[new]
    return terms


def _ridge_regression(matrix: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients and the left-out misses, at the ridge that makes those least."""
    left, values, right = svd(matrix)
    seen, shares, tall = left.T @ y, left**2, len(left) > len(values)
    # Of a wide matrix, these differences would be mere rounding errors.
    beyond, free = tall * (y - left @ seen), tall * np.maximum(1 - shares.sum(axis=1), 1e-12)

    def left_out(ridge: float) -> np.ndarray:
        unfitted = ridge / (values**2 + ridge)
        return (beyond + left * unfitted @ seen) / (free + shares @ unfitted)[:, None]

    ridge = min(_RIDGES * values[0] ** 2, key=lambda ridge: float(np.linalg.norm(left_out(ridge))))
    return right.T * (values / (values**2 + ridge)) @ seen, left_out(ridge)
