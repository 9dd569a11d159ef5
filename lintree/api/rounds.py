"""The rounds of `approximate`: evaluate, fit, and test the fit."""

import dataclasses
import math
from typing import Any

import numpy as np

from lintree.api.crossing import POOR, Crossing
from lintree.api.field_rounds import field_of, sample_a_field
from lintree.api.options import Options
from lintree.api.recovery import recovered
from lintree.api.run import Report
from lintree.api.sample_plan import SamplePlan
from lintree.base.messages import joined
from lintree.base.warning import warn
from lintree.control.control import asks_to_stop
from lintree.control.history import State, Status
from lintree.data.result import Result
from lintree.operators.measurements.sampling import Sampling
from lintree.problem.exactness import EXACT
from lintree.problem.peaks import is_peaked
from lintree.selection.splits import FEW_HELD, FEW_ROWS
from lintree.selection.stages.ladder import ROWS_PER_PARAMETER
from lintree.solvers.kept import Kept
from lintree.tensors.cores import norm
from lintree.tensors.tree import as_tree
from lintree.tensors.tree_tensor import TreeTensor

# The first round is random. It takes this share of the budget, but no more than so many a slice.
_FIRST_SHARE, _FOR_EACH_SLICE = 0.4, 10
# Each further round multiplies the samples by about this.
_GROWTH = 1.3
# This share of the budget, up to so many entries, is random and tests the fit.
_TEST_SHARE, _MOST_TESTS = 0.04, 300
# Chosen samples are the hard ones, so a test may pass while their error is this multiple of tol.
_HARDER = 5
# A draft's error may be this multiple of the finished fit's.
_ROUGHER = 10
# A draft ends once its held-out error has not fallen to this share within so many steps.
_PROGRESS, _PATIENCE = 0.8, 6
# The values are dear and the sweeps are not, so a fit that still gains goes on to this error.
_ROUNDING = 3e-15
# Cross interpolation is tried with this share of the budget, if that pays for the second as a rank.
_PILOT_SHARE, _MODEST_RANK = 0.25, 6
# It takes no other options than these.
_FOR_A_CROSS = {"family", "max_rank", "callback", "progress", "outliers"}


class FunctionError(Exception):
    """The user's function has raised its cause."""


class _Draft:
    """A callback that ends a fit as soon as it stalls, and passes on to the user's own.

    On `few` rows a descent's last steps often find what the others did not. But the slow searches
    after them seldom find what the next round would not.
    """

    def __init__(self, callback: Any, few: bool) -> None:
        self._callback, self._mark, self._steps, self.stalled = callback, math.inf, 0, False
        self._few, self._refitted = few, False

    def __call__(self, state: State) -> bool:
        if self._callback and asks_to_stop(self._callback(state)):
            return True
        if self._few:
            self.stalled = self._refitted and state.stage == "search"
            self._refitted = state.stage == "refit"
        elif state.stage == "validate" and state.validation_error is not None:
            self._steps += 1
            if state.validation_error < _PROGRESS * self._mark:
                self._mark, self._steps = state.validation_error, 0
            self.stalled = self._steps >= _PATIENCE
        return self.stalled


class Rounds:
    """The evaluations so far, and the latest fit."""

    def __init__(
        self, plan: SamplePlan, batch: int, pivots: np.ndarray, options: dict[str, Any]
    ) -> None:
        self._plan, self._evaluations, self._batch = plan, plan.evaluations, batch
        self._options, self._pivots, self._peaked = options, pivots, False
        self._seed, self._drafted = int(plan.rng.integers(2**63)), False
        self._report: Report | None = None
        self._field: Result | None = None

    def run(self, budget: int, tol: float) -> None:
        """Go on until the budget is spent, or the fit is good enough."""
        evaluations, tests = self._evaluations, min(math.ceil(_TEST_SHARE * budget), _MOST_TESTS)
        if budget < 50 or budget == math.prod(self._plan.shape):
            tests = 0
        first = self._begin(budget)
        if evaluations.values.ndim > 1:
            sample_a_field(self._plan, self._evaluate, self.fit_the_field, budget, tol)
        elif (crossed := self._crossed(first, budget - tests, tol)) is None or not crossed.tensor:
            self._choose_by_variance(budget, tests, tol)
        else:
            left = min(tests, budget - len(evaluations))
            self._tested(self._kept(crossed.tensor), left, least=crossed.error)

    def _choose_by_variance(self, budget: int, tests: int, tol: float) -> None:
        evaluations = self._evaluations
        while not self._has_ended:
            self._climb(budget - tests)
            last = len(evaluations) >= budget - tests
            report = self._finished() if last else self._draft(_ROUGHER * _HARDER * tol)
            result = report.result
            if self._has_ended:
                return
            if last or result.error_estimate <= _HARDER * tol:
                result = self._tested(report, min(tests, budget - len(evaluations)))
                if last or (result.error_estimate <= tol and result.success):
                    return
            self._grow(result, budget - tests - len(evaluations))

    @property
    def _has_ended(self) -> bool:
        """Whether the latest fit is exact, or the user has stopped it."""
        status = self._report and self._report.result.status
        return not self._drafted and status in (Status.STOPPED, Status.EXACT)

    def _begin(self, budget: int) -> int:
        """Evaluate at random, and on while all values are alike; return the first round's size."""
        plan, evaluations = self._plan, self._evaluations
        first = min(math.ceil(_FIRST_SHARE * budget), _FOR_EACH_SLICE * sum(plan.shape))
        first = max(first, min(budget, 20))
        fewest = min(max(first // 4, 2 * FEW_HELD), first)
        self._evaluate(self._pivots[plan.new(self._pivots)][: max(budget - len(evaluations), 0)])
        self._evaluate(plan.uniform(fewest - len(evaluations)))
        early = np.nan_to_num(evaluations.values[:fewest]).ravel()
        if np.count_nonzero(early) > FEW_HELD and is_peaked(early):
            first = fewest  # further random entries would lie in the tails too
        self._evaluate(plan.uniform(first - len(evaluations)))
        while len(np.unique(plan.samples[1], axis=0)) < 2 and len(evaluations) < budget:
            self._evaluate(plan.exploring(min(first, self._batch, budget - len(evaluations))))
        if not plan.usable.any():
            raise ValueError(f"f returned NaN at all {len(evaluations)} positions; check it")
        return first

    def _crossed(self, first: int, budget: int, tol: float) -> Crossing | None:
        """Interpolate along fibres if that is cheap or random samples fail; None unless it wins."""
        plan, options = self._plan, self._options
        family, pilot = options.get("family") or "tt", math.ceil(_PILOT_SHARE * budget)
        given = {name for name, value in options.items() if value is not None}
        if given - _FOR_A_CROSS or family in ("search", "all"):
            return None
        self._climb(budget)
        wanted = len(self._pivots) or _MODEST_RANK**2 * sum(plan.shape) <= pilot
        if self._peaked or not wanted:
            error = self._draft(_ROUGHER * _HARDER * tol).result.error_estimate
            if self._has_ended or not (self._peaked or error > POOR):
                return None
        crossing = Crossing(self._evaluations, self._evaluate, budget, options.get("max_rank"))
        tree = as_tree(family, len(plan.shape))
        crossing.begin(tree, first, self._pivots, np.random.default_rng(self._seed))
        crossing.run(first + pilot, tol, hopeful=budget)
        if crossing.tensor is None or crossing.error <= max(tol, EXACT):
            return crossing
        if self._loses(crossing.tensor, budget):
            return None
        crossing.run(budget, tol, hopeful=2 * pilot)
        # Much is left if it has stalled, as on noise, which least squares average out.
        stalled = crossing.error > max(tol, EXACT) and budget - len(self._evaluations) > pilot
        return None if stalled and self._loses(crossing.tensor, budget) else crossing

    def _loses(self, interpolant: TreeTensor, budget: int) -> bool:
        """Tell whether a draft on the same evaluations is any good, and better on new entries."""
        plan, draft = self._plan, self._draft(0.0).result
        pool, weights = plan.pool(self._peaked)
        new = plan.new(pool)[: min(FEW_HELD, max(budget - len(self._evaluations), 0))]
        self._evaluate(pool[new])
        values, factors = np.nan_to_num(plan.values_at(pool[new])), weights[new]
        theirs, own = (
            norm(factors * (x.at(pool[new]) - values)) for x in (draft.tensor, interpolant)
        )
        return self._has_ended or theirs < min(own, POOR * norm(factors * values))

    def _kept(self, interpolant: TreeTensor) -> Report:
        """Have a tensor judged as it is."""
        return self.fit(
            method=Kept(), start=interpolant, family=None, max_rank=None, validation=_TEST_SHARE
        )

    def fit_the_field(self, **limits: Any) -> Result:
        """Fit all evaluations of a function with several outputs."""
        self._field = field_of(self._plan, self._options | limits, self._seed)
        return self._field

    def _climb(self, limit: int) -> None:
        """Walk up a peak along fibres, and look around a new top: a fit sees only high values."""
        plan, evaluations = self._plan, self._evaluations
        self._peaked = self._peaked or is_peaked(plan.samples[1])
        before = len(evaluations)
        while self._peaked and len(fibres := plan.through_the_top(limit - len(evaluations))):
            self._evaluate(fibres)
        if len(evaluations) > before:
            self._evaluate(plan.near_the_peak(min(2 * sum(plan.shape), limit - len(evaluations))))

    def _grow(self, result: Result, left: int) -> None:
        """Evaluate the next round; the rounds share out what is `left` in equal ratios."""
        if left <= 0:
            return
        plan, before = self._plan, len(self._evaluations)
        growth = math.log1p(left / before)
        share = math.expm1(growth / max(1, round(growth / math.log(_GROWTH))))
        end = before + min(math.ceil(share * before), left)
        if self._peaked:
            half = (before + end) // 2
            # What the fit misses most may be the foot of another peak.
            while len(fibres := plan.through_the_top(half - len(self._evaluations), result)):
                self._evaluate(fibres)
            self._evaluate(plan.near_the_peak((end - len(self._evaluations)) // 2))
        if count := end - len(self._evaluations):
            self._evaluate(plan.uncertain(result, self._fitted, count))

    def _evaluate(self, indices: np.ndarray) -> None:
        for start in range(0, len(indices), self._batch):
            try:
                self._evaluations.evaluate(indices[start : start + self._batch])
            except Exception as error:
                raise FunctionError from error

    def _draft(self, enough: float) -> Report:
        """Fit just well enough to choose the next samples, unless the fit may be the last."""
        if self._report and len(self._fitted) == self._plan.usable.sum():
            return self._report
        draft = _Draft(self._options.get("callback"), len(self._evaluations) <= FEW_ROWS)
        report = self.fit(callback=draft)
        self._drafted = draft.stalled
        return self.fit() if draft.stalled and report.result.error_estimate <= enough else report

    def _finished(self) -> Report:
        """Fit on other splits while that pays, if the fit is smaller than its samples allow.

        A few held-out entries near a singularity keep gamma up, unless the start has seen them.
        """
        before = self.fit()
        while before.result.status is Status.APPROXIMATE:
            tensor, error = before.result.tensor, before.result.error_estimate
            parameters = tensor.tree.dimension(tensor.shape, list(tensor.ranks.values()))
            if len(self._fitted) <= max(FEW_ROWS, ROWS_PER_PARAMETER * parameters):
                break
            self._seed += 1
            report = self.fit(outliers=bool(len(before.result.outliers)))
            worse = report.result.error_estimate > error or len(report.warnings) > len(
                before.warnings
            )
            if not worse or report.result.status is Status.STOPPED:
                before = report
            if before.result.error_estimate > _PROGRESS * error:
                break
        self._report = before
        return before

    def fit(self, **limits: Any) -> Report:
        """Fit all evaluations, going on from the last fit if that was any good."""
        rows, options = np.flatnonzero(self._plan.usable), self._options | limits
        if self._report is not None and self._report.result.success and "start" not in limits:
            options["start"] = self._report.result
            if Options(**self._options).searches:
                options["family"] = None  # the start has the tree that was found
        if self._peaked:
            # The top is no outlier, and its slices have no units of their own.
            options = {"outliers": False, "units": None} | options
        positions, values = self._plan.samples
        noise = options.pop("noise", None)
        # With one seed, the rows that are held out stay so, and no draft has seen them.
        chosen = Options(seed=self._seed, confines=True, tolerance=_ROUNDING, **options)
        report = recovered(chosen, Sampling(self._plan.shape, positions), values, None, noise)
        self._report, self._fitted, self._drafted = report, rows, False
        if report.result.status is Status.INTERRUPTED and "max_iter" not in limits:
            raise KeyboardInterrupt
        return report

    def _tested(self, report: Report, count: int, least: float = 0.0) -> Result:
        """Estimate the error over the whole grid from so many new entries, drawn by importance.

        So few uniform entries would miss the corners or the peak in which the error sits.
        """
        plan, result = self._plan, report.result
        if count <= 0 or result.status is Status.EXACT:
            return result
        pool, weights = plan.pool(self._peaked)
        odds = plan.variances(result, self._fitted, pool) * weights**2
        odds = (odds / odds.sum() + 1 / len(pool)) / 2
        picks = plan.rng.choice(len(pool), len(pool), p=odds)
        # Known entries are free, so the draws go on until so many are new.
        picks = picks[: np.append(plan.new(pool[picks]), len(picks))[: count + 1][-1]]
        self._evaluate(pool[picks][plan.new(pool[picks])])
        values, fitted = plan.values_at(pool[picks]), result.tensor.at(pool)
        picks, values = picks[np.isfinite(values)], values[np.isfinite(values)]
        if not (len(picks) and result.success):
            return result
        factors = weights[picks] / np.sqrt(len(picks) * odds[picks])
        size = norm(factors * values) if self._peaked else norm(weights * fitted)
        error = norm(factors * (fitted[picks] - values)) / (size or 1.0)
        self._report = report.asked(tested=max(error, least))
        return self._report.result

    def outcome(self, cause: BaseException | None) -> Result:
        """Return the last result with the evaluations, and warn as its fit would have."""
        result, warnings, notes = *self._last(), []
        if cause is not None:
            why = (
                "Ctrl-C ended the run"
                if isinstance(cause, KeyboardInterrupt)
                else f"Evaluating f raised {cause!r}"
            )
            notes.append(
                f"{why} after {len(self._evaluations)} evaluations; result.evaluations has them."
            )
            message = (
                f"The fit is a brief one, with a relative error of {result.error_estimate:.2g}."
            )
            result = dataclasses.replace(result, status=Status.INTERRUPTED, message=message)
        for note in *notes, *warnings:
            warn(note)
        if failed := np.count_nonzero(~self._plan.usable):
            notes.append(
                f"{failed} evaluations were not finite, and are left out; the error estimate "
                "holds only where f works."
            )
        if self._peaked:
            notes.append(
                "f is peaked, and a further peak far from all evaluations would go unseen."
            )
        return dataclasses.replace(
            result,
            message=joined(" ", [result.message, *notes]),
            evaluations=(self._evaluations.indices, self._evaluations.values),
        )

    def _last(self) -> tuple[Result, list[str]]:
        if self._field is not None:
            return self._field, [self._field.message] * (not self._field.success)
        report = self._report
        assert report is not None
        # Whatever f returns is its value, and the tensor stands for f.
        report = report.asked(genuine=True) if len(report.result.outliers) else report
        outliers = self._fitted[report.result.outliers]
        return dataclasses.replace(report.result, outliers=outliers), report.warnings
