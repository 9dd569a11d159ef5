"""The schedules of short descents: given gammas, and the halving of a trial."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lintree.solvers.candidate import Fit, Schedule, Stepper
from lintree.solvers.penalised import PenalisedStepper

#: Gamma starts at this multiple of the start's squared error in an entry.
FIRST_GAMMA = 5.0
# Once the pace has made this share of its gain, a trial is dropped if it is so far behind the
# pace of two steps before: a smaller window, or a sum, makes its gain at a lower gamma.
_LATE, _BEHIND = 0.6, 0.03


class Listed(Schedule):
    """One step for each of the `gammas`, all with the same `noise`; the last iterate is the fit."""

    changing: tuple[str, ...] = ("steps",)

    def __init__(
        self, stepper: Stepper, first: Fit, gammas: Sequence[float] = (), noise: float = 0.0
    ) -> None:
        self._gammas, self.noise, self.steps = gammas, noise, 0
        self._look_ahead()

    def _look_ahead(self) -> None:
        self.done = self.steps >= len(self._gammas)
        if not self.done:
            self.gamma = self._gammas[self.steps]

    def advance(self, latest: Fit, best: Fit) -> Fit:
        self.steps += 1
        self._look_ahead()
        return latest


class Polish(Listed):
    """Goes on only while the error falls to the share `progress` within `patience` steps."""

    changing = "steps", "errors"

    def __init__(
        self, stepper: Stepper, first: Fit, gammas: Sequence[float], progress: float, patience: int
    ) -> None:
        super().__init__(stepper, first, gammas)
        self._progress, self.errors = progress, [math.inf] * patience

    def advance(self, latest: Fit, best: Fit) -> Fit:
        super().advance(latest, best)
        before, *self.errors = *self.errors, latest.error
        self.done |= not latest.fold.problem.tolerance < latest.error < self._progress * before
        return latest


class Stopping(NamedTuple):
    """A trial ends after two steps that gain less than `min_gain`, or after `max_steps`.

    It is not stalled while gamma is above `gamma_share` of the start's squared error.
    """

    gamma_share: float
    min_gain: float
    max_steps: int


ON_GAPS = Stopping(gamma_share=0.05, min_gain=0.005, max_steps=26)
#: Noise hides most of what the relaxed form still gains.
RELAXED = Stopping(gamma_share=0.01, min_gain=0.002, max_steps=100)


class Halving(Schedule):
    """Halves gamma at each step, and estimates the noise; the step of the best score is the fit.

    The trial is dropped if it falls behind the scores of a `pace`. A variance that is given as
    the `noise` replaces the estimate.
    """

    changing = "scores", "miss"

    def __init__(
        self,
        stepper: PenalisedStepper,
        first: Fit,
        stopping: Stopping,
        pace: Sequence[float] = (),
        noise: float | None = None,
    ) -> None:
        self._stopping, self._pace, self._given = stopping, pace, noise
        self._error = float(np.clip(first.error**2 / stepper.row_square, 1e-10, 1.0))
        self.gamma, self.scores, self.miss = FIRST_GAMMA * self._error, list[float](), first.error
        self.noise = self._noise(first, first)

    def _noise(self, latest: Fit, best: Fit) -> float:
        """Estimate the noise's variance by the product of the fitted and the held-out miss.

        While more than half is unexplained, calling that noise would keep it so.
        """
        left = best.folds.score.unexplained(best.predicted)
        estimate = latest.misfit * self.miss * min(max(2 - 2 * left, 0), 1)
        return estimate if self._given is None else self._given

    def advance(self, latest: Fit, best: Fit) -> Fit:
        self.scores = [*self.scores, latest.score]
        # The first step has hardly left the start, which a refit at its gamma would.
        if len(self.scores) <= 2 or latest.score < best.score:
            best = latest
        self.done = len(self.scores) > 2 and (self._has_stalled() or self._is_behind())
        self.gamma, self.miss = self.gamma / 2, min(self.miss, latest.error)
        self.noise = self._noise(latest, best)
        return best

    def _has_stalled(self) -> bool:
        gamma_share, min_gain, max_steps = self._stopping
        gains = any(old > new + min_gain for old, new in itertools.pairwise(self.scores[-3:]))
        return len(self.scores) >= max_steps or (
            self.gamma < gamma_share * self._error and not gains
        )

    def _is_behind(self) -> bool:
        if len(pace := self._pace[: len(self.scores)]) < len(self.scores):
            return False
        late = max(pace) - pace[-1] > _LATE * (max(pace) - min(self._pace))
        return late and self.scores[-1] > pace[-3] + _BEHIND
