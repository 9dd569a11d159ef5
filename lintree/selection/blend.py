"""Mix fits as the held-out rows favour."""

import functools
import itertools
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lintree.priors import TotalVariation
from lintree.problem.folds import Fold, Folds
from lintree.problem.score import TIE, Score
from lintree.problem.units import Iterate, as_array
from lintree.selection.splits import FEW_HELD
from lintree.solvers.arrays import ArraySolver
from lintree.solvers.candidate import Fit
from lintree.solvers.ranks import LowRankSolver
from lintree.tensors.formats import scaled_along


class Member(NamedTuple):
    """A fit, with its share of each variable."""

    shares: np.ndarray
    fit: Fit


class Ensemble(NamedTuple):
    """Weighted fits, the largest first, and what they `predicted` for the rows of some `folds`.

    Those are the held-out rows that every member has met.
    """

    members: list[Member]
    folds: Folds
    predicted: np.ndarray

    @classmethod
    def of(cls, fit: Fit) -> "Ensemble":
        """Return one fit alone."""
        return cls([Member(np.ones(1), fit)], fit.folds, fit.predicted)

    @property
    def leader(self) -> Fit:
        """The member with the largest share."""
        return self.members[0].fit

    @property
    def score(self) -> Score:
        """That of the predicted rows."""
        return self.folds.score.first(len(self.predicted))

    @property
    def misses(self) -> np.ndarray:
        """The weighted ones of the predicted rows."""
        return self.score.weights * (self.predicted - self.score.y)

    @property
    def succeeds(self) -> bool:
        """Whether there are such rows, and they are predicted clearly better than by a constant."""
        return len(self.predicted) > 0 and self.score.beats_a_constant(self.predicted)

    @property
    def order(self) -> set[int]:
        """The modes whose order any member uses."""
        return set().union(*(member.fit.order for member in self.members))

    def share_of(self, kind: type) -> float:
        """Return the mean share of the members with a solver of some kind."""
        return float(sum(shares.mean() for shares, fit in self.members if fit.by(kind)))

    def replaced(self, old: Fit, new: Fit) -> "Ensemble":
        """Return the ensemble with one member's fit replaced."""
        members = [Member(shares, new if fit is old else fit) for shares, fit in self.members]
        return self._replace(members=members)

    def tensor(self) -> Iterate:
        """Return the weighted sum in the user's shape and units; an array if any member is one."""
        if len(self.members) == 1:
            return self.leader.tensor
        fold = self.folds[0]
        shares = [_of_user(member.shares, fold) for member in self.members]
        tensors = (member.fit.tensor for member in self.members)
        scaled: Any = _scaled_array if self.share_of(ArraySolver) else scaled_along
        parts = map(scaled, tensors, itertools.repeat(fold.mode), shares)
        return functools.reduce(operator.add, parts)


def _of_user(shares: np.ndarray, fold: Fold) -> np.ndarray:
    return fold.lattice.slices_of_user(np.broadcast_to(shares, fold.shape[fold.mode]), fold.mode)


def _scaled_array(tensor: Iterate, mode: int, factors: np.ndarray) -> np.ndarray:
    return np.moveaxis(np.moveaxis(as_array(tensor), mode, -1) * factors, -1, mode)


def blend(fits: Sequence[Fit]) -> Ensemble:
    """Return the best mixture; a tie goes to a plainer one, for reasons that no row shows."""
    if len(fits) == 1:
        return Ensemble.of(fits[0])
    best, tested = _mixture(fits), _on_all_folds(fits)
    leader, score = min(tested, key=lambda fit: fit.score), best.folds.score
    level = [fit for fit in tested if not leader.beats(fit)]
    order = max((fit.order for fit in [leader, *level]), key=len)
    if order and not leader.fold.rows.sampled:
        # A fit that ignores some of the order lets noise into the operator's null space.
        ordered = _keeping_edges([fit for fit in fits if order <= fit.order])
        return best if score.is_ahead(best.predicted, ordered.predicted) else ordered
    # Windows sink to the mean in gaps that are longer than the held-out ones, and lines do not.
    baseline = min(fits, key=lambda fit: (not fit.simple, fit.score))
    line = [baseline] if baseline.simple and baseline.order else []
    # A network is small, and its ranks mean something.
    network = [fit for fit in fits if fit.by(LowRankSolver) and _explains(fit)]
    for plainer in map(_mixture, filter(None, [tested, line, network])):
        if score.lead(best.predicted, plainer.predicted) < TIE:
            best = plainer
    return best


def _keeping_edges(fits: Sequence[Fit]) -> Ensemble:
    """If total variation leads, fits without it join only for a gain.

    They learn their covariances from an iterate, and so smear the edges that no row sees.
    """
    best = _mixture(fits)
    if not min(_on_all_folds(fits), key=lambda fit: fit.score).has(TotalVariation):
        return best
    sharp = _mixture([fit for fit in fits if fit.has(TotalVariation)])
    return sharp if best.score.lead(best.predicted, sharp.predicted) < TIE else best


def _explains(fit: Fit) -> bool:
    return fit.folds.score.explains(fit.predicted)


def _on_all_folds(fits: Sequence[Fit]) -> list[Fit]:
    most = max(len(fit.folds) for fit in fits)
    return [fit for fit in fits if len(fit.folds) == most]


def _mixture(fits: Sequence[Fit]) -> Ensemble:
    """Mix those that have met all folds; others join on the rows that they have met.

    If those are few, one joins only if it explains them, lest it win by luck.
    """
    tested = _on_all_folds(fits)
    best = _mixed(list(map(Ensemble.of, tested)))
    others = [
        Ensemble.of(fit)
        for fit in fits
        if fit not in tested and (len(fit.predicted) >= FEW_HELD or _explains(fit))
    ]
    return _mixed([best, *others])


def _mixed(parts: list[Ensemble]) -> Ensemble:
    if len(parts) == 1:
        return parts[0]
    folds, count = parts[0].folds, min(len(part.predicted) for part in parts)
    shares = folds.score.first(count).mixture([part.predicted[:count] for part in parts])
    used = [(own, part) for own, part in zip(shares.T, parts, strict=True) if own.any()]
    count = min(len(part.predicted) for _, part in used)
    predicted = sum(
        own[folds.score.variable[:count]] * part.predicted[:count] for own, part in used
    )
    members = [Member(own * inner, fit) for own, part in used for inner, fit in part.members]
    members.sort(key=lambda member: -member.shares.mean())
    return Ensemble(members, folds, np.asarray(predicted))
