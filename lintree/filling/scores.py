"""Judge predictions of held-out entries, and find their best mixture."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import scipy.optimize

from lintree.problem.rows import Rows
from lintree.problem.variables import Moments

# A variable's error is drawn to that of all others, as if by so many entries of theirs.
_ERROR_PRIOR = 3
# So is its mixture, which has more to learn.
_MIXTURE_PRIOR = 300
# Among rivals that are nearly as good as each other, this ridge prefers an even mixture.
_RIDGE = 0.01
# A rival with less than this share of every variable is not worth its refit.
_LEAST_SHARE = 0.05
_TINY = np.finfo(float).tiny


@dataclasses.dataclass(frozen=True)
class Score:
    """Held-out values `y` with their `weights`, the `variable` of each, and all of its `moments`.

    With `shared` units all entries count alike. Otherwise each variable counts as well.
    """

    y: np.ndarray
    weights: np.ndarray
    variable: np.ndarray
    moments: Moments
    shared: bool

    @classmethod
    def of(
        cls, held: Sequence[Rows], training: Rows, variables: int | None, shared: bool
    ) -> "Score":
        """Join the held-out rows of several splits."""
        size = 1 if variables is None else training.operator.tensor_shape[variables]
        weights = [np.ones(rows.count) if rows.weights is None else rows.weights for rows in held]
        return cls(
            np.concatenate([rows.y for rows in held]),
            np.concatenate(weights),
            np.concatenate([rows.slices(variables) for rows in held]),
            Moments.of(training.slices(variables), training.y, size),
            shared or variables is None,
        )

    def first(self, count: int) -> "Score":
        """Return the score of the first entries alone."""
        own = {name: getattr(self, name)[:count] for name in ("y", "weights", "variable")}
        return dataclasses.replace(self, **own)

    def _spreads(self) -> np.ndarray:
        """Return each variable's variance; a constant one is measured by its size."""
        moments = self.moments
        return (
            np.where(moments.varying, moments.variances, moments.means**2 + moments.variances.max())
            + _TINY
        )

    def squares(self, predicted: np.ndarray) -> np.ndarray:
        """Return the squared misses; unless the units are shared, over those of a constant."""
        squares = (self.weights * (predicted - self.y)) ** 2
        return squares if self.shared else squares / self._floored(self.constant)[self.variable]

    def by_variable(self, predicted: np.ndarray) -> np.ndarray:
        """Return each variable's mean squared miss."""
        squares, spreads = (self.weights * (predicted - self.y)) ** 2, self._spreads()
        sums, counts = (np.bincount(self.variable, own, len(spreads)) for own in (squares, None))
        # The median, lest one hopeless variable spoil the figures of all.
        usual = np.median((sums / spreads)[counts > 0] / counts[counts > 0])
        return (sums + _ERROR_PRIOR * usual * spreads) / (counts + _ERROR_PRIOR) + _TINY

    def worst(self, predicted: np.ndarray) -> float:
        """Return the largest error of a variable, in its standard deviations."""
        return math.sqrt(np.max(self.by_variable(predicted) / self._spreads()))

    def __call__(self, predicted: np.ndarray) -> float:
        """Return the logarithm of the error; unless shared, half of it is the variables' mean."""
        with np.errstate(over="ignore", invalid="ignore"):
            whole = math.log(np.mean((self.weights * (predicted - self.y)) ** 2) + _TINY)
            own = whole if self.shared else float(np.log(self._floored(predicted)).mean())
        return (whole + own) / 4 if math.isfinite(whole + own) else math.inf

    def _floored(self, predicted: np.ndarray) -> np.ndarray:
        # Without a floor, one variable that a rival copies exactly would outvote all others.
        return self.by_variable(predicted) + 1e-8 * self._spreads()

    @property
    def constant(self) -> np.ndarray:
        """The prediction to beat: the mean of all values, or of each variable."""
        moments = self.moments
        if self.shared:
            return np.full(len(self.y), moments.counts @ moments.means / moments.counts.sum())
        return moments.means[self.variable]

    def mixture(self, rivals: Sequence[np.ndarray]) -> np.ndarray:
        """Return each rival's share in each variable, ``(variables, rivals)``; they add up to 1."""
        best, misses = min(rivals, key=self), (np.array(rivals) - self.y) * self.weights
        whole = np.mean((self.weights * (best - self.y)) ** 2) + _TINY
        absolute = misses @ misses.T / (len(self.y) * whole)
        shares = np.tile(_simplex(absolute), (len(self.moments.counts), 1))
        if not self.shared:
            errors = self._floored(best)
            misses /= np.sqrt(errors)[self.variable]
            relative = misses @ misses.T / len(self.y)
            counts = np.bincount(self.variable, None, len(errors))
            parts = np.split(misses[:, np.argsort(self.variable)], np.cumsum(counts)[:-1], axis=1)
            for variable, own in enumerate(parts):
                # The two halves of the score, as they depend on this variable.
                size = errors[variable] / whole
                others = (size * absolute + relative) / (size + 1)
                shares[variable] = _simplex(own @ own.T + _MIXTURE_PRIOR * others)
        shares[:, shares.max(axis=0) < _LEAST_SHARE] = 0
        return shares / shares.sum(axis=1, keepdims=True)


def _simplex(gram: np.ndarray) -> np.ndarray:
    """Minimise ``s @ gram @ s`` over shares s that are not negative and add up to 1."""
    sizes = np.sqrt(np.diag(gram) + _TINY)
    root = np.linalg.cholesky(gram / np.outer(sizes, sizes) + _RIDGE * np.eye(len(gram))).T
    # The constraint is homogeneous, so any weight on it gives the same direction.
    system, target = np.vstack([root, sizes.min() / sizes]), np.eye(len(gram) + 1)[-1]
    shares = scipy.optimize.nnls(system, target)[0] * (sizes.min() / sizes)
    return shares / shares.sum()
