"""The one judge: the status and the estimates of the very tensor that is returned."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lintree.base.scalars import nonzero
from lintree.control.history import Status
from lintree.evidence import flaws
from lintree.evidence.bands import Deferred
from lintree.evidence.calibration import Calibration
from lintree.evidence.choices import Choices
from lintree.evidence.coverage import Coverage, blanks, linked, unmixed, unnoticed_directions
from lintree.evidence.doubts import Doubt, doubt_about
from lintree.evidence.extrapolation import beyond_the_data
from lintree.evidence.fill_limits import resolved_limits
from lintree.evidence.holes import continued, holes_of
from lintree.evidence.outliers import Outliers
from lintree.evidence.solution import Solution
from lintree.evidence.tensor_error import tensor_error
from lintree.evidence.verdict import USELESS_ERROR, Basis, Verdict
from lintree.problem.exactness import EXACT, exact_cut
from lintree.problem.loss import misfit
from lintree.problem.units import as_array
from lintree.selection.splits import Splits
from lintree.tensors.formats import decomposed
from lintree.tensors.tree_tensor import TreeTensor


class Question(NamedTuple):
    """What a call asks of the judge.

    Attributes
    ----------
    limits
        They broadcast against the tensor; where the lower one is NaN, the data are to tell it.
    blanks
        Whether undetermined entries are to be left empty.
    tested
        The relative error on uniformly random entries, if that was measured after the fit.
    genuine
        Whether outliers are true values all the same, as those of a function are.
    """

    limits: tuple[Any, Any]
    blanks: bool
    tested: float | None = None
    genuine: bool = False


@dataclasses.dataclass(frozen=True)
class Assessment:
    """The returned `tensor`, the `verdict` on it, and the `doubt` that qualifies that verdict.

    `status`, `success` and `error` have the doubt in mind. `flaw` warns of a wrong operator.
    """

    tensor: TreeTensor
    choices: Choices
    verdict: Verdict
    doubt: Doubt | None
    coverage: Coverage
    flaw: str | None
    status: Status
    success: bool
    error: float
    tensor_error: float
    bands: Deferred
    blank: Callable[[], np.ndarray] | None


def assess(
    solution: Solution,
    splits: Splits,
    outliers: Outliers,
    question: Question,
    ending: Status | None,
) -> Assessment:
    """Judge a solution of the rows without some `outliers`; `ending` is what cut its run short."""
    choices = _choices(solution, splits, resolved_limits(question.limits, splits, solution.exact))
    groups = linked(splits, choices.smooth)
    holes = _holes(solution, splits)
    tensor = _returned(solution, splits, choices, groups, holes)
    verdict = _on_the_rows(solution, tensor, splits, choices.smooth)

    # After Ctrl-C nothing is probed, so nothing is claimed of what the rows do not see.
    probes = ending is not Status.INTERRUPTED
    directions = unnoticed_directions(solution, tensor, splits, outliers) if probes else []
    untouched = [] if holes is None else [TreeTensor.from_dense(1.0 * holes, tensor.tree)]
    coverage = Coverage.of(splits, groups, directions + untouched)
    overall, of_an_entry, far_off = tensor_error(solution, tensor, splits, verdict.error, probes)
    bands = Calibration(
        solution, tensor, choices, splits, coverage.undetermined, verdict, of_an_entry
    )

    doubt = None
    if verdict.success:
        # Of an array with gaps, the user wants what the held-out entries are like.
        far_off = far_off and not splits.problem.rows.fill_an_array
        verdict = _on_the_unseen(verdict, coverage, question, far_off)
    if verdict.success:
        doubt = doubt_about(tensor, verdict, splits, outliers, question.genuine)
    final = verdict if doubt is None else doubt.verdict
    if coverage.undetermined.directions or not final.success:
        overall = math.inf
    elif final.basis is Basis.TESTED:
        overall = final.error
    blank = functools.partial(
        blanks, coverage.undetermined, splits.layout, splits.problem, solution.exact
    )
    return Assessment(
        tensor=tensor,
        choices=choices,
        verdict=verdict,
        doubt=doubt,
        coverage=coverage,
        flaw=None if ending else _flaw(solution, tensor, splits),
        status=ending or final.status,
        success=bool(final.success),
        error=float(final.error),
        tensor_error=overall,
        bands=Deferred(bands),
        blank=blank if question.blanks else None,
    )


def _choices(solution: Solution, splits: Splits, limits: tuple[Any, Any]) -> Choices:
    """Add what the rows and the user have decided to what the race has."""
    layout, choices = splits.layout, solution.choices
    interpolated = {mode for mode in layout.smooth if len(layout.empty(mode))}
    # Errors and limits for each variable are read along the mode of the units.
    if splits.variables is not None and (solution.validated or np.ndim(limits[0])):
        choices = dataclasses.replace(choices, units=splits.variables)
    smooth = tuple(sorted({*choices.smooth, *interpolated}))
    return dataclasses.replace(choices, smooth=smooth, limits=limits)


def _holes(solution: Solution, splits: Splits) -> np.ndarray | None:
    """Mark the regions that no row touches, unless there are none or low rank tells of them."""
    if solution.low_rank == 1 or not splits.problem.rows.hide_entries:
        return None
    return holes if (holes := holes_of(splits.problem.operator)).any() else None


def _flaw(solution: Solution, tensor: TreeTensor, splits: Splits) -> str | None:
    if solution.blown_up:
        return flaws.BLOWN_UP
    in_doubt = solution.verdict.success and solution.low_rank < 1  # a rank's tail has a pattern
    if not (in_doubt and splits.problem.rows.hide_entries):
        return None
    operator, y = splits.problem.rows.weighted
    misses = operator.matvec(tensor.to_dense().ravel() / splits.problem.units.scale) - y
    return flaws.PATTERNED if flaws.have_a_pattern(misses, y) else None


def _returned(
    solution: Solution,
    splits: Splits,
    choices: Choices,
    groups: list[np.ndarray],
    holes: np.ndarray | None,
) -> TreeTensor:
    """Return the tensor as a network; an array is cut to the limits first."""
    if holes is not None and choices.smooth:
        entries = continued(as_array(solution.tensor), holes, choices.smooth)
    elif splits.dense and groups[0].max() > 0:
        entries = unmixed(as_array(solution.tensor), groups, splits)
    elif isinstance(solution.tensor, np.ndarray):
        entries = solution.tensor.copy()
    else:
        return solution.tensor
    np.clip(entries.real, *choices.limits, out=entries.real)
    return decomposed(entries, splits.problem.tree, choices.units)


def _on_the_rows(
    solution: Solution, tensor: TreeTensor, splits: Splits, ordered: tuple[int, ...]
) -> Verdict:
    """Weigh the race's evidence, which cannot make the tensor better than it fits its own rows."""
    verdict, rows = solution.verdict, splits.problem.rows.sample
    seen = splits.layout.restrict(tensor) / splits.problem.units.scale
    entries = seen.to_dense() if splits.dense else seen  # whichever is quicker to measure
    miss, size = misfit(rows, lambda operator: operator.measure(entries))
    residual = miss / nonzero(size)
    if solution.validated:
        error = verdict.error * beyond_the_data(splits, solution.misses, ordered)
        return Verdict(verdict.basis, max(error, residual), verdict.success and residual < 1)
    if not solution.exact or residual > exact_cut(EXACT):
        return Verdict()
    if (between := splits.layout.interpolation_error(tensor)) is None:
        return verdict
    return Verdict(Basis.INTERPOLATED, max(between, verdict.error), between < 1)


def _on_the_unseen(
    verdict: Verdict, coverage: Coverage, question: Question, far_off: bool
) -> Verdict:
    """Qualify a success by what the rows leave open, and by a test on new entries."""
    if (far_off and question.tested is None) or (coverage.share > 0.5 and not question.blanks):
        return Verdict(Basis.UNDETERMINED)
    if question.tested is not None:
        return Verdict(Basis.TESTED, question.tested, question.tested < USELESS_ERROR)
    if coverage.undetermined.directions and verdict.basis is not Basis.HELD_OUT:
        return verdict._replace(basis=Basis.PARTLY_EXACT)
    return verdict
