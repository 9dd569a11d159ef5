"""The gammas by which a descent is repeated: on all rows, or on those of a stand-in."""

import math

import numpy as np

from lintree.solvers.candidate import Fit
from lintree.solvers.penalised import OnGaps, Relaxed
from lintree.solvers.short_schedules import FIRST_GAMMA
from lintree.solvers.splitting import Splitting, gammas_for

#: A quick decline leaves the iterate behind its path where much is unknown. There a refit goes
#: back up in gamma, and comes down so slowly.
SLOW_STEPS, _SLOW_DECLINE = 16, 1.35
# From a baseline, IRLS halves gamma in between so many steps.
_HALVINGS = 6, 40


def on_all_rows(fit: Fit, large: bool, steps: int, fewest: int) -> list[float]:
    """Return between the `fewest` and so many `steps`, for a fit that may have a `large` share."""
    if fit.by(Splitting):  # at its last gamma, new rows would hardly move it
        return gammas_for(steps, warm=True)
    lags = large if fit.by(Relaxed) else fit.by(OnGaps) and fit.fold.thin
    if lags and steps == SLOW_STEPS:
        return (fit.gamma * _SLOW_DECLINE ** np.arange(steps)[::-1]).tolist()
    return [fit.gamma] * fewest


def from_a_baseline(fit: Fit, square: float) -> list[float]:
    """Return those that lead to a relaxed fit's, from a start with this mean square error."""
    if fit.by(Splitting):
        return gammas_for(SLOW_STEPS, warm=False)
    first = max(min(FIRST_GAMMA * square, 1), fit.gamma)
    steps = int(np.clip(math.log2(2 * first / fit.gamma), *_HALVINGS))
    return np.geomspace(first, fit.gamma, steps).tolist()
