"""Approximate an expensive function from samples that lintree chooses."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lintree.api.options import Options
from lintree.api.recovery import recover
from lintree.api.rounds import FunctionError, Rounds
from lintree.api.sample_plan import SamplePlan
from lintree.base import checks
from lintree.base.archive import PathLike
from lintree.data.files.evaluations import Evaluations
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
    seed: int | np.random.Generator = 0,
    checkpoint: PathLike | None = None,
    **options: Any,
) -> Result:
    """Approximate a function on a grid from as few of its values as possible.

    A first round is random. Each further one asks for entries of which the fit is unsure, as
    `Result.suggest` does, and goes on from the last fit. A peak is climbed and sampled closely.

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
    # Before anything is paid for.
    if Options(**options).checked(sizes, Naming().modes).labelled:
        raise TypeError("approximate chooses its own samples; give validation a fraction")
    plan = SamplePlan(Evaluations(f, sizes, checkpoint), sizes, rng)
    rounds, cause = Rounds(plan, batch, options), None
    try:
        rounds.run(budget, tol)
    except (KeyboardInterrupt, FunctionError) as stop:
        saved = plan.evaluations.save()
        cause = stop.__cause__ or stop
        if not plan.usable.any() or (isinstance(stop, FunctionError) and saved):
            raise cause from None
        # The evaluations are what matters now, so the fit is brief.
        rounds.fit(max_iter=_BRIEF)
    return rounds.outcome(cause)
