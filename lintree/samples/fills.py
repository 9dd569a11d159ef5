"""What samples add to a result: a floor, errors by variable, and care beyond their reach."""

from typing import Any

import numpy as np

from lintree.evidence.kinds import HeldOut
from lintree.operators.measurements.sampling import flat_entries, seen_entries
from lintree.problem.variables import moments
from lintree.run.context import Run
from lintree.run.record import Record
from lintree.samples import gaps
from lintree.tensors.formats import decomposed
from lintree.tensors.tree_tensor import TreeTensor

# A variable is taken never to be negative only once so many of its values are not.
_ENOUGH_SIGNS = 20


def extrapolated(run: Run, record: Record, ordered: tuple[int, ...]) -> Record:
    """Raise the estimate where the gaps reach farther beyond the data than the held-out ones."""
    rows, evidence, misses = run.splits.problem.rows, record.evidence, record.misses
    if not (isinstance(evidence, HeldOut) and ordered and rows.fill_an_array) or misses is None:
        return record
    if not run.split.gappy:
        return record
    held = [flat_entries(part.operator) for part in run.splits.held_out(len(misses))]
    seen = seen_entries(rows.operator)
    factor = max(gaps.extrapolation(seen, held, misses, mode) for mode in ordered)
    # An estimate does not overturn the verdict of the rows that were really held out.
    return record.but(evidence=HeldOut(factor * evidence.error, factor * evidence.to_beat))


def _of_user(run: Run, values: np.ndarray, other: float) -> np.ndarray:
    """Return a figure for each variable that the solver saw as one for each of the user's."""
    layout, mode = run.scope.layout, run.scope.variables
    if mode is None:
        return values
    whole = np.full(layout.shape[mode], other)
    whole[layout.seen[mode]] = values
    return whole


def variable_errors(run: Run, record: Record) -> np.ndarray | None:
    """Return the root mean square of each variable's held-out misses, if there was a race."""
    if record.blend is None or not run.problem.rows.sampled:
        return None
    return _of_user(run, record.blend.variable_errors * run.problem.units.scale, np.nan)


def least(run: Run) -> Any:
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
    floors = _of_user(run, np.where(positive, 0, -np.inf), -np.inf)
    return floors.reshape(-1, *[1] * (len(run.problem.shape) - 1 - mode))


def unmixed(run: Run, tensor: TreeTensor, groups: list[np.ndarray]) -> TreeTensor:
    """Give entries between groups of samples their variable's mean: no held-out row tests them."""
    scope, shape = run.scope, tensor.shape
    if groups[0].max() < 1 or not (scope.dense and scope.automatic and scope.units is not None):
        return tensor
    mode = shape.index(min(shape)) if scope.variables is None else scope.variables
    means = np.zeros(shape[mode], tensor.dtype)
    means[scope.layout.seen[mode]] = moments(run.splits.problem.rows.local, mode).means
    dense, numbers = tensor.to_dense(), np.broadcast_arrays(*np.ix_(*groups))
    mixed = np.any([(own != numbers[mode]) & (own >= 0) for own in numbers], axis=0)
    where = np.nonzero(mixed & (numbers[mode] >= 0))
    dense[where] = means[where[mode]] * run.problem.units.scale
    return decomposed(dense, tensor.tree, scope.variables)
