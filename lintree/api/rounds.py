"""How `approximate` spends its budget: on fibres through pivots, or where the fit is unsure."""

import math

import numpy as np

from lintree.api.fits import Fits
from lintree.data.result import Result
from lintree.problem.model import Model
from lintree.selection.splits import FEW_HELD
from lintree.solvers.crossing import POOR, Crossing
from lintree.tensors.cores import norm
from lintree.tensors.tree_tensor import TreeTensor

# Each round after the first multiplies the samples by about this.
_GROWTH = 1.3
# This share of the budget, up to so many entries, is random and tests the fit.
_TEST_SHARE, _MOST_TESTS = 0.04, 300
# Chosen samples are the hard ones, so a test may pass while their error is this multiple of tol.
_HARDER = 5
# A draft's error may be this multiple of the finished fit's.
_ROUGHER = 10
# Cross interpolation is tried with this share of the budget, if that pays for the second as a rank.
_TRIAL_SHARE, _MODEST_RANK = 0.25, 6
# Above this relative error a fit has found less than half of the function's square norm.
_BLIND = 0.7
# Cross interpolation takes no other options than these.
_FOR_A_CROSS = {"family", "max_rank", "callback", "progress", "outliers"}


class Rounds(Fits):
    """The rounds after the first, for a function with one output."""

    def run(self, budget: int, tol: float) -> None:
        """Go on until the budget is spent, or the fit is good enough."""
        plan, tests = self._plan, min(math.ceil(_TEST_SHARE * budget), _MOST_TESTS)
        if budget < 50 or budget == math.prod(plan.shape):
            tests = 0
        plan.climb(budget - tests)
        if crossing := self._winning_cross(budget - tests, tol):
            self.adopt(crossing.tensor)
            self.tested(min(tests, plan.left(budget)), least=crossing.error)
            return
        while not self.ended:
            last = not plan.left(budget - tests)
            result = self.finished() if last else self.draft(_ROUGHER * _HARDER * tol)
            if last or result.error_estimate <= _HARDER * tol:
                result = self.tested(min(tests, plan.left(budget)))
            if last or self.ended or (result.error_estimate <= tol and result.success):
                return
            self._grow(result, plan.left(budget - tests))
            plan.climb(budget - tests)

    def _grow(self, result: Result, left: int) -> None:
        """Evaluate the next round; the rounds share out what is `left` in equal ratios."""
        plan, before = self._plan, len(self._plan.evaluations)
        growth = math.log1p(left / before)
        share = math.expm1(growth / max(1, round(growth / math.log(_GROWTH))))
        end = before + min(math.ceil(share * before), left)
        if plan.peaked:
            half = (before + end) // 2
            # What the fit misses most may be the foot of another peak.
            while len(fibres := plan.through_the_top(plan.left(half), result.tensor)):
                plan.evaluate(fibres)
            plan.evaluate(plan.near_the_peak(plan.left(end) // 2))
        if plan.left(end):
            plan.evaluate(plan.uncertain(result, self.fitted, plan.left(end)))

    def _winning_cross(self, budget: int, tol: float) -> Crossing | None:
        """Give cross interpolation a trial, and the rest of the budget if it is ahead then."""
        plan, options, trial = self._plan, self._options, math.ceil(_TRIAL_SHARE * budget)
        if not (bar := self._bar_for_a_cross(trial, tol)):
            return None
        tree = Model.of(options.get("family") or "tt", plan.shape).tree
        crossing = plan.crossing(tree, budget, options.get("max_rank"), tol)
        # It may be poor at the end of its trial, while its ranks still grow, but not for good.
        # Once it has stalled, only a fit gains from further values, so the fit gets some slack.
        for until, poor, slack in (plan.first_round + trial, math.inf, 1), (budget, POOR, 2):
            crossing.run(until, hopeful=2 * trial)
            # Much is left after the trial, or if it has stalled on noise, which a fit averages out.
            contested = not crossing.reached and plan.left(budget) > trial
            if crossing.error >= min(bar, poor if contested else math.inf):
                return None
            if contested and self._beats(crossing.tensor, budget, slack):
                return None
        return crossing

    def _bar_for_a_cross(self, trial: int, tol: float) -> float:
        """Return the error that its trial must get below; 0 if it is neither cheap nor called for.

        A fit of random samples that has found a part of the function gains faster from more of
        them, so it is not given up for less than half its error.
        """
        plan, family = self._plan, self._options.get("family")
        given = {name for name, value in self._options.items() if value is not None}
        if given - _FOR_A_CROSS or family == "search" or np.iterable(self._options.get("max_rank")):
            return 0.0
        wanted = len(plan.pivots) or _MODEST_RANK**2 * sum(plan.shape) <= trial
        if wanted and not plan.peaked:
            return math.inf
        error = self.draft(_ROUGHER * _HARDER * tol).error_estimate  # a peak may be a product
        to_beat = math.inf if plan.peaked or error > _BLIND else error
        return 0.0 if self.ended or to_beat <= POOR else to_beat / 2

    def _beats(self, interpolant: TreeTensor, budget: int, slack: float) -> bool:
        """Tell whether a draft on the same evaluations is any good, and better on new entries.

        Its error there is first divided by `slack`.
        """
        plan, draft = self._plan, self.draft().tensor
        pool, weights = plan.pool()
        new = plan.new(pool)[: min(FEW_HELD, plan.left(budget)) * (not self.ended)]
        values, factors = np.nan_to_num(plan.values_at(pool[new])), weights[new]
        own, other = (norm(factors * (x.at(pool[new]) - values)) for x in (draft, interpolant))
        return own <= slack * min(other, POOR * norm(factors * values))
