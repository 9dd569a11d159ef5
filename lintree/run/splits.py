"""Held-out rows, and what they prove."""

import math
import statistics
from typing import NamedTuple

import numpy as np

from lintree.problem.problem import Problem
from lintree.problem.rows import Rows
from lintree.run import gaps, policy
from lintree.run.record import Candidate


def automatic_fraction(rows: int) -> float:
    """Return the share of so many rows to hold out."""
    if rows < policy.FEWEST_ROWS:
        return 0.0
    wanted = max(policy.LEAST_HELD_SHARE, policy.ENOUGH_HELD / rows)
    return min(wanted, policy.MOST_HELD_SHARE, policy.MOST_HELD / rows)


class Split(NamedTuple):
    """Rows to fit and rows held out; `gappy` if those err together in a few large gaps."""

    training: Problem
    held_out: Problem
    gappy: bool = False

    def smoothed(self, smoothing: float) -> "Split":
        """Return the split with this multiple of the Laplacians."""
        prior = self.training.prior.smoothed(smoothing)
        return self._replace(training=self.training.with_prior(prior))


def split_rows(problem: Problem, fraction: float, rng: np.random.Generator) -> Split:
    """Hold out about this fraction of the rows; repetitions of a row stay together."""
    rows, salt = problem.rows, int(rng.integers(2**62))
    if rows.sampled and not rows.sharded:
        held = gaps.imitate(rows, fraction, rng)
        if held is not None:
            training = problem.mapped(lambda r: r.take(~held))
            return Split(training, problem.mapped(lambda r: r.take(held)), gappy=True)
    groups = problem.distinct_rows
    if groups < policy.MANY_ROWS or fraction * groups < 100:
        draws = np.unique(rows.sample.draw(salt))
        fraction = draws[min(math.ceil(fraction * groups), len(draws) - 1)]
    return Split(
        problem.mapped(lambda r: r.take(r.draw(salt) >= fraction)),
        problem.mapped(lambda r: r.take(r.draw(salt) < fraction)),
    )


def error_to_beat(split: Split) -> float:
    """Return the held-out error below which a fit is clearly better than a constant."""
    training, held_out, _ = split
    sample = training.rows.sample
    mean = np.average(sample.y, weights=None if sample.weights is None else sample.weights**2)

    def sums(rows: Rows) -> tuple[float, float, float]:
        weights, y = 1 if rows.weights is None else rows.weights, rows.weighted[1]
        squares = (y - weights * mean) ** 2
        return squares.sum(), squares @ squares, y @ y

    spread, fourth, size = np.sum(held_out.rows.parts(sums), axis=0)
    # Where a few values hold most of the spread, they count as that few: normal values as all.
    telling = max(3 * spread**2 / (fourth or 1.0), policy.FEWEST_TELLING)
    # The best of many iterates beats a constant on few rows by luck, so ask more of few.
    margin = min(0.9, math.exp(-2 / math.sqrt(min(held_out.rows.count, telling))))
    return margin * math.sqrt(min(spread, size) / (size or 1.0))


def typical(fits: list[Candidate]) -> tuple[float, float]:
    """Return the typical error and the median gamma of the best fits on several splits.

    One anomalous gap can triple the error of its split and pull its gamma far up. So the error is
    a geometric mean, without the worst third of the splits.
    """
    errors = sorted(max(fit.error, np.finfo(float).eps) for fit in fits)
    usual = errors[: len(errors) - len(errors) // 3]
    return statistics.geometric_mean(usual), statistics.median_low(fit.gamma for fit in fits)
