"""From the last record of a run to its result."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from lintree.base.scalars import rms
from lintree.data.naming import Naming
from lintree.data.result import Choices, Result
from lintree.evidence.bands import Deferred
from lintree.evidence.kinds import EXACT, Exact, HeldOut, Interpolated, Partial
from lintree.evidence.posterior import drawn_tangent
from lintree.priors import LowRank, Smooth
from lintree.priors.penalty import Penalty
from lintree.run.calibration import Calibration
from lintree.run.context import Run
from lintree.run.coverage import Coverage
from lintree.run.options import Options, SliceLimits
from lintree.run.record import Record
from lintree.run.verdict import verdict
from lintree.samples import fills
from lintree.samples.coverage import blanks
from lintree.tensors.cores import norm
from lintree.tensors.formats import decomposed
from lintree.tensors.tree_tensor import TreeTensor

_TINY = 1e-300
# If more than this share of the gaps is undetermined, the fills are no success.
_MOSTLY = 0.5


def result_of(
    run: Run, record: Record, options: Options, naming: Naming, samples: bool
) -> tuple[Result, list[str]]:
    """Return the result, and what to warn of; `samples` tells if the user gave them as such."""
    record = record.but(evidence=record.reported)
    layout, blend, limits = run.scope.layout, record.blend, options.limits
    tensor = layout.expand(run.problem.tensor(record.fit.iterate)) if record.share else None
    exact, sampled = isinstance(record.evidence, Exact), run.problem.rows.sampled
    choices = _choices(run, record, None if exact and limits == "auto" else limits)
    record = fills.extrapolated(run, record, choices.smooth)
    coverage = Coverage.of(run, record, choices.smooth, naming)
    if exact and tensor and (miss := layout.interpolation_error(tensor)) is not None:
        record = record.but(evidence=Interpolated(max(miss, record.evidence.error)))
    tensor = _blended(run, record, tensor, choices)
    tensor = fills.unmixed(run, tensor, coverage.groups)
    if run.scope.limits:
        tensor, record = _confined(tensor, record, run.scope.limits)
    error, entry_error = _tensor_error(run, record, tensor, samples)
    bands = Deferred(
        Calibration.of(run, record, tensor, choices, coverage.undetermined, entry_error)
    )
    blank = None
    if options.undetermined == "nan":
        blank = functools.partial(blanks, coverage.undetermined, layout, run.splits.problem, exact)
    if coverage.undetermined.directions and record.evidence.success:
        mostly = coverage.share > _MOSTLY and blank is None
        if mostly or exact:
            record = record.but(evidence=Partial(math.inf if mostly else record.evidence.error))
    drawn = blend is not None and blend.draws is not None
    far_off = drawn and not sampled and error > _MOSTLY**0.5
    if coverage.undetermined.directions or not record.evidence.success:
        error = math.inf
    if far_off and record.evidence.success:
        record = record.but(evidence=Partial(math.inf))
    status, message = verdict(record, run.monitor, naming.mode, sampled, None if samples else error)
    ranks = blend.ranks if blend and blend.ranks and blend.share < 0.5 else record.fit.ranks
    result = Result(
        tensor=tensor,
        success=bool(record.evidence.success),
        status=status,
        message=message,
        error_estimate=float(record.evidence.error),
        tensor_error=error,
        ranks=dict(zip(run.problem.model.family, ranks, strict=True)),
        history=tuple(run.monitor.history),
        method="irls" if blend and blend.share < 0.5 and blend.prior else run.solver.name,
        choices=choices,
        variable_errors=None if exact else fills.variable_errors(run, record),
        _bands=bands,
        _blank=blank,
    )
    return result, coverage.notes


def _tensor_error(
    run: Run, record: Record, tensor: TreeTensor, samples: bool
) -> tuple[float, float | None]:
    """Return the expected relative error of the tensor; unless of `samples`, that of an entry too.

    Without draws, the whole held-out error is laid to a white error of the tensor.
    """
    units, error = run.problem.units, record.evidence.error
    draws = record.blend.draws if record.blend and isinstance(record.evidence, HeldOut) else None
    if (samples and draws is None) or units.all_zero or not math.isfinite(error):
        return error, None
    # In logarithms, since there may be more entries than a float can count.
    root = math.log(math.prod(tensor.shape)) / 2
    if draws is None:
        # A white tensor whose measurements are as large as the given ones has this norm.
        length = math.log(max(error, _TINY)) + len(units.shape) * math.log(units.gain)
    else:
        length = math.log(max(norm(draws) / math.sqrt(len(draws)), _TINY))
    rows, alone = run.problem.rows, record.share == 1 and not run.monitor.halt
    if alone and isinstance(record.evidence, HeldOut) and rows.hide_entries:
        network = run.problem.network(record.fit.iterate, record.fit.ranks)
        miss = error * rms(run.split.held_out.rows.weighted[1])
        hidden = drawn_tangent(run.problem, network, max(miss, EXACT)).norm() * units.dense_gain
        length = max(length, math.log(max(hidden, _TINY)))
    length += math.log(units.scale)
    size = tensor.norm()
    relative = math.exp(min(length - math.log(size), 700)) if 0 < size < math.inf else math.inf
    return relative, None if samples else math.exp(min(length - root, 700))


def _choices(run: Run, record: Record, limits: Any) -> Choices:
    scope, layout = run.scope, run.scope.layout
    smooth = {mode for mode in layout.smooth if record.smoothing or len(layout.empty(mode))}
    if isinstance(limits, SliceLimits):
        sizes = -1, *[1] * (len(layout.shape) - 1 - limits.mode)
        low, least = limits.low.reshape(sizes), -np.inf if record.exact else fills.least(run)
        bounds: Any = np.where(np.isnan(low), least, low), limits.high.reshape(sizes)
        units: int | None = limits.mode
    else:
        bounds = (fills.least(run), np.inf) if limits == "auto" else limits or (-np.inf, np.inf)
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
    if units is None:  # behind an operator, the race has found them
        choices = dataclasses.replace(choices, units=blend.units)
    smooth, windows = smooth | set(blend.smooth), tuple(map(tuple, blend.windows))
    return dataclasses.replace(
        choices, link=blend.link, smooth=tuple(sorted(smooth)), windows=windows
    )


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
    return decomposed(dense, run.problem.tree, choices.units)


def _confined(tensor: TreeTensor, record: Record, limits: Any) -> tuple[TreeTensor, Record]:
    """Cut the solver's fit, which knows no limits; if that changes it, it was not exact."""
    dense = tensor.to_dense()
    clipped = np.clip(dense, *limits)
    if (change := norm(clipped - dense) / (norm(dense) or 1.0)) < 1e-14:
        return tensor, record
    if record.exact and change > EXACT:
        record = record.but(evidence=HeldOut(change, 0.5), blend=None, misses=None)
    return TreeTensor.from_dense(clipped, tensor.tree), record
