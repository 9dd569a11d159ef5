"""The loss, ``sum((weights * (L(X) - y))**2)``: where its weights come from, and its value."""

import math
from collections.abc import Callable

import numpy as np
import scipy.optimize

from lintree.base.scalars import nonzero, squared, unrelated_rng
from lintree.operators.measurements.base import Measurement
from lintree.operators.measurements.plain import plain_form
from lintree.problem.rows import Rows
from lintree.tensors.cores import norm

_FAINT = 0.01


def rows_of(operator: Measurement, y: np.ndarray) -> Rows:
    """Return rows with the loss ``norm(operator @ x - y)**2``; those of weight 0 are left out."""
    plain, multiples = plain_form(operator)
    y = np.asarray(y, np.result_type(y, operator.dtype))
    if not np.isfinite(multiples).all():
        raise ValueError("operator is scaled by NaN or infinity; use finite factors")
    if np.all(multiples == 1):
        return Rows(plain, y)
    counted = multiples != 0
    rows = Rows(plain, y / np.where(counted, multiples, 1), np.abs(multiples))
    return rows if counted.all() else rows.take(counted)


def counted_rows(operator: Measurement) -> np.ndarray:
    """Return the numbers of the rows that `rows_of` keeps."""
    return np.flatnonzero(plain_form(operator)[1])


def normalised(rows: Rows) -> Rows:
    """Return the rows with a largest weight of 1, and without weights if all are alike."""
    ranges = rows.parts(lambda r: (_weights(r).min(initial=math.inf), _weights(r).max(initial=0)))
    least, largest = np.min(ranges, axis=0)[0], np.max(ranges, axis=0)[1]
    if largest == 0:
        raise ValueError("the rows of operator have the norm 0; rescale or check it")
    if least == largest:
        return rows if largest == 1 else rows.mapped(lambda r: Rows(r.operator, r.y))
    return rows.mapped(lambda r: Rows(r.operator, r.y, _weights(r) / largest))


def _weights(rows: Rows) -> np.ndarray:
    return np.broadcast_to(1.0, rows.count) if rows.weights is None else rows.weights


def misfit(rows: Rows, predict: Callable[[Measurement], np.ndarray]) -> tuple[float, float]:
    """Return the root of the loss of a prediction, and that of predicting zero."""

    def norms(block: Rows) -> tuple[float, float]:
        operator, y = block.weighted
        return norm(predict(operator) - y), norm(y)

    miss, size = np.hypot.reduce(rows.parts(norms), initial=0.0)
    return float(miss), float(size)


def mean_value(rows: Rows) -> complex:
    """Return the one number that fits the values of a block of rows best."""
    return np.average(rows.y, weights=_weights(rows) ** 2)


def constant_fit(rows: Rows) -> complex:
    """Return the constant that fits a block of rows best as a tensor; 0 if they do not see it."""
    operator, y = rows.weighted
    image = operator.matvec(np.ones(operator.shape[1]))
    return np.vdot(image, y) / norm(image) ** 2 if sees_constants(rows) else 0.0


def less_a_constant(rows: Rows, level: complex) -> np.ndarray:
    """Return the weighted values of a block of rows, less those of a constant tensor."""
    operator, y = rows.weighted
    return y - level * operator.matvec(np.ones(operator.shape[1]))


def sees_constants(rows: Rows) -> bool:
    """Tell whether a block of rows notices a constant nearly as much as it does random signs."""
    operator, size = rows.weighted[0], rows.operator.shape[1]
    signs = unrelated_rng().choice([-1.0, 1.0], size)
    return norm(operator.matvec(np.ones(size))) > _FAINT * norm(operator.matvec(signs))


def evened(misses: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """Return misses as rows of weight 1 would have them, by fitting ``a + b / weights**2``."""
    if weights is None or np.ptp(weights) == 0 or not misses.any():
        return misses
    terms, squares = np.column_stack([np.ones(len(weights)), weights**-2.0]), squared(misses)
    variances = terms[:, 1]
    for _ in range(3):
        parts = scipy.optimize.nnls(terms / variances[:, None], squares / variances)[0]
        variances = terms @ parts
    return misses * np.sqrt(parts.sum() / variances)


def balanced(rows: Rows, sample: Rows, log_sizes: Callable[[Measurement], np.ndarray]) -> Rows:
    """Weigh down the rows whose values are expected to be large, lest the fit lock onto a few."""

    def logs(block: Rows) -> np.ndarray:
        return log_sizes(block.operator) + np.log(_weights(block))

    usual = np.median(logs(sample))

    def reweighted(block: Rows) -> np.ndarray:
        # Half of the spread; all of it would stress the rows that are modelled worst.
        return _weights(block) * np.exp(np.clip((usual - logs(block)) / 2, -20, 3))

    size = nonzero(norm(reweighted(sample) * sample.y) / math.sqrt(sample.count))
    return rows.mapped(lambda block: Rows(block.operator, block.y, reweighted(block) / size))
