"""From the last record of a run to its result."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from lintree.data.naming import Naming
from lintree.data.result import Choices, Result
from lintree.evidence.bands import Deferred
from lintree.evidence.kinds import Exact, Interpolated, Partial
from lintree.priors import LowRank, Smooth
from lintree.priors.penalty import Penalty
from lintree.problem.variables import moments
from lintree.run import policy
from lintree.run.calibration import Calibration
from lintree.run.context import Run
from lintree.run.coverage import Coverage, blanks
from lintree.run.options import Options
from lintree.run.record import Record
from lintree.run.verdict import verdict
from lintree.tensors.cores import norm
from lintree.tensors.formats import scaled_along
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor

# A variable is taken never to be negative only once so many of its values are not.
_ENOUGH_SIGNS = 20


def result_of(
    run: Run, record: Record, options: Options, naming: Naming
) -> tuple[Result, list[str]]:
    """Return the result, and what to warn of."""
    record = record.but(evidence=record.reported)
    layout, blend, limits = run.scope.layout, record.blend, options.limits
    tensor = layout.expand(run.problem.tensor(record.fit.iterate)) if record.share else None
    exact, sampled = isinstance(record.evidence, Exact), run.problem.rows.sampled
    choices = _choices(run, record, None if exact and limits == "auto" else limits)
    coverage = Coverage.of(run, record, choices.smooth, naming)
    if exact and tensor and (error := layout.interpolation_error(tensor)) is not None:
        record = record.but(evidence=Interpolated(max(error, record.evidence.error)))
    tensor = _blended(run, record, tensor, choices)
    bands = Deferred(Calibration.of(run, record, tensor, choices, coverage.undetermined))
    blank = None
    if options.undetermined == "nan":
        blank = functools.partial(blanks, coverage.undetermined, layout, run.splits.problem, exact)
    if coverage.undetermined.directions and record.evidence.success:
        mostly = coverage.share > policy.MOSTLY and blank is None
        if mostly or exact:
            record = record.but(evidence=Partial(math.inf if mostly else record.evidence.error))
    status, message = verdict(record, run.monitor, naming.mode, sampled)
    ranks = blend.ranks if blend and blend.ranks and blend.share < 0.5 else record.fit.ranks
    result = Result(
        tensor=tensor,
        success=bool(record.evidence.success),
        status=status,
        message=message,
        error_estimate=float(record.evidence.error),
        ranks=dict(zip(run.problem.model.family, ranks, strict=True)),
        history=tuple(run.monitor.history),
        method="irls" if blend and blend.share < 0.5 and blend.prior else run.solver.name,
        choices=choices,
        variable_errors=_errors(run, blend.variable_errors)
        if blend and sampled and not exact
        else None,
        _bands=bands,
        _blank=blank,
    )
    return result, coverage.notes


def _of_user(run: Run, values: np.ndarray, other: float) -> np.ndarray:
    """Return a figure for each variable that the solver saw as one for each of the user's."""
    layout, mode = run.scope.layout, run.scope.variables
    if mode is None:
        return values
    whole = np.full(layout.shape[mode], other)
    whole[layout.seen[mode]] = values
    return whole


def _errors(run: Run, errors: np.ndarray) -> np.ndarray:
    return _of_user(run, errors * run.problem.units.scale, np.nan)


def _choices(run: Run, record: Record, limits: Any) -> Choices:
    scope, layout = run.scope, run.scope.layout
    smooth = {mode for mode in layout.smooth if record.smoothing or len(layout.empty(mode))}
    bounds = (_least(run), np.inf) if limits == "auto" else limits or (-np.inf, np.inf)
    # Limits for each variable are read along the mode of the units.
    used = record.standard is not None or record.blend is not None or np.ndim(bounds[0]) > 0
    units = scope.variables if used else None
    prior: tuple[Penalty, ...] = (LowRank(run.problem.model.listed),)
    prior += (Smooth(layout.smooth),) if record.smoothing else ()
    choices = Choices(
        units=units, smooth=tuple(sorted(smooth)), limits=bounds, prior=scope.prior or prior
    )
    if (blend := record.blend) is None:
        return choices
    if blend.share < 0.5 and scope.automatic:
        choices = dataclasses.replace(choices, prior=blend.prior or prior)
    if not run.problem.rows.sampled:
        choices = dataclasses.replace(choices, units=blend.units)
    smooth, windows = smooth | set(blend.smooth), tuple(map(tuple, blend.windows))
    return dataclasses.replace(
        choices, link=blend.link, smooth=tuple(sorted(smooth)), windows=windows
    )


def _least(run: Run) -> Any:
    """Return 0 for all entries, or for each variable, of which no observed value is negative."""
    rows, mode = run.splits.problem.rows, run.scope.variables
    if not (run.scope.baselines and rows.sampled) or rows.dtype.kind == "c":
        return -np.inf
    if min(rows.parts(lambda block: block.y.min(initial=0))) >= 0:
        return 0.0
    if mode is None or not run.scope.own_units:
        return -np.inf
    negative = moments(rows.local.with_values((rows.local.y < 0).astype(float)), mode)
    positive = (negative.means == 0) & (negative.counts >= _ENOUGH_SIGNS)
    least = _of_user(run, np.where(positive, 0, -np.inf), -np.inf)
    return least.reshape(-1, *[1] * (len(run.problem.shape) - 1 - mode))


def _blended(run: Run, record: Record, solved: TreeTensor | None, choices: Choices) -> TreeTensor:
    """Add the other candidates' part to the `solved` tensor."""
    rest, scale = record.blend and record.blend.rest, run.problem.units.scale
    if isinstance(rest, TreeTensor):
        rest = run.scope.layout.expand(rest) * scale
        return rest if solved is None else record.share * solved + rest
    if not isinstance(rest, np.ndarray):
        assert solved is not None
        return solved
    dense = rest * scale
    if solved is not None:
        dense += record.share * solved.to_dense()
    np.clip(dense.real, *choices.limits, out=dense.real)
    return _decomposed(dense, run.problem.tree, choices.units)


def _decomposed(dense: np.ndarray, tree: Tree, variables: int | None) -> TreeTensor:
    """Return an array as a network in which small variables keep their precision."""
    if variables is None:
        return TreeTensor.from_dense(dense, tree)
    lines = np.moveaxis(dense, variables, -1)
    sizes = np.array([norm(lines[..., k]) or 1.0 for k in range(lines.shape[-1])])
    lines /= sizes
    return scaled_along(TreeTensor.from_dense(dense, tree), variables, sizes)
