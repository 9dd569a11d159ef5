"""What samples of a function do not vouch for, however well the held-out ones are predicted."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from lintree.evidence.outliers import Outliers
from lintree.evidence.verdict import USELESS_ERROR, Basis, Verdict
from lintree.problem.peaks import heights, is_peaked
from lintree.problem.standard import Standardise
from lintree.selection.splits import Splits
from lintree.tensors.cores import norm
from lintree.tensors.tree_tensor import TreeTensor

# Outliers form a region if scattered ones would be each other's neighbours as often with about
# this probability, among so many neighbours of each. So many outliers are enough to tell.
_CHANCE, _NEIGHBOURS, _MOST_ASKED = 1e-3, 8, 200
# A value is a penalty if it occurs so often, and all others are below this share of it.
_REPEATS, _DROWNED = 5, 1e-3


class Doubt(NamedTuple):
    """A `note` to warn of, the `scope` of the other figures, and the `verdict` with it in mind."""

    note: str
    scope: str
    verdict: Verdict


def _with_the_error(note: str, scope: str, error: float) -> Doubt:
    return Doubt(note, scope, Verdict(Basis.TESTED, error, error < USELESS_ERROR))


def _unproven(note: str, error: float) -> Doubt:
    return Doubt(
        note, "What follows holds only for those seen.", Verdict(Basis.UNDETERMINED, error)
    )


def doubt_about(
    tensor: TreeTensor, verdict: Verdict, splits: Splits, outliers: Outliers, genuine: bool
) -> Doubt | None:
    """Return what may have gone unseen, unless the samples cover half of the tensor.

    Outliers count as true values if they are `genuine`, or fill a region.
    """
    problem, rows, error = splits.problem, splits.problem.rows.sample, verdict.error
    thin = rows.sampled and 2 * problem.distinct_count < math.prod(tensor.shape)
    if len(outliers.values) and (
        genuine or (thin and _lie_together(splits.layout.entries(rows), outliers.positions))
    ):
        return _of_outliers(tensor, error, splits, outliers)
    if not thin:
        return None
    values = rows.y * problem.units.scale
    if not heights(values).any():
        note = (
            f"All {problem.rows.count} values are {values[0]:.6g}, and the tensor is that "
            f"constant. This is no proof: up to {min(300 / problem.distinct_count, 100):.2g}% of "
            "the entries may differ unseen. Sample where you expect other values."
        )
        return _unproven(note, error)
    if (doubt := _of_a_penalty(values, error)) or verdict.basis is Basis.EXACT:
        return doubt
    if splits.own_units and len(tensor.shape) == 2:  # a table's large column is no peak
        values = (
            splits.whole[0].standard(Standardise(True, "nothing")).forward(rows.y, rows.operator)
        )
    return _of_a_peak(values, error, tensor)


def _lie_together(others: Any, outliers: Any) -> bool:
    """Tell whether the samples at some positions fill a region, as no accidents would."""
    positions, count = np.vstack([outliers, others]), len(outliers)
    if count < 2 or len(positions) <= _NEIGHBOURS:
        return False
    points = positions / np.maximum(positions.max(axis=0), 1)
    asked = points[: count : math.ceil(count / _MOST_ASKED)]
    near = KDTree(points).query(asked, _NEIGHBOURS + 1)[1][:, 1:]
    # Most pairs are counted from both ends.
    found, expected = np.sum(near < count) / 2, near.size / 2 * (count - 1) / (len(positions) - 1)
    surprise = found * math.log(max(found / expected, 1)) - max(found - expected, 0)
    return bool(surprise > -math.log(_CHANCE))


def _of_outliers(tensor: TreeTensor, error: float, splits: Splits, outliers: Outliers) -> Doubt:
    """Take the values that were left out to be true ones."""
    problem, count = splits.problem, len(outliers.values)
    size = math.hypot(norm(problem.rows.y) * problem.units.scale, norm(outliers.values))
    error = max(norm(tensor.at(outliers.positions) - outliers.values) / size, error)
    note = (
        f"The tensor misses the {count} of {count + problem.rows.count} values that were left "
        f"out, and will miss others like them. With those its relative error is {error:.2g}. If "
        "they are penalties or failed runs, make them NaN."
    )
    return _with_the_error(note, "What follows holds only for the other values.", error)


def _of_a_penalty(values: np.ndarray, error: float) -> Doubt | None:
    """Return the error of the values that a fitted penalty drowns."""
    sizes = np.abs(values)
    rest = values[sizes < sizes.max()]
    repeats = min(len(values) - len(rest), len(np.unique(rest)))
    if repeats < _REPEATS or np.abs(rest).max() > _DROWNED * sizes.max():
        return None
    error *= norm(values) / norm(rest) * math.sqrt(len(rest) / len(values))
    note = (
        f"The value {values[sizes.argmax()]:.6g} occurs {len(values) - len(rest)} times and drowns "
        f"all others, whose relative error is about {error:.2g}. If it is a penalty or marks "
        "failed runs, make it NaN."
    )
    return _with_the_error(note, "What follows is relative to that value.", error)


def _of_a_peak(values: np.ndarray, error: float, tensor: TreeTensor) -> Doubt | None:
    count, sizes = len(values), heights(values)
    telling = np.count_nonzero(sizes > error * norm(sizes) / math.sqrt(count))
    if telling >= min(sum(tensor.shape), count / 4) or not is_peaked(values):
        return None
    note = (
        f"The values are peaked: only {telling} of {count} stand out from the fit's error, too "
        "few to tell the shape or the height of a peak, and the error estimate does not cover it. "
        "Take more samples near the largest values."
    )
    return _unproven(note, error)
