"""The limits of the fills, where the data are to tell them."""

from typing import Any

import numpy as np

from lintree.problem.variables import moments
from lintree.selection.splits import Splits

# A variable is taken never to be negative only once so many of its values are not.
_ENOUGH_SIGNS = 20


def resolved_limits(limits: tuple[Any, Any], splits: Splits, exact: bool) -> tuple[Any, Any]:
    """Return them with no NaN.

    Where the lower one is that, an inexact fill is not negative if no observed value is, or none of
    its variable.
    """
    low, high = limits
    if np.isnan(low).any():
        low = np.where(np.isnan(low), -np.inf if exact else _least(splits), low)
    return low if np.ndim(low) else float(low), high


def _least(splits: Splits) -> Any:
    rows, mode = splits.problem.rows, splits.whole[0].mode
    if rows.dtype.kind == "c":
        return -np.inf
    if min(rows.parts(lambda block: block.y.min(initial=0))) >= 0:
        return 0.0
    if not splits.own_units:
        return -np.inf
    negative = moments(rows.local.with_values((rows.local.y < 0).astype(float)), mode)
    positive = (negative.means == 0) & (negative.counts >= _ENOUGH_SIGNS)
    least = splits.layout.of_variables(mode, np.where(positive, 0, -np.inf), -np.inf)
    return least.reshape(-1, *[1] * (len(splits.layout.shape) - 1 - mode))
