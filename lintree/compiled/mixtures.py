"""Rows with gaps under a mixture of Gaussians: one step of expectation and its sums."""

import math

import numpy as np

from lintree.compiled.jit import jit

# A group with less than this share of a row learns nothing from it.
_NEGLIGIBLE = 1e-3


@jit
def _factor(precision: np.ndarray, gaps: np.ndarray, count: int, lower: np.ndarray) -> float:
    """Set the Cholesky factor of the precision between the gaps; return half its log-det."""
    product, logarithm = 1.0, 0.0
    for a in range(count):
        for b in range(a + 1):
            total = precision[gaps[a], gaps[b]]
            for k in range(b):
                total -= lower[a, k] * lower[b, k]
            lower[a, b] = total / lower[b, b] if b < a else math.sqrt(max(total, 1e-12))
        product *= lower[a, a]
        if a % 16 == 15:
            product, logarithm = 1.0, logarithm + math.log(product)
    return logarithm + math.log(product)


@jit
def _solve(lower: np.ndarray, count: int, vector: np.ndarray) -> None:
    for a in range(count):
        for k in range(a):
            vector[a] -= lower[a, k] * vector[k]
        vector[a] /= lower[a, a]
    for a in range(count - 1, -1, -1):
        for k in range(a + 1, count):
            vector[a] -= lower[k, a] * vector[k]
        vector[a] /= lower[a, a]


@jit
def expect(
    start: int,
    stop: int,
    rows: np.ndarray,
    means: np.ndarray,
    precisions: np.ndarray,
    logs: np.ndarray,
    freedom: float,
    filled: np.ndarray,
) -> np.ndarray:
    """Set some rows of `filled` to their expectation, and return each group's sums.

    NaN marks a gap. `logs` holds the logarithm of each group's density at its mean, times its size.
    A row's shares follow Student's distribution with this `freedom`, so that none is owned by a
    group merely for being least far. The sums are those of ``share * [x, 1] [x, 1].T``, with the
    gaps' covariance.
    """
    groups, width = means.shape
    sums = np.zeros((groups, width + 1, width + 1))
    fills, shares = np.ones((groups, width + 1)), np.empty(groups)
    gaps, lowers = np.empty(width, np.intp), np.empty((groups, width, width))
    centred, pulls, step = np.empty(width), np.empty(width), np.empty(width)
    for i in range(start, stop):
        count = 0
        for k in range(width):
            if math.isnan(rows[i, k]):
                gaps[count], count = k, count + 1
        for g in range(groups):
            for k in range(width):
                centred[k] = 0.0 if math.isnan(rows[i, k]) else rows[i, k] - means[g, k]
                fills[g, k] = means[g, k] + centred[k]
            distance = 0.0
            for a in range(width):
                pull = 0.0
                for k in range(width):
                    pull += precisions[g, a, k] * centred[k]
                pulls[a], distance = pull, distance + pull * centred[a]
            half = _factor(precisions[g], gaps, count, lowers[g])
            for a in range(count):
                step[a] = -pulls[gaps[a]]
            _solve(lowers[g], count, step)
            for a in range(count):
                fills[g, gaps[a]] += step[a]
                distance += pulls[gaps[a]] * step[a]
            spread = math.log1p(max(distance, 0.0) / freedom)
            shares[g] = logs[g] - half - (freedom + width - count) / 2 * spread
        best, total = shares.max(), 0.0
        for g in range(groups):
            shares[g] = math.exp(shares[g] - best)
            total += shares[g]
        filled[i] = 0.0
        for g in range(groups):
            share = shares[g] / total
            for k in range(width):
                filled[i, k] += share * fills[g, k]
            if share > _NEGLIGIBLE:
                for a in range(width + 1):
                    for k in range(width + 1):
                        sums[g, a, k] += share * fills[g, a] * fills[g, k]
                for a in range(count):
                    step[:count] = 0.0
                    step[a] = share
                    _solve(lowers[g], count, step)
                    for k in range(count):
                        sums[g, gaps[a], gaps[k]] += step[k]
    return sums
