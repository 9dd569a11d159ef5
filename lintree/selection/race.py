"""The standings of a run."""

from typing import Any, NamedTuple

import numpy as np

from lintree.control.control import Control
from lintree.problem.folds import Folds
from lintree.problem.patterns import aliased_modes
from lintree.problem.units import as_array
from lintree.selection.blend import Ensemble, blend
from lintree.selection.descend import descend
from lintree.selection.ranks import certify, settled
from lintree.selection.scope import Scope
from lintree.selection.splits import Splits
from lintree.solvers.candidate import Candidate, Fit
from lintree.tensors.cores import norm

# A tensor is close if its relative error is expected to be below this.
_CLOSE = 0.4


class Expected(NamedTuple):
    """Simulated `errors` of the blend, and the `noise` of a row, in the user's units.

    If closer fits have `blown_up`, the blend is the plain fit alone. `hidden` is the size of
    the errors over that of the held-out misses.
    """

    errors: np.ndarray
    noise: float
    blown_up: bool
    hidden: float


class Race:
    """Whenever the run ends, its `ensemble` is the best that these fits allow.

    Attributes
    ----------
    seeks_ranks : bool
        Whether low rank is still a candidate.
    low_rank : Fit or None
        The best of the descents that seek the ranks.
    exact : bool
        Whether that is certified, so that nothing else need be tried.
    searches : int
        How many searches for an exact fit came before the race.
    rivals : list of Fit
        The fits of the baselines and of other penalties.
    plain : Fit or None
        The smooth baseline, if the tensor seems to have an order and the user named no penalty.
    chosen : Ensemble or None
        The blend, once it is made; its members give way to their refits.
    expected : Expected or None
        Its error, once that is simulated.
    """

    def __init__(self, splits: Splits, scope: Scope, control: Control) -> None:
        self.splits, self.scope, self.control = splits, scope, control
        self.low_rank: Fit | None = None
        self.rivals: list[Fit] = []
        self.plain: Fit | None = None
        self.chosen: Ensemble | None = None
        self.expected: Expected | None = None
        self.exact, self.searches = False, 0
        self.seeks_ranks = scope.seeks_ranks(splits.dense)
        self._aliased = set(aliased_modes(splits.problem.rows, scope.ordered))

    @property
    def fits(self) -> list[Fit]:
        """All that are in the race, that of low rank last."""
        return [*self.rivals, self.low_rank] if self.low_rank else self.rivals

    @property
    def validated(self) -> Fit | None:
        """The fit of low rank, if held-out rows have tested it."""
        return self.low_rank if self.low_rank and self.low_rank.validated else None

    @property
    def contenders(self) -> list[Fit]:
        """The leader, and the best fit with other penalties that use as much of the order."""
        leader, *others = sorted(self.fits, key=lambda fit: fit.score)
        penalties = leader.candidate.penalties
        unlike = [
            f for f in others if f.candidate.penalties != penalties and f.order >= leader.order
        ]
        return [leader, *unlike[:1]]

    @property
    def succeeds(self) -> bool:
        """Whether the blend beats a constant, or is close though held-out rows cannot show it."""
        ensemble, expected = self.ensemble, self.expected
        if expected is None or ensemble.succeeds or self.splits.problem.entries_given:
            return ensemble.succeeds
        return norm(expected.errors[0]) < _CLOSE * norm(as_array(ensemble.tensor()))

    def challenge(self, fit: Fit) -> bool:
        """Let a fit of low rank lead if it is exact, clearly better, or meets no tested one."""
        # In this order, since a proof calls the operator and may be cut short.
        if self.validated is None or fit.beats(self.validated):
            self.low_rank, self.chosen, self.expected = fit, None, None
        if certify(fit, self.splits.problem.rows):
            self.prove(fit)
            self.prove(settled(fit, self.control))
        return self.low_rank is fit

    def prove(self, fit: Fit) -> None:
        """End the race with a fit that is certified."""
        self.low_rank, self.chosen, self.exact = fit, Ensemble.of(fit), True

    def enter(self, candidate: Candidate, folds: Folds) -> Fit:
        """Fit a rival."""
        self.rivals.append(fit := descend(candidate, folds, self.control))
        return fit

    def leader(self, kind: Any = object) -> Fit:
        """Return the best rival with a solver of some kind."""
        return min((fit for fit in self.rivals if fit.by(kind)), key=lambda fit: fit.score)

    @property
    def ensemble(self) -> Ensemble:
        """The blend of the fits so far; there must be one."""
        if self.chosen is not None:
            return self.chosen
        # Under the user's own penalties or ranks, the baselines only start and measure the others.
        # So they do for counts, which they weigh alike.
        restricted = self.scope.prior or not self.scope.free_ranks or self.splits.problem.counts
        asked = [fit for fit in self.fits if not (restricted and fit.simple)]
        # On a lattice, low rank may predict each held-out sample and know nothing of the gaps.
        bridging = [fit for fit in asked if fit.order & self._aliased]
        return blend(bridging or asked or self.fits)
