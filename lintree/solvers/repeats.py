"""The gammas by which a descent is repeated: on all rows, or on those of a stand-in."""

import math

import numpy as np

from lintree.solvers.candidate import Fit
from lintree.solvers.penalised import OnGaps, Relaxed
from lintree.solvers.short_schedules import FIRST_GAMMA
from lintree.solvers.splitting import COLD, FINAL, Splitting

# A quick decline leaves the iterate behind its path where much is unknown. There a refit goes
# back up in gamma, and comes down so slowly.
_SLOW_STEPS, _SLOW_DECLINE = 16, 1.35
# From a baseline, IRLS halves gamma in between so many steps.
_HALVINGS = 6, 40


def on_all_rows(fit: Fit, large: bool, most: float, fewest: int) -> list[float]:
    """Return between the `fewest` and the `most`, for a fit that may have a `large` share."""
    if fit.by(Splitting):  # at its last gamma, new rows would hardly move it
        return FINAL.gammas(max(most, fewest))
    lags = large if fit.by(Relaxed) else fit.by(OnGaps) and fit.fold.thin
    if lags and most >= _SLOW_STEPS:
        return (fit.gamma * _SLOW_DECLINE ** np.arange(_SLOW_STEPS)[::-1]).tolist()
    return [fit.gamma] * fewest


def from_a_baseline(fit: Fit, square: float) -> list[float]:
    """Return those that lead to a relaxed fit's, from a start with this mean square error."""
    if fit.by(Splitting):
        return COLD.gammas(_SLOW_STEPS)
    first = max(min(FIRST_GAMMA * square, 1), fit.gamma)
    steps = int(np.clip(math.log2(2 * first / fit.gamma), *_HALVINGS))
    return np.geomspace(first, fit.gamma, steps).tolist()
