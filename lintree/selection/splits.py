"""Which rows are held out."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
import scipy.fft

from lintree.base.scalars import squared, unrelated_rng
from lintree.problem.folds import Fold, Folds
from lintree.problem.lattice import Lattice
from lintree.problem.layout import Layout
from lintree.problem.problem import Problem
from lintree.problem.rows import Rows
from lintree.selection.gaps import held_like_gaps
from lintree.selection.together import held_together
from lintree.tensors.tree_tensor import TreeTensor

#: So few rows may be barely enough, so that none can be spared: they are searched first.
FEW_ROWS = 500
#: An estimate wants about so many held-out rows, and a blend of a dozen fits so many.
ENOUGH_HELD, HELD_FOR_A_BLEND = FEW_ROWS, 10_000
#: With fewer held-out rows than this, a failure may be the luck of the split.
FEW_HELD = 100
#: Beyond so many entries an array gets only the cheaper candidates. Smaller ones get as many folds
#: as hold so many together, up to `_MOST_SPLITS`.
LARGE_ARRAY, _MOST_SPLITS = 100_000, 5
# The share of many rows and of few that is held out; more rows than the last gain nothing.
_LEAST_HELD_SHARE, _MOST_HELD_SHARE, _MOST_HELD = 0.05, 0.1, 50_000
# Below the first count no row can be spared. From the second on, each is held out by a draw of its
# own, and the count left to chance.
_FEWEST_ROWS, _MANY_ROWS = 10, 20_000
# A row cannot be spared if smooth tensors give it this multiple of the median row's square.
_VITAL, _SMOOTH_PROBES = 30.0, 8
# Beside such rows, none is held out whose size is this multiple of the median, up to this share
# of all.
_LARGE, _MOST_KEPT = 2.0, 0.25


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
    return min(max(LARGE_ARRAY // size, 1), _MOST_SPLITS)


@dataclasses.dataclass(frozen=True)
class Splits:
    """A series of independent folds, each holding out about `fraction` of a problem's rows.

    Attributes
    ----------
    variables, own_units
        The mode of samples whose slices may get units of their own, and whether they plainly have
        them.
    dense
        Whether the whole tensor may be held; the `vital` rows then stay in.
    labels
        One for each row, if some were measured together; those are held out together.
    null
        Directions that the rows do not notice. No gap is imitated that they move.
    """

    problem: Problem
    layout: Layout
    fraction: float
    seed: int
    variables: int | None = None
    own_units: bool = False
    dense: bool = False
    labels: np.ndarray | None = None
    null: tuple[TreeTensor, ...] = ()

    @functools.cached_property
    def _made(self) -> dict[int, Fold]:
        return {}

    @functools.cached_property
    def whole(self) -> Folds:
        """All the rows, with none held out."""
        return Folds([self._fold(self.problem.rows, None)])

    @functools.cached_property
    def first(self) -> Folds:
        """The fold on which all candidates meet."""
        return self.folds(1)

    def folds(self, count: int) -> Folds:
        """Return the first so many."""
        return Folds(map(self._made_once, range(count)))

    @property
    def few_rows(self) -> bool:
        """Whether the rows may be barely enough."""
        return self.problem.distinct_rows <= FEW_ROWS

    @property
    def vital(self) -> np.ndarray | None:
        """Mark the rows that cannot be spared, such as the centre of k-space; None for none.

        No other row could predict one, so its miss would outvote all others.
        """
        vital = np.greater(self.expected_sizes**2, _VITAL)
        return vital if 0 < vital.mean() < _MOST_KEPT and vital.size > FEW_HELD else None

    @functools.cached_property
    def expected_sizes(self) -> np.ndarray:
        """Those of `sizes_when_smooth`, where the tensor may be held."""
        return sizes_when_smooth(self.problem.rows) if self.dense else np.ones(1)

    def held_out(self, count: int) -> list[Rows]:
        """Return the held-out rows of the first folds that are so many together, if any are."""
        held = list[Rows]()
        while sum(rows.count for rows in held) < count:
            held = self.folds(len(held) + 1).held_out
        return held if sum(rows.count for rows in held) == count else []

    def scattered(self) -> Folds:
        """Return a fold that holds out single rows, whatever the gaps."""
        return Folds([self._scattered(self._generator(0)[1])])

    def _generator(self, number: int) -> tuple[np.random.Generator, int]:
        rng = np.random.default_rng([self.seed, number])
        return rng, int(rng.integers(2**62))

    def _made_once(self, number: int) -> Fold:
        if number not in self._made:
            rows, (rng, salt) = self.problem.rows, self._generator(number)
            if self.labels is None:
                held = held_like_gaps(rows, self.layout.steps, self.null, self.fraction, rng)
            else:
                held = held_together(self.labels, self.fraction, self.seed, number)
            self._made[number] = (
                self._scattered(salt)
                if held is None
                else self._fold(rows.take(~held), rows.take(held), gappy=True)
            )
        return self._made[number]

    def _scattered(self, salt: int) -> Fold:
        """Repetitions of a row stay together."""
        rows, fraction, groups = self.problem.rows, self.fraction, self.problem.distinct_rows
        if groups < _MANY_ROWS or fraction * groups < FEW_HELD:
            draws = np.unique(rows.sample.draw(salt))
            fraction = draws[min(math.ceil(fraction * groups), len(draws) - 1)]
        spared: Any = True
        if self.vital is not None:
            # The rows next in size would still decide the score among them.
            sizes = self.expected_sizes
            spared = ~self.vital & (sizes <= max(_LARGE, np.quantile(sizes, 1 - _MOST_KEPT)))
        return self._fold(
            rows.mapped(lambda r: r.take(~((r.draw(salt) < fraction) & spared))),
            rows.mapped(lambda r: r.take((r.draw(salt) < fraction) & spared)).local,
        )

    def _fold(self, rows: Rows, held_out: Rows | None, gappy: bool = False) -> Fold:
        problem, shared = self.problem.with_rows(rows), not (self.dense or self.own_units)
        lattice = Lattice.of(self.layout)
        return Fold(problem, held_out, lattice, rows, self.variables, shared, self.seed, gappy)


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
