"""Approximate an expensive function from samples that lintree chooses."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from lintree.api.recovery import recover
from lintree.api.unseen import with_outliers_counted
from lintree.base import checks
from lintree.base.archive import PathLike
from lintree.base.messages import joined, message_of
from lintree.data.files.evaluations import Evaluations
from lintree.data.naming import Naming
from lintree.data.result import RecoveryWarning, Result, Status
from lintree.evidence.suggestions import unknown_entries, words_of
from lintree.operators.measurements.sampling import Sampling
from lintree.run.options import Options
from lintree.tensors.cores import norm

# The first round is random. It takes this share of the budget, but no more than so many a slice.
_FIRST_SHARE, _FOR_EACH_SLICE = 0.4, 10
# Each further round multiplies the samples by about this.
_GROWTH = 1.3
# This share of the budget, up to so many entries, is uniform and tests the fit.
_TEST_SHARE, _MOST_TESTS = 0.04, 300
# Chosen samples are the hard ones, so a test may pass while their error is this multiple of tol.
_HARDER = 5
# The intervals at so many uniform entries show where the error sits.
_PROBES = 10_000
# Once runs have failed, this multiple of the wanted positions is drawn, to choose from.
_SPARE = 3
# The steps of the last fit of a run that was cut short.
_BRIEF = 20


def approximate(
    f: Callable[[np.ndarray], Any],
    shape: Sequence[int],
    *,
    budget: int = 2000,
    tol: float = 0.0,
    batch: int = 100,
    seed: int | np.random.Generator = 0,
    checkpoint: PathLike | None = None,
    **options: Any,
) -> Result:
    """Approximate a function on a grid from as few of its values as possible.

    A first round is random. Each further one asks for the entries that `Result.suggest` gives, and
    goes on from the last fit.

    Parameters
    ----------
    f : callable
        Maps positions, ``(count, ndim)`` integers, to ``count`` values. NaN or infinity marks a
        failed run, which is left out. No position is asked for twice.
    shape : sequence of int
        The number of points in each mode.
    budget : int
        The most evaluations, those in `checkpoint` included.
    tol : float
        Stop once the relative error is estimated to be this small. An exact fit always stops.
    batch : int
        The most positions in one call of `f`, and so the most that a crash can lose.
    seed : int or numpy.random.Generator
        The source of all random choices.
    checkpoint : path, optional
        A file that keeps the evaluations. Any later call for the same `f` and `shape` begins with
        them; lintree cannot tell if `f` is another.
    **options
        As for `recover`, for the fit of each round.

    Returns
    -------
    Result
        Its `error_estimate` is for uniformly random entries, `evaluations` holds all that `f`
        returned, and `outliers` numbers some of those. After Ctrl-C its status is INTERRUPTED.

    Raises
    ------
    Exception
        Whatever `f` raises, if that loses nothing: with a `checkpoint`, or in the first call.
        Otherwise it ends the run like Ctrl-C, with a warning that names it.

    Examples
    --------
    >>> result = approximate(lambda indices: np.sin(indices.sum(axis=1) / 9), (10,) * 5)
    >>> result.status, len(result.evaluations[1]) < 2000
    (<Status.EXACT: 'exact'>, True)
    """
    if not callable(f):
        raise TypeError(f"f must be a function of positions, got {type(f).__name__}")
    if unknown := set(options) - set(recover.__kwdefaults__ or ()):
        raise TypeError(f"approximate has no option {unknown.pop()!r}; it has those of recover")
    sizes, rng = checks.checked_shape(shape), checks.checked_generator(seed)
    budget = min(checks.checked_integer("budget", budget), math.prod(sizes))
    tol, batch = checks.checked_number("tol", tol, 0), checks.checked_integer("batch", batch)
    Options(**options).checked(len(sizes), Naming().modes)  # before anything is paid for
    rounds, cause = _Rounds(Evaluations(f, sizes, checkpoint), sizes, batch, rng, options), None
    try:
        rounds.run(budget, tol)
    except (KeyboardInterrupt, _FunctionError) as stop:
        rounds.evaluations.save()
        cause = stop.__cause__ or stop
        if not rounds.usable.any() or (isinstance(stop, _FunctionError) and checkpoint is not None):
            raise cause from None
        # The evaluations are what matters now, so the fit is brief.
        rounds.fit(max_iter=_BRIEF)
    return rounds.outcome(cause)


class _FunctionError(Exception):
    """The user's function has raised its cause."""


class _Rounds:
    """The evaluations so far, and the latest `result`."""

    def __init__(
        self,
        evaluations: Evaluations,
        shape: tuple[int, ...],
        batch: int,
        rng: np.random.Generator,
        options: dict[str, Any],
    ) -> None:
        self.evaluations, self._shape, self._batch, self._rng = evaluations, shape, batch, rng
        self._options, self._warnings = options, list[str]()
        self.result: Result | None = None

    @property
    def usable(self) -> np.ndarray:
        return np.isfinite(self.evaluations.values)

    def run(self, budget: int, tol: float) -> None:
        evaluations, everything = self.evaluations, budget == math.prod(self._shape)
        tests = min(math.ceil(_TEST_SHARE * budget), _MOST_TESTS)
        if budget < 50 or everything:
            tests = 0
        first = min(math.ceil(_FIRST_SHARE * budget), _FOR_EACH_SLICE * sum(self._shape))
        self._evaluate(self._uniform(max(first, min(budget, 20)) - len(evaluations)))
        while not self.usable.any() and len(evaluations) < budget:
            self._evaluate(self._uniform(min(first, budget - len(evaluations))))
        if not self.usable.any():
            raise ValueError(f"f returned NaN at all {len(evaluations)} positions; check it")
        while (result := self.fit()).status is not Status.STOPPED:
            last = len(evaluations) >= budget - tests
            if last or result.status is Status.EXACT or result.error_estimate <= _HARDER * tol:
                if result.status is not Status.EXACT:
                    result = self._tested(result, min(tests, budget - len(evaluations)))
                if last or result.status is Status.EXACT or result.error_estimate <= tol:
                    return
            left = budget - tests - len(evaluations)
            if left > 0:
                growth = math.log1p(left / len(evaluations))
                share = math.expm1(growth / max(1, round(growth / math.log(_GROWTH))))
                self._evaluate(self._chosen(result, min(math.ceil(share * len(evaluations)), left)))

    def _uniform(self, count: int) -> np.ndarray:
        return unknown_entries(
            self._shape, words_of(self.evaluations.indices), max(count, 0), self._rng
        )

    def _chosen(self, result: Result, count: int) -> np.ndarray:
        # The fit knows neither the failed runs nor the latest tests.
        unfitted = len(self.evaluations) - len(self._fitted) + len(result.outliers)
        failures = not self.usable.all()
        candidates = result.suggest(count * (_SPARE if failures else 1) + unfitted, self._rng)
        candidates = candidates[~np.isin(words_of(candidates), words_of(self.evaluations.indices))]
        return (self._away_from_failures(candidates, count) if failures else candidates)[:count]

    def _away_from_failures(self, candidates: np.ndarray, count: int) -> np.ndarray:
        """Put positions last whose nearest run failed: the fit stays unsure there for ever."""
        known = np.append(words_of(self.evaluations.indices), words_of(candidates))
        candidates = np.vstack([candidates, unknown_entries(self._shape, known, count, self._rng)])
        _, nearest = KDTree(self.evaluations.indices / self._shape).query(candidates / self._shape)
        return candidates[np.argsort(~self.usable[nearest], kind="stable")]

    def _evaluate(self, indices: np.ndarray) -> None:
        for start in range(0, len(indices), self._batch):
            try:
                self.evaluations.evaluate(indices[start : start + self._batch])
            except Exception as error:
                raise _FunctionError from error

    def fit(self, **limits: Any) -> Result:
        """Fit all evaluations, going on from the last fit if that was any good."""
        rows, options = np.flatnonzero(self.usable), self._options | limits
        if self.result is not None and self.result.success:
            options["start"] = self.result
            if Options(**self._options).searches:
                options["family"] = None  # the start has the tree that was found
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", RecoveryWarning)
            operator = Sampling(self._shape, self.evaluations.indices[rows])
            result = recover(operator, self.evaluations.values[rows], seed=self._rng, **options)
        self.result, self._fitted = result, rows
        self._warnings = [
            message_of(w.message) for w in said if isinstance(w.message, RecoveryWarning)
        ]
        if result.status is Status.INTERRUPTED and not limits:
            raise KeyboardInterrupt
        return result

    def _tested(self, result: Result, count: int) -> Result:
        """Estimate the error from new uniform entries, each against the width of its interval.

        So few entries miss the corners in which the error sits, but the widths do not.
        """
        before = len(self.evaluations)
        self._evaluate(self._uniform(count))
        new = before + np.flatnonzero(self.usable[before:])
        if not (len(new) and result.success):
            return result
        probes = np.vstack(
            [
                self.evaluations.indices[new],
                self._rng.integers(0, self._shape, (_PROBES, len(self._shape))),
            ]
        )
        values, (low, high) = result.tensor.at(probes), result.interval(0.5, probes)
        widths, size = high.real - low.real, norm(values[len(new) :]) / math.sqrt(_PROBES) or 1.0
        if not np.all(np.isfinite(widths) & (widths > 0)):
            widths = np.ones(len(widths))
        ratios = (values[: len(new)] - self.evaluations.values[new]) / widths[: len(new)]
        error = norm(ratios) * norm(widths[len(new) :]) / math.sqrt(len(new) * _PROBES) / size
        message = f"Uniformly random entries are predicted with a relative error of {error:.2g}."
        self.result = dataclasses.replace(
            result,
            error_estimate=error,
            tensor_error=error,
            message=joined(" ", [message, *self._warnings]),
        )
        return self.result

    def outcome(self, cause: BaseException | None) -> Result:
        """Return the last result with the evaluations, and repeat its warnings."""
        assert self.result is not None
        result, notes = self.result, []
        if cause is not None:
            why = (
                "Ctrl-C ended the run"
                if isinstance(cause, KeyboardInterrupt)
                else f"Evaluating f raised {cause!r}"
            )
            notes.append(
                f"{why} after {len(self.evaluations)} evaluations; result.evaluations has them."
            )
            message = (
                f"The fit is a brief one, with a relative error of {result.error_estimate:.2g}."
            )
            result = dataclasses.replace(result, status=Status.INTERRUPTED, message=message)
        said = [*notes, *self._warnings]
        if len(result.outliers):
            # Whatever f returns is its value, and the tensor stands for f.
            samples = self.evaluations.indices[self._fitted], self.evaluations.values[self._fitted]
            result, note = with_outliers_counted(result, *samples, result.outliers)
            said.append(note)
        for note in said:
            warnings.warn(note, RecoveryWarning, stacklevel=3)
        if failed := np.count_nonzero(~self.usable):
            notes.append(
                f"{failed} evaluations were not finite, and are left out; the error estimate "
                "holds only where f works."
            )
        return dataclasses.replace(
            result,
            message=joined(" ", [result.message, *notes]),
            outliers=self._fitted[result.outliers],
            evaluations=(self.evaluations.indices, self.evaluations.values),
        )
