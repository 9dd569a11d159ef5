"""Held-out rows, and what they prove."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from lintree.base.scalars import squared, unrelated_rng
from lintree.evidence.undetermined import Undetermined
from lintree.problem.problem import Problem
from lintree.problem.rows import Rows
from lintree.problem.standard import Standard
from lintree.samples.gaps import held_like_gaps
from lintree.tensors.tree_tensor import TreeTensor

#: A fit replaces the best one only below this share of its error; less is the split's luck.
WORTHWHILE = 0.98
#: So few rows may be barely enough, so that none can be spared: they are searched first.
FEW_ROWS = 500
#: An estimate wants about so many held-out rows, and a blend of a dozen fits so many.
ENOUGH_HELD, HELD_FOR_A_BLEND = 500, 10_000
#: With fewer held-out rows than this, a failure may be the luck of the split.
FEW_HELD = 100
# Candidates meet on as many splits as hold so many numbers together, up to the second.
_SPLIT_ENTRIES, _MOST_SPLITS = 100_000, 5
# The share of many rows and of few that is held out; more rows than the last gain nothing.
_LEAST_HELD_SHARE, _MOST_HELD_SHARE, _MOST_HELD = 0.05, 0.1, 50_000
# Below the first count no row can be spared. From the second on, each is held out by a draw of its
# own, and the count left to chance.
_FEWEST_ROWS, _MANY_ROWS = 10, 20_000
# Heavy tails discount the held-out rows to no fewer, or useful fits of skewed data would fail.
_LEAST_EFFECTIVE = 50
# A row cannot be spared if smooth tensors give it this multiple of the median row's square.
_VITAL, _SMOOTH_PROBES = 30.0, 8
# Beside such rows, none is held out whose size is this multiple of the median.
_LARGE = 2.0


def usual_fraction(problem: Problem, blend: bool) -> float:
    """Return the share of a problem's rows to hold out."""
    distinct = problem.distinct_rows
    rows = distinct if distinct <= FEW_ROWS else problem.rows.count
    return automatic_fraction(rows, HELD_FOR_A_BLEND if blend else ENOUGH_HELD)


def automatic_fraction(rows: int, enough: int = ENOUGH_HELD) -> float:
    """Return the share of so many rows to hold out."""
    if rows < _FEWEST_ROWS:
        return 0.0
    wanted = max(_LEAST_HELD_SHARE, enough / rows)
    return min(wanted, _MOST_HELD_SHARE, _MOST_HELD / rows)


def affordable_splits(size: int) -> int:
    """Return on how many splits to fit so many unknowns or rows."""
    return min(max(_SPLIT_ENTRIES // size, 1), _MOST_SPLITS)


class Split(NamedTuple):
    """Rows to fit and rows held out; `gappy` if those err together in a few large gaps."""

    training: Problem
    held_out: Problem
    gappy: bool = False

    def smoothed(self, smoothing: float) -> "Split":
        """Return the split with this multiple of the Laplacians."""
        prior = self.training.smoothness.smoothed(smoothing)
        return self._replace(training=self.training.with_smoothness(prior))

    def standardised(self, standard: Standard | None) -> "Split":
        """Return the split in the units of its variables."""
        return Split(
            self.training.standardised(standard), self.held_out.standardised(standard), self.gappy
        )


@dataclasses.dataclass(frozen=True)
class Splits:
    """A series of independent splits, each holding out about `fraction` of the rows.

    No gap is imitated that one of the `null` directions moves. For one series, `steps` has the
    place of each observed slice among all. If the tensor may be `dense`, the `vital` rows stay in.
    """

    problem: Problem
    fraction: float
    seed: int
    steps: np.ndarray | None = None
    dense: bool = False
    null: tuple[TreeTensor, ...] = ()

    @functools.cached_property
    def _made(self) -> dict[int, Split]:
        return {}

    @property
    def first(self) -> Split:
        """The one on which all candidates meet."""
        return self[0]

    @property
    def vital(self) -> np.ndarray | None:
        """Mark the rows that cannot be spared, such as the centre of k-space; None for none.

        No other row could predict one, so its miss would outvote all others.
        """
        vital = np.greater(self.expected_sizes**2, _VITAL)
        return vital if 0 < vital.mean() < 0.25 and vital.size > 100 else None

    @functools.cached_property
    def expected_sizes(self) -> np.ndarray:
        """Those of `sizes_when_smooth`, where the tensor may be held."""
        return sizes_when_smooth(self.problem.rows) if self.dense else np.ones(1)

    def __getitem__(self, number: int) -> Split:
        if number not in self._made:
            self._made[number] = self._drawn(number)
        return self._made[number]

    def held_out(self, count: int) -> list[Rows]:
        """Return the held-out rows of the first splits, which are so many together."""
        held = list[Rows]()
        while sum(rows.count for rows in held) < count:
            held.append(self[len(held)].held_out.rows)
        return held

    def scattered(self) -> Split:
        """Return one that holds out single rows, whatever the gaps."""
        return self._drawn(0, imitating=False)

    def _drawn(self, number: int, imitating: bool = True) -> Split:
        """Repetitions of a row stay together."""
        problem, rows, fraction = self.problem, self.problem.rows, self.fraction
        rng = np.random.default_rng([self.seed, number])
        salt, groups = int(rng.integers(2**62)), problem.distinct_rows
        hopeless = Undetermined.along(self.null)
        held = held_like_gaps(rows, self.steps, hopeless, fraction, rng) if imitating else None
        if held is not None:
            training, held_out = (problem.with_rows(rows.take(part)) for part in (~held, held))
            return Split(training, held_out, gappy=True)
        if groups < _MANY_ROWS or fraction * groups < 100:
            draws = np.unique(rows.sample.draw(salt))
            fraction = draws[min(math.ceil(fraction * groups), len(draws) - 1)]
        spared: Any = True
        if self.vital is not None:
            # The rows next in size would still decide the score among them.
            sizes = self.expected_sizes
            spared = ~self.vital & (sizes <= max(_LARGE, np.quantile(sizes, 0.75)))
        return Split(
            problem.mapped(lambda r: r.take(~((r.draw(salt) < fraction) & spared))),
            problem.mapped(lambda r: r.take((r.draw(salt) < fraction) & spared)),
        )


def sizes_when_smooth(rows: Rows) -> np.ndarray:
    """Return those of the rows' values on smooth tensors, over their norms and over the median.

    The probes have the same power in each octave, as natural objects roughly do.
    """
    if rows.sampled:
        return np.ones(1)
    shape, rng = rows.operator.tensor_shape, unrelated_rng()
    frequencies = sum(axis**2 for axis in np.ix_(*(np.arange(n) / n for n in shape)))
    sizes = (frequencies + max(shape) ** -2.0) ** (-len(shape) / 4)
    spectra = (sizes * rng.standard_normal(shape) for _ in range(_SMOOTH_PROBES))
    probes = (scipy.fft.idctn(spectrum, norm="ortho").ravel() for spectrum in spectra)
    norms = rows.operator.row_norms()
    norms = np.maximum(norms, 1e-3 * norms.max())
    squares = sum(squared(rows.operator.matvec(probe) / norms) for probe in probes)
    return np.sqrt(squares / (np.median(squares) or np.inf)).astype(np.float32)


def effective_count(squares: float, fourth: float) -> float:
    """Return how many normal values would tell as much as these, given their power sums."""
    return 3 * squares**2 / (fourth or 1.0)


def margin(spread: float, fourth: float, count: int) -> float:
    """Return the share of a constant's error to stay below, given its misses' power sums."""
    rows = min(count, max(effective_count(spread, fourth), _LEAST_EFFECTIVE))
    # The best of many iterates beats a constant on few rows by luck, so ask more of few.
    return min(WORTHWHILE, math.exp(-2 / math.sqrt(rows)))


def error_to_beat(*splits: Split) -> float:
    """Return the held-out error below which a fit is clearly better than a constant."""
    sample = splits[0].training.rows.sample
    mean = np.average(sample.y, weights=None if sample.weights is None else sample.weights**2)

    def sums(rows: Rows) -> tuple[float, float, float, int]:
        weights, y = 1 if rows.weights is None else rows.weights, rows.weighted[1]
        squares = squared(y - weights * mean)
        return squares.sum(), squares @ squares, np.vdot(y, y).real, rows.distinct

    parts = [part for split in splits for part in split.held_out.rows.parts(sums)]
    spread, fourth, size, count = np.sum(parts, axis=0)
    return margin(spread, fourth, count) * math.sqrt(min(spread, size) / (size or 1.0))
