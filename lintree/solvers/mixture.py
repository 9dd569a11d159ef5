"""Groups of the rows of a table, each with its own covariance.

This is the penalty `Groups` for patches that do not overlap. Each row's gaps can then be solved for
exactly, under every group, so a row need not be given to one: it is shared by how well each group
explains its observed entries. That is expectation-maximisation for a mixture of Gaussians.
"""

from typing import NamedTuple

import numpy as np

from lintree.compiled.mixtures import expect
from lintree.compiled.threads import over_rows

# The groupings take turns at these mean sizes of a group, and have so many groups at most.
_SIZES, _MOST_GROUPS = (25, 60), 40
# A pass may take so many multiplications; with fewer groups than the second, it is not worth it.
_WORK, _FEWEST_GROUPS = 5e7, 4
_PASSES = 4
# A group's covariance is drawn to the mean of all as if by so many rows; gamma is added to it.
_SHRINKAGE, _GAMMA = 3.0, 5e-4
# The degrees of freedom of the distribution by which rows are shared.
_FREEDOM = 10.0


class Mixture(NamedTuple):
    """Each group's mean, its precision, and the logarithm of its size times its largest density."""

    means: np.ndarray
    precisions: np.ndarray
    logs: np.ndarray

    @classmethod
    def of(cls, sums: np.ndarray) -> "Mixture":
        """Return the mixture for each group's sum of ``[x, 1] [x, 1].T``."""
        sizes = sums[:, -1:, -1:] + 1e-9
        means = sums[:, -1:, :-1] / sizes
        scatter = sums[:, :-1, :-1] - sizes * means.swapaxes(1, 2) * means
        usual = scatter.sum(axis=0) / sizes.sum()
        covariances = (scatter + _SHRINKAGE * usual) / (sizes + _SHRINKAGE)
        covariances += _GAMMA * np.eye(len(usual))
        logs = np.log(sizes.ravel()) - np.linalg.slogdet(covariances)[1] / 2
        return cls(np.ascontiguousarray(means[:, 0]), np.linalg.inv(covariances), logs)

    def expected(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows with their NaN filled, and the sums for the next mixture."""
        rows, filled = np.ascontiguousarray(rows), np.empty(rows.shape)
        sums = over_rows(expect, len(rows), 3 * self.precisions.size, rows, *self, _FREEDOM, filled)
        return filled, np.sum(sums, axis=0)


def most_groups(count: int, width: int, observed: int) -> int:
    """Return how many groups so many rows support and can afford; 0 if too few."""
    gaps = width - observed / count  # of a row, which cost a factorisation
    most = min(count // _SIZES[0], _MOST_GROUPS, int(_WORK / (count * (width**2 + gaps**3 / 3))))
    return most if most >= _FEWEST_GROUPS and width > 1 else 0


def mixtures(
    rows: np.ndarray, groupings: int, rng: np.random.Generator
) -> tuple[list[Mixture], np.ndarray]:
    """Return several mixtures for standardised rows with NaN, and the mean of their fills."""

    def fitted(start: np.ndarray, members: np.ndarray) -> tuple[Mixture, np.ndarray]:
        extended = np.column_stack([start, np.ones(len(start))])
        sums = np.array([extended[chosen].T @ extended[chosen] for chosen in members])
        for _ in range(_PASSES):
            filled, sums = (mixture := Mixture.of(sums)).expected(rows)
        return mixture, filled

    start, most = (
        np.nan_to_num(rows),
        most_groups(len(rows), rows.shape[1], np.isfinite(rows).sum()),
    )
    for _ in range(2):
        start = fitted(start, np.ones((1, len(rows)), dtype=bool))[1]
    counts = (max(2, min(most, len(rows) // _SIZES[k % len(_SIZES)])) for k in range(groupings))
    models, fills = zip(*(fitted(start, _clusters(start, n, rng)) for n in counts), strict=True)
    return list(models), np.mean(fills, axis=0)


def _clusters(rows: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Mark the members of each of so many groups, after two rounds of k-means."""
    centres = rows[rng.choice(len(rows), count, replace=False)]
    for _ in range(2):
        nearest = np.argmin(np.sum(centres**2, axis=1) - 2 * rows @ centres.T, axis=1)
        members = np.arange(count)[:, None] == nearest
        centres = members @ rows / np.maximum(members.sum(axis=1, keepdims=True), 1)
    return members
