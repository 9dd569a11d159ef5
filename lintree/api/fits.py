"""The fits of `approximate`: drafts that only choose samples, and the last one with its test."""

import dataclasses
import math
from typing import Any

import numpy as np

from lintree.api.options import Options
from lintree.api.recovery import recovered
from lintree.api.run import Report
from lintree.api.sample_plan import SamplePlan
from lintree.base.scalars import nonzero
from lintree.control.control import asks_to_stop
from lintree.control.history import State, Status
from lintree.data.result import Result
from lintree.operators.measurements.sampling import Sampling
from lintree.selection.splits import FEW_ROWS
from lintree.selection.stages.ladder import ROWS_PER_PARAMETER
from lintree.solvers.kept import Kept
from lintree.tensors.cores import norm
from lintree.tensors.tree_tensor import TreeTensor

# A draft ends once its held-out error has not fallen to this share within so many steps.
_PROGRESS, _PATIENCE = 0.8, 6
# The values are dear and the sweeps are not, so a fit that still gains goes on to this error.
_ROUNDING = 3e-15
# An interpolant is checked on this share of the evaluations, before new entries test it.
_CHECKED_SHARE = 0.04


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


class Fits:
    """The latest fit of a `plan`'s evaluations, with the user's `options`.

    Attributes
    ----------
    fitted : numpy.ndarray
        The numbers of the evaluations that it has seen.
    ended : bool
        Whether it is exact, or the user has stopped it.
    """

    _report: Report

    def __init__(self, plan: SamplePlan, options: dict[str, Any]) -> None:
        self._plan, self._options, self._seed = plan, options, plan.seed
        self.fitted, self.ended = np.empty(0, np.intp), False

    def fit(self, **changes: Any) -> Result:
        """Fit all evaluations, going on from the last fit if that was any good."""
        plan, options = self._plan, dict(self._options)
        if len(self.fitted) and self._report.result.success:
            options["start"] = self._report.result
            if Options(**self._options).searches:
                options["family"] = None  # the start has the tree that was found
        if plan.peaked:
            # The top is no outlier, and its slices have no units of their own.
            options = {"outliers": False, "units": None} | options
        (positions, values), noise = plan.samples, options.pop("noise", None)
        # With one seed, the rows that are held out stay so, and no draft has seen them.
        chosen = Options(seed=self._seed, confines=True, tolerance=_ROUNDING, **options | changes)
        self._report = recovered(chosen, Sampling(plan.shape, positions), values, None, noise)
        self.fitted, result = np.flatnonzero(plan.usable), self._report.result
        self.ended = result.status in (Status.STOPPED, Status.EXACT)
        if result.status is Status.INTERRUPTED and "max_iter" not in changes:
            raise KeyboardInterrupt
        return result

    def draft(self, enough: float = 0.0) -> Result:
        """Fit just well enough to choose the next samples, unless the error is small `enough`."""
        if len(self.fitted) == self._plan.usable.sum():
            return self._report.result
        draft = _Draft(self._options.get("callback"), len(self._plan.evaluations) <= FEW_ROWS)
        result = self.fit(callback=draft)
        self.ended &= not draft.stalled
        return self.fit() if draft.stalled and result.error_estimate <= enough else result

    def finished(self) -> Result:
        """Fit on other splits while that pays, if the fit is smaller than its samples allow.

        A few held-out entries near a singularity keep gamma up, unless the start has seen them.
        """
        result = self.fit()
        while result.status is Status.APPROXIMATE:
            before, tensor, error = self._report, result.tensor, result.error_estimate
            parameters = tensor.tree.dimension(tensor.shape, list(tensor.ranks.values()))
            if len(self.fitted) <= max(FEW_ROWS, ROWS_PER_PARAMETER * parameters):
                break
            self._seed += 1
            result = self.fit(outliers=bool(len(result.outliers)))
            more_doubts = len(self._report.warnings) > len(before.warnings)
            if not self.ended and (result.error_estimate > _PROGRESS * error or more_doubts):
                self._report = before
                return before.result
        return result

    def adopt(self, interpolant: TreeTensor) -> None:
        """Have a tensor judged as it is."""
        as_it_is = {"method": Kept(), "family": None, "max_rank": None}
        self.fit(start=interpolant, validation=_CHECKED_SHARE, **as_it_is)

    def tested(self, count: int, least: float = 0.0) -> Result:
        """Estimate the error over the whole grid from so many new entries, drawn by importance.

        So few uniform entries would miss the corners or the peak in which the error sits. The
        estimate is `least` if that is more.
        """
        plan, result = self._plan, self._report.result
        if count <= 0 or self.ended:
            return result
        pool, weights = plan.pool()
        odds = plan.variances(result, self.fitted, pool) * weights**2
        odds = (odds / odds.sum() + 1 / len(pool)) / 2
        picks = plan.rng.choice(len(pool), len(pool), p=odds)
        # Known entries are free, so the draws go on until so many are new.
        picks = picks[: np.append(plan.new(pool[picks]), len(picks))[: count + 1][-1]]
        values, fitted = plan.values_at(pool[picks]), result.tensor.at(pool)
        picks, values = picks[np.isfinite(values)], values[np.isfinite(values)]
        if not (len(picks) and result.success):
            return result
        factors = weights[picks] / np.sqrt(len(picks) * odds[picks])
        size = norm(factors * values) if plan.peaked else norm(weights * fitted)
        error = norm(factors * (fitted[picks] - values)) / nonzero(size)
        self._report = self._report.asked(tested=max(error, least))
        return self._report.result

    def outcome(self) -> tuple[Result, list[str]]:
        """Return the latest result, with its outliers among all evaluations, and its warnings."""
        report = self._report
        if len(report.result.outliers):  # whatever f returns is its value
            report = report.asked(genuine=True)
        outliers = self.fitted[report.result.outliers]
        return dataclasses.replace(report.result, outliers=outliers), report.warnings
