"""Held-out rows, and what they prove."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from lintree.base.scalars import squared
from lintree.evidence.undetermined import Undetermined
from lintree.operators.measurements.sampling import flat_entries, seen_entries
from lintree.problem.problem import Problem
from lintree.problem.rows import Rows
from lintree.problem.standard import Standard
from lintree.run import gaps, policy
from lintree.tensors.tree_tensor import TreeTensor


def usual_fraction(problem: Problem, rivals: bool) -> float:
    """Return the share of a problem's rows to hold out."""
    distinct = problem.distinct_rows
    rows = distinct if distinct <= policy.FEW_ROWS else problem.rows.count
    return automatic_fraction(rows, policy.HELD_FOR_RIVALS if rivals else policy.ENOUGH_HELD)


def automatic_fraction(rows: int, enough: int = policy.ENOUGH_HELD) -> float:
    """Return the share of so many rows to hold out."""
    if rows < policy.FEWEST_ROWS:
        return 0.0
    wanted = max(policy.LEAST_HELD_SHARE, enough / rows)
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

    def standardised(self, standard: Standard | None) -> "Split":
        """Return the split in the units of its variables."""
        return Split(
            self.training.standardised(standard), self.held_out.standardised(standard), self.gappy
        )


@dataclasses.dataclass(frozen=True)
class Splits:
    """A series of independent splits, each holding out about `fraction` of the rows.

    No gap is imitated that one of the `blind` directions moves. For one series, `steps` has the
    place of each observed slice among all.
    """

    problem: Problem
    fraction: float
    seed: int
    steps: np.ndarray | None = None
    blind: tuple[TreeTensor, ...] = ()

    @functools.cached_property
    def first(self) -> Split:
        """The one on which all rivals meet."""
        return self._drawn(0)

    def __getitem__(self, number: int) -> Split:
        return self._drawn(number) if number else self.first

    def scattered(self) -> Split:
        """Return one that holds out single rows, whatever the gaps."""
        return self._drawn(0, imitating=False)

    def _drawn(self, number: int, imitating: bool = True) -> Split:
        """Repetitions of a row stay together."""
        problem, rows, fraction = self.problem, self.problem.rows, self.fraction
        rng = np.random.default_rng([self.seed, number])
        salt, groups = int(rng.integers(2**62)), problem.distinct_rows
        gaps_held = None
        if imitating and rows.fill_an_array:
            hopeless = Undetermined.along(self.blind).dense(problem.shape)
            gaps_held = gaps.imitate(seen_entries(rows.operator), fraction, rng, hopeless)
        if imitating and self.steps is not None and rows.fill_an_array:
            # The gaps of one series are empty slices, which the solver does not see.
            seen = np.isin(np.arange(self.steps.max() + 1), self.steps)
            gaps_held = gaps.imitate(seen, fraction, rng)
            gaps_held = None if gaps_held is None else gaps_held[self.steps]
        if gaps_held is not None:
            held = gaps_held.ravel()[flat_entries(rows.operator)]
            training, held_out = (problem.with_rows(rows.take(part)) for part in (~held, held))
            return Split(training, held_out, gappy=True)
        if groups < policy.MANY_ROWS or fraction * groups < 100:
            draws = np.unique(rows.sample.draw(salt))
            fraction = draws[min(math.ceil(fraction * groups), len(draws) - 1)]
        return Split(
            problem.mapped(lambda r: r.take(r.draw(salt) >= fraction)),
            problem.mapped(lambda r: r.take(r.draw(salt) < fraction)),
        )


def telling(squares: float, fourth: float) -> float:
    """Return how many normal values would tell as much as these, given their power sums."""
    return 3 * squares**2 / (fourth or 1.0)


def margin(spread: float, fourth: float, count: int) -> float:
    """Return the share of a constant's error to stay below, given its misses' power sums."""
    rows = min(count, max(telling(spread, fourth), policy.FEWEST_TELLING))
    # The best of many iterates beats a constant on few rows by luck, so ask more of few.
    return min(policy.WORTHWHILE, math.exp(-2 / math.sqrt(rows)))


def error_to_beat(*splits: Split) -> float:
    """Return the held-out error below which a fit is clearly better than a constant."""
    sample = splits[0].training.rows.sample
    mean = np.average(sample.y, weights=None if sample.weights is None else sample.weights**2)

    def sums(rows: Rows) -> tuple[float, float, float, int]:
        weights, y = 1 if rows.weights is None else rows.weights, rows.weighted[1]
        squares = squared(y - weights * mean)
        return squares.sum(), squares @ squares, np.vdot(y, y).real, len(rows.distinct)

    parts = [part for split in splits for part in split.held_out.rows.parts(sums)]
    spread, fourth, size, count = np.sum(parts, axis=0)
    return margin(spread, fourth, count) * math.sqrt(min(spread, size) / (size or 1.0))
