"""The short descent of one candidate on all folds in step, and its refit on all rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from lintree.base.scalars import in_single, rms, squared
from lintree.problem.rows import Rows
from lintree.selection.candidates import Candidate
from lintree.selection.folds import Fold, among
from lintree.selection.scores import Score
from lintree.solvers.irls.penalised import SINGLE_PRECISION
from lintree.solvers.irls.relaxed import RelaxedUpdate
from lintree.solvers.irls.reweighting import Reweighting

# Gamma starts at this multiple of the start's squared error in an entry, and each step halves it.
_FIRST_GAMMA, _DECLINE = 5.0, 2.0
# Once gamma is below a share of that error, a trial ends after two steps that gain less than so
# much; and it takes so many steps at most. Noise hides most of what the relaxed form still gains.
_ENDS = {False: (0.05, 0.005, 26), True: (0.01, 0.002, 100)}
# A trial may yet gain this multiple of its last step's gain.
_HOPE = 5
# Once the pace has made this share of its gain, a trial is dropped if it is so far behind the
# pace of so many steps before: a smaller window, or a sum, makes its gain at a lower gamma.
_HEAT, _BEHIND, _LAG = 0.6, 0.03, 2
# The held-out rows are few, so this many steps take them in. But a quick decline leaves the iterate
# behind its path where much is unknown; there the refit goes back up, and declines slowly.
_BRIEF_STEPS, SLOW_STEPS, _GENTLE_DECLINE = 4, 16, 1.35


class Trial(NamedTuple):
    """A candidate at its best step.

    Attributes
    ----------
    gamma, noise
        Those of that step, in standard units.
    predicted, unknowns
        Its values on the held-out rows, and its iterate on each fold.
    scores
        The score after each step.
    variance
        That of its held-out misses in standard units, from their median as if they were normal.
    ranks
        Those of that iterate, once it has been reported.
    """

    gamma: float
    noise: float
    predicted: np.ndarray
    unknowns: list[np.ndarray]
    scores: list[float]
    variance: float = 0.0
    ranks: list[int] | None = None


def _robust_variance(misses: np.ndarray) -> float:
    parts = 1 + np.iscomplexobj(misses)
    return float(np.median(squared(misses))) * parts / scipy.special.chdtri(parts, 0.5)


class Descending:
    """A trial on `folds` with their held-out rows and perhaps a flat tensor to start from.

    It gives up if it cannot get below `bar`, or falls behind `pace`.
    """

    def __init__(
        self,
        candidate: Candidate,
        folds: Sequence[tuple[Fold, Rows, np.ndarray | None]],
        score: Score,
        bar: float,
        pace: Sequence[float],
    ) -> None:
        self._score, self._bar, self._pace = score, bar, pace
        self._candidate, self._runs, self._predictors = candidate, [], []
        self._folds = [(fold, fold.standard(candidate.units)) for fold, *_ in folds]
        for (fold, held, tensor), (_, standard) in zip(folds, self._folds, strict=True):
            start = fold.first_unknowns(candidate, standard, tensor)
            self._runs.append(fold.begun(candidate, standard, start))
            self._predictors.append(fold.predictor(candidate, standard, held))
        self._updates = [r.update for r in self._runs if isinstance(r.update, RelaxedUpdate)]
        misses, predicted = self._tested()
        self._miss = rms(misses)
        error = self._miss**2 / (self._updates[0].gram.row_square if self._updates else 1)
        error /= rms(folds[0][1].weigh(np.ones(folds[0][1].count))) ** 2
        self._error = min(max(error, 1e-10), 1.0)
        self._gamma, self.run = _FIRST_GAMMA * self._error, self._runs[0]
        self.best = Trial(self._gamma, 0.0, predicted, [run.unknowns for run in self._runs], [])

    def _tested(self) -> tuple[np.ndarray, np.ndarray]:
        pairs = zip(self._predictors, self._runs, strict=True)
        misses, predicted = zip(*(predict(run.unknowns) for predict, run in pairs), strict=True)
        return np.concatenate(misses), np.concatenate(predicted)

    def _noise(self) -> float:
        """Estimate the noise's variance.

        With the leverage h, a fitted row is missed by 1 - h times as much as a held-out one, and
        that by the noise over the root of 1 - h. So the product of the two misses is the variance.
        But while more than half is unexplained, calling that noise would keep it so.
        """
        triples = zip(self._updates, self._runs, self._folds, strict=False)
        residuals = [f.rows.weigh(update.misses(run.unknowns)) for update, run, (f, _) in triples]
        if not residuals:
            return 0.0
        left = self._score.unexplained(self.best.predicted)
        return rms(np.concatenate(residuals)) * self._miss * float(np.clip(2 - 2 * left, 0, 1))

    def step(self) -> bool:
        """Take a step on each fold, and tell whether to go on."""
        gamma, candidate = self._gamma, self._candidate
        noise = max(candidate.noise_share * self._noise(), candidate.least_noise)
        for update, (fold, standard) in zip(self._updates, self._folds, strict=False):
            update.noise = fold.variances(standard, noise)
        for run in self._runs:
            run.step(gamma)
        misses, predicted = self._tested()
        scores = [*self.best.scores, self._score(predicted)]
        self._miss, self._gamma = min(self._miss, rms(misses)), gamma / _DECLINE
        # The first step has hardly left the start, which a refit at its gamma would.
        if len(scores) <= 2 or scores[-1] < min(scores[1:-1]):
            rounded = in_single if gamma > SINGLE_PRECISION else np.asarray
            kept = [rounded(run.unknowns) for run in self._runs]
            self.best = Trial(gamma, noise, predicted, kept, scores, _robust_variance(misses))
        self.best = self.best._replace(scores=scores)
        return not self._ends(gamma, scores)

    def _ends(self, gamma: float, scores: list[float]) -> bool:
        share, gain, most = _ENDS[self._candidate.relaxed]
        if not 2 < (steps := len(scores)) < most:
            return steps > 2
        if steps <= len(pace := self._pace) and scores[-1] > pace[steps - 1 - _LAG] + _BEHIND:
            worst = max(pace[:steps])
            if worst - pace[steps - 1] > _HEAT * (worst - min(pace)):
                return True
        gains = -np.diff(np.minimum(scores[-3:], 1e300))
        hopeless = scores[-1] - _HOPE * gains[-1] > self._bar
        past = self._candidate.relaxed and gains.max() < -gain and min(scores) < scores[0] - _BEHIND
        return past or (gamma < share * self._error and (gains.max() <= gain or hopeless))

    def state(self) -> dict[str, Any]:
        """Return all that the next step depends on, as plain data."""
        runs, best = [run.state() for run in self._runs], self.best._asdict()
        return {"runs": runs, "best": best, "gamma": self._gamma, "miss": self._miss}

    def restore(self, state: dict[str, Any]) -> None:
        """Undo `state`."""
        for run, saved in zip(self._runs, state["runs"], strict=True):
            run.restore(saved)
        self.best, self._gamma, self._miss = Trial(**state["best"]), state["gamma"], state["miss"]


class Refitting:
    """A trial's way from the `first` fold to the `whole`; a `brief` one does not go back up."""

    def __init__(
        self, candidate: Candidate, trial: Trial, first: Fold, whole: Fold, brief: bool
    ) -> None:
        start = trial.unknowns[0][among(first.unknown(candidate), whole.unknown(candidate))]
        self.run: Reweighting = whole.begun(candidate, first.standard(candidate.units), start)
        if isinstance(self.run.update, RelaxedUpdate):
            self.run.update.noise = whole.variances(first.standard(candidate.units), trial.noise)
        slow = not brief if candidate.relaxed else whole.thin
        powers = range(SLOW_STEPS) if slow else [0] * _BRIEF_STEPS
        self._gammas = [trial.gamma * _GENTLE_DECLINE**power for power in powers]
        self.best = trial._replace(unknowns=[start])

    def step(self) -> bool:
        """Take a step, and tell whether to go on."""
        gamma = self._gammas.pop()
        if len(self.run.unknowns):
            self.run.step(gamma)
        self.best = self.best._replace(gamma=gamma, unknowns=[self.run.unknowns])
        return bool(self._gammas)

    def state(self) -> dict[str, Any]:
        """Return all that the next step depends on, as plain data."""
        return self.run.state() | {"gammas": self._gammas, "gamma": self.best.gamma}

    def restore(self, state: dict[str, Any]) -> None:
        """Undo `state`."""
        self.run.restore(state)
        self._gammas = state["gammas"]
        self.best = self.best._replace(gamma=state["gamma"], unknowns=[self.run.unknowns])
