"""Held-out rows, and what they prove."""

import dataclasses
import math
import statistics
from typing import NamedTuple

import numpy as np

from lintree.operators.sampling import Sampling
from lintree.solvers import gaps
from lintree.solvers.fit import Fit
from lintree.solvers.problem import Problem
from lintree.solvers.rows import Rows

_FEWEST_ROWS = 10  # below this, nothing can be spared
# From this many rows on, each is held out by a draw of its own, and the count left to chance.
_MANY_ROWS = 20_000
# Heavy tails discount the held-out rows to no fewer, or useful fits of skewed data would fail.
_FEWEST_TELLING = 50


def automatic_fraction(rows: int) -> float:
    """Hold out a tenth of few rows, a twentieth of many, and never more than 50000."""
    if rows < _FEWEST_ROWS:
        return 0.0
    return min(0.1, max(0.05, 500 / rows), 50_000 / rows)


class Split(NamedTuple):
    """Rows to fit and rows held out; `gappy` if those err together in a few large gaps."""

    training: Problem
    held_out: Problem
    gappy: bool = False

    def smoothed(self, smoothing: float) -> "Split":
        """Return the split with this multiple of the Laplacians."""
        return self._replace(training=dataclasses.replace(self.training, smoothing=smoothing))


def split_rows(problem: Problem, fraction: float, rng: np.random.Generator) -> Split:
    """Hold out about this fraction of the rows; repetitions of a row stay together."""
    rows, salt = problem.rows, int(rng.integers(2**62))
    if type(rows) is Rows and isinstance(rows.operator, Sampling):
        held = gaps.imitate(rows.operator, fraction, rng)
        if held is not None:
            training = problem.mapped(lambda r: r.take(~held))
            return Split(training, problem.mapped(lambda r: r.take(held)), gappy=True)
    groups = problem.distinct_rows
    if groups < _MANY_ROWS or fraction * groups < 100:
        draws = np.unique(rows.sample.draw(salt))
        fraction = draws[min(math.ceil(fraction * groups), len(draws) - 1)]
    return Split(
        problem.mapped(lambda r: r.take(r.draw(salt) >= fraction)),
        problem.mapped(lambda r: r.take(r.draw(salt) < fraction)),
    )


def error_to_beat(split: Split) -> float:
    """Return the held-out error below which a fit is clearly better than a constant."""
    training, held_out, _ = split
    mean = training.rows.sample.y.mean()

    def sums(rows: Rows) -> tuple[float, float, float]:
        squares = (rows.y - mean) ** 2
        return squares.sum(), squares @ squares, rows.y @ rows.y

    spread, fourth, size = np.sum(held_out.rows.parts(sums), axis=0)
    # Where a few values hold most of the spread, they count as that few: normal values as all.
    telling = max(3 * spread**2 / (fourth or 1.0), _FEWEST_TELLING)
    # The best of many iterates beats a constant on few rows by luck, so ask more of few.
    margin = min(0.9, math.exp(-2 / math.sqrt(min(held_out.rows.count, telling))))
    return margin * math.sqrt(min(spread, size) / (size or 1.0))


def typical(fits: list[Fit]) -> tuple[float, float]:
    """Return the typical error and the median gamma of the best fits on several splits.

    One anomalous gap can triple the error of its split and pull its gamma far up. So the error is
    a geometric mean, without the worst third of the splits.
    """
    errors = sorted(max(fit.error, np.finfo(float).eps) for fit in fits)
    usual = errors[: len(errors) - len(errors) // 3]
    return statistics.geometric_mean(usual), statistics.median_low(fit.gamma for fit in fits)
