"""What samples of a function do not vouch for, however well the held-out ones are predicted."""

import dataclasses
import math

import numpy as np
from scipy.spatial import KDTree

from lintree.base.messages import joined
from lintree.data.result import Result, Status, warn
from lintree.operators.measurements.base import Measurement
from lintree.problem import loss
from lintree.problem.peaks import heights, is_peaked
from lintree.tensors.cores import norm

# Outliers form a region if scattered ones would be each other's neighbours as often with about
# this probability, among so many neighbours of each. So many outliers are enough to tell.
_CHANCE, _NEIGHBOURS, _MOST_ASKED = 1e-3, 8, 200
# From this relative error on, a fit is no use as a whole.
_USELESS = 0.7
# A value is a penalty if it occurs so often, and all others are below this share of it.
_REPEATS, _DROWNED = 5, 1e-3


def _lie_together(positions: np.ndarray, outliers: np.ndarray) -> bool:
    """Tell whether the samples with these numbers fill a region, as no accidents would."""
    if len(outliers) < 2 or len(positions) <= _NEIGHBOURS:
        return False
    points = positions / np.maximum(positions.max(axis=0), 1)
    asked = outliers[:: math.ceil(len(outliers) / _MOST_ASKED)]
    near = KDTree(points).query(points[asked], _NEIGHBOURS + 1)[1][:, 1:]
    # Most pairs are counted from both ends.
    found = np.isin(near, outliers).sum() / 2
    expected = near.size / 2 * (len(outliers) - 1) / (len(positions) - 1)
    surprise = found * math.log(max(found / expected, 1)) - max(found - expected, 0)
    return bool(surprise > -math.log(_CHANCE))


def with_error(result: Result, error: float, message: str) -> Result:
    """Return a result with an error that was measured after the fit, and the status it allows."""
    status, useful = result.status, error < _USELESS
    if status in (Status.EXACT, Status.APPROXIMATE):
        status = Status.APPROXIMATE if useful else Status.UNVERIFIED
    return dataclasses.replace(
        result,
        success=result.success and useful,
        status=status,
        message=message,
        error_estimate=error,
        tensor_error=math.inf if result.tensor_error == math.inf else error,
    )


def with_outliers_counted(
    result: Result, positions: np.ndarray, values: np.ndarray, left_out: np.ndarray
) -> tuple[Result, str]:
    """Take the values that were left out to be true ones; return the result and the warning."""
    miss = norm(result.tensor.at(positions[left_out]) - values[left_out])
    error = max(miss / (norm(values) or 1.0), result.error_estimate)
    note = (
        f"The tensor misses the {len(left_out)} of {len(values)} values that were left out, and "
        f"will miss others like them. With those its relative error is {error:.2g}. If they are "
        "penalties or failed runs, make them NaN."
    )
    message = joined(" ", [note, "What follows holds only for the other values.", result.message])
    return with_error(result, error, message), note


def _beside_a_penalty(result: Result, values: np.ndarray) -> tuple[float, str] | None:
    """Return the error of the values that a fitted penalty drowns, and the warning."""
    sizes = np.abs(values)
    rest = values[sizes < sizes.max()]
    if min(len(values) - len(rest), len(np.unique(rest))) < _REPEATS:
        return None
    if np.abs(rest).max() > _DROWNED * sizes.max():
        return None
    error = result.error_estimate * norm(values) / norm(rest) * math.sqrt(len(rest) / len(values))
    return error, (
        f"The value {values[sizes.argmax()]:.6g} occurs {len(values) - len(rest)} times and drowns "
        f"all others, whose relative error is about {error:.2g}. If it is a penalty or marks "
        "failed runs, make it NaN."
    )


def _doubt(result: Result, positions: np.ndarray, values: np.ndarray) -> str | None:
    """Say what may have gone unseen, if nearly all samples tell nothing."""
    shape, count, sizes = result.tensor.shape, len(values), heights(values)
    if not sizes.any() and 2 * (distinct := len(np.unique(positions, axis=0))) < math.prod(shape):
        return (
            f"All {count} values are {values[0]:.6g}, and the tensor is that constant. This is no "
            f"proof: up to {min(300 / distinct, 100):.2g}% of the entries may differ unseen. "
            "Sample where you expect other values."
        )
    if result.status is Status.EXACT or not is_peaked(values):
        return None
    telling = np.count_nonzero(sizes > result.error_estimate * norm(sizes) / math.sqrt(count))
    if telling >= min(sum(shape), count / 4):
        return None
    return (
        f"The values are peaked: only {telling} of {count} stand out from the fit's error, too "
        "few to tell the shape or the height of a peak, and the error estimate does not cover it. "
        "Take more samples near the largest values."
    )


def qualified(result: Result, operator: Measurement, y: np.ndarray) -> Result:
    """Return a result with no more claims than its rows bear if they are samples, and warn."""
    if not result.success or not (rows := loss.rows_of(operator, y)).sampled:
        return result
    left_out = np.isin(loss.counted_rows(operator), result.outliers)
    if _lie_together(rows.entries, np.flatnonzero(left_out)):
        result, note = with_outliers_counted(result, rows.entries, rows.y, np.flatnonzero(left_out))
    elif drowned := _beside_a_penalty(result, rows.y[~left_out]):
        note = drowned[1]
        message = joined(" ", [note, "What follows is relative to that value.", result.message])
        result = with_error(result, drowned[0], message)
    elif note := _doubt(result, rows.entries[~left_out], rows.y[~left_out]) or "":
        message = joined(" ", [note, "What follows holds only for those seen.", result.message])
        unverified = with_error(result, math.inf, message)
        result = dataclasses.replace(unverified, error_estimate=result.error_estimate)
    if note:
        warn(note)
    return result
