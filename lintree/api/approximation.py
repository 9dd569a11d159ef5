"""Approximate an expensive function from samples that lintree chooses."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from inspect import getfullargspec
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lintree.api.field_rounds import FieldRounds
from lintree.api.options import Options
from lintree.api.recovery import recover
from lintree.api.rounds import Rounds
from lintree.api.sample_plan import SamplePlan
from lintree.base import checks
from lintree.base.archive import PathLike
from lintree.base.messages import joined
from lintree.base.warning import warn
from lintree.control.history import Status
from lintree.data.files.evaluations import Evaluations, FunctionError
from lintree.data.naming import Naming
from lintree.data.result import Result

# The steps of the last fit of a run that was cut short.
_BRIEF = 20


def approximate(
    f: Callable[[np.ndarray], Any],
    shape: Sequence[int],
    *,
    budget: int = 2000,
    tol: float = 0.0,
    batch: int = 100,
    pivots: ArrayLike | None = None,
    seed: int | np.random.Generator = 0,
    checkpoint: PathLike | None = None,
    **options: Any,
) -> Result:
    """Approximate a function on a grid from as few of its values as possible.

    A first round is random. Each further one asks for entries of which the fit is unsure, as
    `Result.suggest` does, and goes on from the last fit. Where random samples tell little, as of a
    density or an oscillation, it interpolates along fibres instead, as cross approximation does.

    Parameters
    ----------
    f : callable
        Maps positions, ``(count, ndim)`` integers, to ``count`` values, or to
        ``(count, outputs)``; the outputs then become the tensor's last mode. NaN or infinity marks
        a failed run, which is left out. No position is asked for twice.
    shape : sequence of int
        The number of points in each mode.
    budget : int
        The most evaluations, those in `checkpoint` included.
    tol : float
        Stop once the relative error is estimated to be this small. An exact fit always stops.
    batch : int
        The most positions in one call of `f`, and so the most that a crash can lose.
    pivots : array_like of int, shape (count, ndim), optional
        Positions at which `f` is large or unlike elsewhere, such as the tops of its peaks. They are
        evaluated first, and the fibres through them are tried.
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
    if unknown := set(options) - set(getfullargspec(recover).kwonlyargs):
        raise TypeError(f"approximate has no option {unknown.pop()!r}; it has those of recover")
    sizes, rng = checks.checked_shape(shape), checks.checked_generator(seed)
    budget = min(checks.checked_integer("budget", budget), math.prod(sizes))
    tol, batch = checks.checked_number("tol", tol, 0), checks.checked_integer("batch", batch)
    # Before anything is paid for.
    if Options(**options).checked(sizes, Naming().modes).labelled:
        raise TypeError("approximate chooses its own samples; give validation a fraction")
    first = _checked_pivots(pivots, sizes)
    plan, rounds = SamplePlan(Evaluations(f, sizes, checkpoint), first, batch, rng), None
    try:
        plan.begin(budget)
        (rounds := _rounds(plan, options)).run(budget, tol)
    except (KeyboardInterrupt, FunctionError) as stop:
        saved = plan.evaluations.save()
        cause = stop.__cause__ or stop
        if not plan.usable.any() or (isinstance(stop, FunctionError) and saved):
            raise cause from None
        # The evaluations are what matters now, so the fit is brief.
        (rounds := rounds or _rounds(plan, options)).fit(max_iter=_BRIEF)
        return _published(plan, *_cut_short(plan, *rounds.outcome(), cause))
    return _published(plan, *rounds.outcome())


def _rounds(plan: SamplePlan, options: dict[str, Any]) -> Rounds | FieldRounds:
    return (FieldRounds if plan.evaluations.values.ndim > 1 else Rounds)(plan, options)


def _cut_short(
    plan: SamplePlan, result: Result, warnings: list[str], cause: BaseException
) -> tuple[Result, list[str]]:
    by_hand = isinstance(cause, KeyboardInterrupt)
    why = "Ctrl-C ended the run" if by_hand else f"Evaluating f raised {cause!r}"
    note = f"{why} after {len(plan.evaluations)} evaluations; result.evaluations has them."
    message = f"The fit is a brief one, with a relative error of {result.error_estimate:.2g}."
    result = dataclasses.replace(result, status=Status.INTERRUPTED, message=f"{message} {note}")
    return result, [note, *warnings]


def _published(plan: SamplePlan, result: Result, warnings: list[str]) -> Result:
    """Warn, and return the result with the evaluations."""
    for warning in warnings:
        warn(warning)
    notes = [result.message]
    if failed := np.count_nonzero(~plan.usable):
        notes.append(
            f"{failed} evaluations were not finite, and are left out; the error estimate holds "
            "only where f works."
        )
    if plan.peaked:
        notes.append("f is peaked, and a further peak far from all evaluations would go unseen.")
    evaluations = plan.evaluations.indices, plan.evaluations.values
    return dataclasses.replace(result, message=joined(" ", notes), evaluations=evaluations)


def _checked_pivots(pivots: ArrayLike | None, shape: checks.Shape) -> np.ndarray:
    try:
        return checks.checked_indices(
            np.empty((0, len(shape))) if pivots is None else pivots, shape
        ).T
    except (TypeError, ValueError) as error:
        raise type(error)(f"pivots must be indices: {error}") from None
