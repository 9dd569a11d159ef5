"""Judge predictions of held-out entries, and find their best mixture."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import scipy.optimize

from lintree.base.scalars import TINY, nonzero, squared
from lintree.problem.exactness import EXACT
from lintree.problem.loss import constant_fit, mean_value
from lintree.problem.rows import Rows
from lintree.problem.variables import Moments
from lintree.tensors.cores import norm

# A variable's error is drawn to that of all others, as if by so many entries of theirs.
_ERROR_PRIOR = 3
# So is its mixture, which has more to learn.
_MIXTURE_PRIOR = 300
# Among entrants that are nearly as good as each other, this ridge prefers an even mixture.
_RIDGE = 0.01
# An entrant with less than this share of every variable is not worth its refit.
_LEAST_SHARE = 0.05
# Heavy tails discount the held-out rows to no fewer, or useful fits of skewed data would fail.
_LEAST_EFFECTIVE = 50
#: Scores that differ by less than this are level, however many rows there are.
TIE = 0.02
#: A fit explains the rows if it has less than this share of a constant's error.
EXPLAINS = 0.5


def effective_count(squares: np.ndarray) -> float:
    """Return how many normal values would tell as much as those with these squares."""
    return 3 * squares.sum() ** 2 / nonzero(squares @ squares)


@dataclasses.dataclass(frozen=True)
class Score:
    """Held-out values `y` with their `weights`, the `variable` of each, and all of its `moments`.

    `constant` is the prediction to beat: the mean of all values or of each variable, or the
    measurements of a constant tensor. With `shared` units all entries count alike.
    Otherwise each variable counts as well. `distinct` is the share of rows that repeat no other.
    """

    y: np.ndarray
    weights: np.ndarray
    variable: np.ndarray
    moments: Moments
    shared: bool
    constant: np.ndarray
    distinct: float

    @classmethod
    def of(
        cls, held: Sequence[Rows], training: Rows, variables: int | None, shared: bool
    ) -> "Score":
        """Join the held-out rows of several splits."""
        weights = np.concatenate([rows.weigh(np.ones(rows.count)) for rows in held])
        y = np.concatenate([rows.y for rows in held])
        size = 1 if variables is None else training.operator.tensor_shape[variables]
        variable = np.concatenate([rows.slices(variables) for rows in held])
        moments = Moments.of(training.slices(variables), training.y, size)
        shared = shared or variables is None
        constant = np.full(len(y), mean_value(training)) if shared else moments.means[variable]
        if training.hide_entries:
            level = np.full(training.operator.shape[1], constant_fit(training))
            measured = np.concatenate([rows.operator.matvec(level) for rows in held])
            constant = min(constant, measured, key=lambda values: norm(weights * (values - y)))
        distinct = sum(rows.distinct for rows in held) / len(y)
        return cls(y, weights, variable, moments, shared, constant, distinct)

    def first(self, count: int) -> "Score":
        """Return the score of the first entries alone."""
        names = "y", "weights", "variable", "constant"
        return dataclasses.replace(self, **{name: getattr(self, name)[:count] for name in names})

    def relative(self, predicted: np.ndarray) -> float:
        """Return the relative error; it is 1 at least if all values are 0, which show nothing."""
        miss, size = norm(self.weights * (predicted - self.y)), norm(self.weights * self.y)
        return miss / size if size else miss + bool(self.moments.variances.any())

    def beats_a_constant(self, predicted: np.ndarray) -> bool:
        """Tell whether a prediction is exact, or better than the constant and 0 beyond chance."""
        constant, error = self.squares(self.constant), self.relative(predicted)
        rows = min(self.distinct * len(self.y), max(effective_count(constant), _LEAST_EFFECTIVE))
        # The best of many iterates beats a constant on few rows by luck, so ask more of few.
        bar = math.exp(-max(TIE, 2 / math.sqrt(rows)))
        beaten = error < bar and self.squares(predicted).sum() < bar**2 * constant.sum()
        return bool(beaten or error <= EXACT)

    def explains(self, predicted: np.ndarray) -> bool:
        """Tell whether a prediction is far better than the constant."""
        return self.unexplained(predicted) < EXPLAINS

    def _spreads(self) -> np.ndarray:
        """Return each variable's variance; a constant one is measured by its size."""
        moments = self.moments
        return (
            np.where(
                moments.varying, moments.variances, squared(moments.means) + moments.variances.max()
            )
            + TINY
        )

    def squares(self, predicted: np.ndarray) -> np.ndarray:
        """Return the squared misses; unless the units are shared, over those of a constant."""
        squares = squared(self.weights * (predicted - self.y))
        return squares if self.shared else squares / self._floored(self.constant)[self.variable]

    def by_variable(self, predicted: np.ndarray) -> np.ndarray:
        """Return each variable's mean squared miss."""
        squares, spreads = squared(self.weights * (predicted - self.y)), self._spreads()
        sums, counts = (np.bincount(self.variable, each, len(spreads)) for each in (squares, None))
        # The median, lest one hopeless variable spoil the figures of all.
        usual = np.median((sums / spreads)[counts > 0] / counts[counts > 0])
        return (sums + _ERROR_PRIOR * usual * spreads) / (counts + _ERROR_PRIOR) + TINY

    def unexplained(self, predicted: np.ndarray) -> float:
        """Return the error as a share of a constant's, by the score's measure."""
        return math.exp(min(self(predicted) - self(self.constant), -math.log(TINY)))

    def worst(self, predicted: np.ndarray) -> float:
        """Return the largest error of a variable, in its standard deviations."""
        return math.sqrt(np.max(self.by_variable(predicted) / self._spreads()))

    def __call__(self, predicted: np.ndarray) -> float:
        """Return the logarithm of the error; unless shared, half of it is the variables' mean."""
        with np.errstate(over="ignore", invalid="ignore"):
            whole = math.log(np.mean(squared(self.weights * (predicted - self.y))) + TINY)
            apart = whole if self.shared else float(np.log(self._floored(predicted)).mean())
        return (whole + apart) / 4 if math.isfinite(whole + apart) else math.inf

    def paired(self, predicted: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the `squares` of two predictions, on the rows that both have met."""
        both = self.first(count := min(len(predicted), len(other)))
        return both.squares(predicted[:count]), both.squares(other[:count])

    def lead(self, predicted: np.ndarray, other: np.ndarray) -> float:
        """Return by how much a prediction's score is below the `other` one's, on such rows."""
        both = self.first(count := min(len(predicted), len(other)))
        return both(other[:count]) - both(predicted[:count])

    def clearly_better(self, predicted: np.ndarray, other: np.ndarray) -> bool:
        """Tell whether the misses are half the `other` ones, or smaller by two standard errors."""
        own, theirs = self.paired(predicted, other)
        gains = theirs - own
        return bool(gains.sum() > min(0.75 * theirs.sum(), 2 * norm(gains - gains.mean())))

    def is_ahead(self, predicted: np.ndarray, other: np.ndarray) -> bool:
        """Tell whether a prediction is `clearly_better`, and by more than a tie."""
        return self.lead(predicted, other) > TIE and self.clearly_better(predicted, other)

    def _floored(self, predicted: np.ndarray) -> np.ndarray:
        # Without a floor, one variable that an entrant copies exactly would outvote all others.
        return self.by_variable(predicted) + 1e-8 * self._spreads()

    def mixture(self, entrants: Sequence[np.ndarray]) -> np.ndarray:
        """Return the shares, ``(variables, entrants)``, which add up to 1 for each variable."""
        best, misses = min(entrants, key=self), (np.array(entrants) - self.y) * self.weights
        whole = np.mean(squared(self.weights * (best - self.y))) + TINY
        absolute = (misses @ misses.conj().T).real / (len(self.y) * whole)
        shares = np.tile(_simplex(absolute), (len(self.moments.counts), 1))
        if not self.shared:
            errors = self._floored(best)
            misses /= np.sqrt(errors)[self.variable]
            relative = (misses @ misses.conj().T).real / len(self.y)
            counts = np.bincount(self.variable, None, len(errors))
            parts = np.split(misses[:, np.argsort(self.variable)], np.cumsum(counts)[:-1], axis=1)
            for variable, part in enumerate(parts):
                # The two halves of the score, as they depend on this variable.
                size = errors[variable] / whole
                others = (size * absolute + relative) / (size + 1)
                shares[variable] = _simplex((part @ part.conj().T).real + _MIXTURE_PRIOR * others)
        shares[:, shares.max(axis=0) < _LEAST_SHARE] = 0
        return shares / shares.sum(axis=1, keepdims=True)


def _simplex(gram: np.ndarray) -> np.ndarray:
    """Minimise ``s @ gram @ s`` over shares s that are not negative and add up to 1."""
    sizes = np.sqrt(np.diag(gram) + TINY)
    root = np.linalg.cholesky(gram / np.outer(sizes, sizes) + _RIDGE * np.eye(len(gram))).T
    # The constraint is homogeneous, so any weight on it gives the same direction.
    system, target = np.vstack([root, sizes.min() / sizes]), np.eye(len(gram) + 1)[-1]
    shares = scipy.optimize.nnls(system, target)[0] * (sizes.min() / sizes)
    return shares / shares.sum()
