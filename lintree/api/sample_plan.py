"""The positions that `approximate` asks for."""

import dataclasses
import math
from typing import Any, cast

import numpy as np
from scipy.spatial import KDTree

from lintree.compiled.threads import borrowed_cores
from lintree.data.files.evaluations import Evaluations
from lintree.data.result import Result
from lintree.evidence.network_sizes import NetworkSizes
from lintree.evidence.suggestions import suggestions, unknown_entries
from lintree.evidence.undetermined import Undetermined
from lintree.operators.measurements.sampling import Sampling
from lintree.problem import peaks
from lintree.problem.model import Model
from lintree.problem.problem import Problem
from lintree.problem.rows import Rows
from lintree.problem.units import Units
from lintree.selection.splits import FEW_HELD
from lintree.solvers.crossing import Crossing, UnavailableError
from lintree.tensors.indexing import fibres, words_of
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor

# The first round is random. It takes this share of the budget, but no more than so many a slice,
# and no fewer than so many in all.
_FIRST_SHARE, _FOR_EACH_SLICE, _FEWEST = 0.4, 10, 20
# Once runs have failed, this multiple of the wanted positions is drawn, to choose from.
_SPARE = 3
# Draws around a peak repeat each other, so this multiple of the wanted positions is drawn.
_DRAWS = 20
# So many entries stand for the whole grid.
_POOL = 20_000


@dataclasses.dataclass
class SamplePlan:
    """Proposes distinct positions that are not among the `evaluations`, and has them evaluated.

    Attributes
    ----------
    pivots, batch
        The user's.
    seed
        That of the fits and of a cross interpolation, which must not depend on the draws so far.
    first_round
        The number of evaluations that were not chosen in view of others.
    peaked
        Whether the values have ever been.
    """

    evaluations: Evaluations
    pivots: np.ndarray
    batch: int
    rng: np.random.Generator
    first_round: int = 0
    peaked: bool = False

    def __post_init__(self) -> None:
        self.shape, self.seed = self.evaluations.shape, int(self.rng.integers(2**63))

    def left(self, budget: int) -> int:
        """Return how much of a budget is not spent."""
        return max(budget - len(self.evaluations), 0)

    def evaluate(self, positions: np.ndarray) -> None:
        """Have the new ones evaluated."""
        self.evaluations.at(positions, self.batch)

    def begin(self, budget: int) -> None:
        """Evaluate the pivots and at random, and go on for as long as all values are the same."""
        first = min(math.ceil(_FIRST_SHARE * budget), _FOR_EACH_SLICE * sum(self.shape))
        first = max(first, min(budget, _FEWEST))
        early = min(max(first // 4, 2 * FEW_HELD), first)
        self.evaluate(self._first(self.left(budget), self.pivots))
        self.evaluate(self.uniform(self.left(early)))
        values = np.nan_to_num(self.evaluations.values[:early]).ravel()
        # Of a peak, further random entries would lie in the tails too.
        tails = np.count_nonzero(values) > FEW_HELD and peaks.is_peaked(values)
        self.first_round = early if tails else first
        self.evaluate(self.uniform(self.left(self.first_round)))
        while len(np.unique(self.samples[1], axis=0)) < 2 and self.left(budget):
            self.evaluate(self.exploring(min(first, self.batch, self.left(budget))))
        if not self.usable.any():
            raise ValueError(f"f returned NaN at all {len(self.evaluations)} positions; check it")

    def climb(self, budget: int) -> None:
        """Walk up a peak along fibres, and look around a new top: a fit sees only high values."""
        self.peaked |= peaks.is_peaked(self.samples[1])
        before = len(self.evaluations)
        while self.peaked and len(around := self.through_the_top(self.left(budget))):
            self.evaluate(around)
        if len(self.evaluations) > before:
            self.evaluate(self.near_the_peak(min(2 * sum(self.shape), self.left(budget))))

    def crossing(self, tree: Tree, budget: int, max_rank: Any, tol: float) -> Crossing:
        """Begin a cross interpolation, which the first round tests."""

        def entries(positions: np.ndarray) -> np.ndarray:
            values = self.evaluations.at(positions.reshape(-1, tree.ndim), self.batch, budget)
            if values is None:
                raise UnavailableError
            return np.where(np.isfinite(values), values, np.nan).reshape(positions.shape[:-1])

        crossing = Crossing(entries, self.evaluations.__len__, max_rank, tol)
        tests = self.evaluations.indices[: self.first_round][self.usable[: self.first_round]]
        crossing.begin(tree, self.shape, tests, self.pivots, np.random.default_rng(self.seed))
        return crossing

    @property
    def usable(self) -> np.ndarray:
        """Mark the runs that did not fail."""
        values = self.evaluations.values
        return np.asarray(np.isfinite(values).all(axis=tuple(range(1, values.ndim))))

    @property
    def samples(self) -> tuple[np.ndarray, np.ndarray]:
        """The positions and the values of those."""
        return self.evaluations.indices[self.usable], self.evaluations.values[self.usable]

    def new(self, positions: np.ndarray) -> np.ndarray:
        """Return the numbers of the positions that are neither known nor listed before."""
        words = words_of(positions)
        first = np.sort(np.unique(words, return_index=True)[1])
        return first[~np.isin(words[first], words_of(self.evaluations.indices))]

    def values_at(self, positions: np.ndarray) -> np.ndarray:
        """Return the values at any positions."""
        return cast(np.ndarray, self.evaluations.at(positions, self.batch))

    def pool(self) -> tuple[np.ndarray, np.ndarray]:
        """Return any positions, and weights under which their squares stand for all entries'."""
        positions = self.rng.integers(0, self.shape, (_POOL, len(self.shape)))
        if not self.peaked:
            return positions, np.ones(_POOL)
        peak = peaks.Peak.of(self.shape, *self.samples)
        positions[::2] = peak.draw(_POOL // 2, self.rng)
        return positions, np.exp(-np.logaddexp(0, peak.log_density(positions)) / 2)

    def variances(self, result: Result, fitted: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Return multiples of the expected squared misses of a fit to the evaluations `fitted`."""
        if (sizes := self._sketch(result, fitted)) is None:
            return np.ones(len(positions))
        return 1 + sizes.leverages(Sampling(self.shape, positions))

    def uniform(self, count: int) -> np.ndarray:
        """Return random positions."""
        known = words_of(self.evaluations.indices)
        return unknown_entries(self.shape, known, count, self.rng)

    def exploring(self, count: int) -> np.ndarray:
        """Return random positions, after some of the corners, which those hardly ever reach."""
        ends = self.rng.integers(0, 2, (count // 4, len(self.shape)))
        return self._first(count, ends * (np.array(self.shape) - 1), self.uniform(count))

    def through_the_top(self, count: int, fit: TreeTensor | None = None) -> np.ndarray:
        """Return the fibres through the highest value, or through the largest miss of a `fit`."""
        positions, values = self.samples
        sizes = peaks.heights(values) if fit is None else np.abs(values - fit.at(positions))
        return self._first(count, fibres(self.shape, positions[sizes.argmax()]))

    def near_the_peak(self, count: int) -> np.ndarray:
        """Return random positions where the values are expected to be high."""
        peak = peaks.Peak.of(self.shape, *self.samples)
        return self._first(count, peak.draw(_DRAWS * count, self.rng))

    def uncertain(self, result: Result, fitted: np.ndarray, count: int) -> np.ndarray:
        """Return positions where a fit of the evaluations with the numbers `fitted` is unsure."""
        working = self.usable
        working[fitted[result.outliers]] = False
        wanted = count * (1 if working.all() else _SPARE)
        if (sizes := self._sketch(result, fitted)) is None:
            # The fit knows neither the failed runs nor the latest tests.
            unfitted = len(self.evaluations) - len(fitted) + len(result.outliers)
            candidates = result.suggest(wanted + unfitted, self.rng)
        else:
            known = words_of(self.evaluations.indices)
            candidates = suggestions(sizes, Undetermined([]), self.shape, known, wanted, self.rng)
        if working.all():
            return self._first(count, candidates)
        # Put positions last whose nearest run failed: the fit stays unsure there for ever.
        candidates = self._first(wanted + count, candidates, self.uniform(count))
        _, nearest = KDTree(self.evaluations.indices / self.shape).query(candidates / self.shape)
        return candidates[np.argsort(~working[nearest], kind="stable")][:count]

    def _sketch(self, result: Result, fitted: np.ndarray) -> NetworkSizes | None:
        """Return rough leverages, if the result is a network that is worth linearising."""
        if result.method == "irls" or not result.success:
            return None
        numbers = np.delete(fitted, result.outliers)
        operator = Sampling(self.shape, self.evaluations.indices[numbers])
        units = Units.of(rows := Rows(operator, self.evaluations.values[numbers]))
        problem = Problem(units.converted(rows), Model.of(result.tensor.tree, self.shape), units)
        best = min(result.history, key=lambda step: step.validation_error or math.inf)
        with borrowed_cores():
            return NetworkSizes.sketched(problem, units.iterate(result.tensor), best.gamma)

    def _first(self, count: int, *parts: np.ndarray) -> np.ndarray:
        positions = np.vstack(parts)
        return positions[self.new(positions)[:count]]
