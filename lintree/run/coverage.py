"""What the rows of a finished run leave undetermined, and the words for it."""

import dataclasses
import math

import numpy as np

from lintree.base.messages import either, option
from lintree.data.naming import Naming
from lintree.evidence import exactness, hidden, null_space
from lintree.evidence.kinds import Exact
from lintree.evidence.undetermined import Undetermined
from lintree.operators.measurements.rank_one import RankOne
from lintree.operators.measurements.sampling import Sampling
from lintree.operators.measurements.tree_rows import TreeRows
from lintree.priors.given import allow_centring
from lintree.problem.loss import sees_constants
from lintree.problem.problem import Problem
from lintree.run import policy
from lintree.run.context import Run
from lintree.run.record import Record
from lintree.samples.coverage import (
    MOST_NAMED,
    cover_all,
    in_thin_slices,
    linked,
    on_empty_slices,
    on_groups,
    unobserved,
)
from lintree.tensors.formats import outer_product
from lintree.tensors.tree_tensor import TreeTensor

# Beside penalties that use no order, low rank is probed if its error is within this factor of
# theirs, and if it has no more parameters than this.
_CLOSE, _MOST_PARAMETERS = 1.3, 1000
# So many random rows for each parameter nearly always determine a fit.
_AMPLE = 6
# Up to this size all entries are counted, and beyond it a sample.
_COUNTED = 200_000


@dataclasses.dataclass(frozen=True)
class Coverage:
    """The `undetermined` entries, their `share` of those not observed, and `notes` on them.

    `groups` numbers the slices of each mode by the samples that link them; an empty one has -1.
    """

    undetermined: Undetermined
    share: float
    notes: list[str]
    groups: list[np.ndarray]

    @classmethod
    def of(cls, run: Run, record: Record, ordered: tuple[int, ...], naming: Naming) -> "Coverage":
        """Look at the positions, then at the fit; empty slices of `ordered` modes do not count."""
        layout, groups = run.scope.layout, linked(run, record, ordered)
        undetermined = Undetermined.between(groups, run.problem.tree)
        moved = Undetermined(list(map(layout.expand, _moved(run, record).directions)))
        notes = [
            *on_empty_slices(groups, naming),
            *(apart := on_groups(groups, naming)),
        ]
        if not (undetermined + moved).directions:
            return cls(undetermined, 0.0, [], groups)
        entries = _some_entries(layout.shape)
        if moved.directions and not apart:
            notes.append(_on_directions(moved, entries, naming))
        share = (undetermined + moved).at(entries).mean() / unobserved(run)
        return cls(undetermined + moved, float(share), notes, groups)


def _moved(run: Run, record: Record) -> Undetermined:
    """Ask the linearisation of an exact fit, and of others where held-out rows could be misled."""
    problem, rows, blend = run.problem, run.problem.rows, record.blend
    exact = isinstance(record.evidence, Exact)
    # Zero has no tangent space.
    if cover_all(rows) or record.determined or problem.units.all_zero:
        return Undetermined([])
    if not exact and (rows.sampled or isinstance(problem.operator, RankOne)):
        # Patterned gaps have been probed, and scattered rows are like the held-out ones.
        return Undetermined.along(record.null)
    if not exact and blend and blend.share < 1:
        if allow_centring(run.scope.prior or blend.prior) and not sees_constants(rows):
            return Undetermined([outer_product(list(map(np.ones, problem.shape)), problem.tree)])
        if (unseen := _hidden(run)).directions:
            return unseen
        if blend.smooth or blend.solver_evidence.error > _CLOSE * blend.evidence.error:
            return Undetermined([])
    if not (
        exact or (record.validated and rows.count <= policy.MOST_PROBED and not run.monitor.halt)
    ):
        return Undetermined([])
    cut = exactness.exact_cut(record.evidence.error) if exact else record.evidence.error
    ranks = problem.model.ranks_above(record.fit.spectra, cut)
    if record.share < 1 and problem.model.dimension(ranks) > min(rows.count / 2, _MOST_PARAMETERS):
        return Undetermined([])
    network = problem.network(record.fit.iterate, ranks)
    # No single rank can absorb the error of one row whose factors are spread over the slices.
    if exact and not (rows.sharded or isinstance(problem.operator, RankOne | TreeRows)):
        if _fixed_by_a_part(problem, network, ranks):
            return Undetermined([])
        problem = _without_unchecked(run, network, ranks)
    return Undetermined.along(null_space.null_directions(problem, network, ranks, exact))


def _hidden(run: Run) -> Undetermined:
    """Return what no held-out row can vouch for, whatever the penalty."""
    problem = run.problem
    if not problem.rows.allow_dense:
        return Undetermined([])
    training, held = (part.rows.local.operator for part in run.splits.first[:2])
    holes = hidden.large_holes(problem.rows.local.operator)
    direction = 1.0 * holes if holes.any() else hidden.untested_direction(training, held)
    if direction is None:
        return Undetermined([])
    return Undetermined([TreeTensor.from_dense(direction.reshape(problem.shape), problem.tree)])


def _fixed_by_a_part(problem: Problem, network: TreeTensor, ranks: list[int]) -> bool:
    """Tell whether some of many rows, each checked by the others, are enough for a proof."""
    share = _AMPLE * problem.model.dimension(ranks) / problem.rows.count
    if share > 0.5:
        return False
    part = problem.with_rows(problem.rows.thinned(share))
    return not (
        part.rows.count < problem.model.dimension(ranks)
        or null_space.unchecked_rows(part, network, ranks).any()
        or null_space.null_directions(part, network, ranks, proven=True)
    )


def _without_unchecked(run: Run, network: TreeTensor, ranks: list[int]) -> Problem:
    """Drop the rows that no other checks, since a rank may have been spent on an error in them."""
    problem, rows = run.problem, run.problem.rows
    unchecked = null_space.unchecked_rows(problem, network, ranks)
    doubtful = unchecked & ~in_thin_slices(run, unchecked)
    return problem.with_rows(rows.take(~doubtful)) if 0 < doubtful.mean() < 1 else problem


def _some_entries(shape: tuple[int, ...]) -> Sampling:
    if math.prod(shape) <= _COUNTED:
        return Sampling(shape, np.argwhere(np.ones(shape)))
    return Sampling(shape, np.random.default_rng(0).integers(0, shape, (_COUNTED // 4, len(shape))))


def _on_directions(moved: Undetermined, entries: Sampling, naming: Naming) -> str:
    marks, shape = moved.at(entries), entries.tensor_shape
    slices = ((mode, moved.slices(mode)) for mode in range(len(shape)))
    within = [naming.slices(mode, some) for mode, some in slices if len(some) < shape[mode]]
    where = f", all within {' and '.join(within[:MOST_NAMED])}" if within else ""
    if marks.any() and not marks.all():
        where += f", such as that at {naming.entry(entries.indices[marks.argmax()])}"
    amount = f"{100 * marks.mean():.3g}%" if marks.any() else "a few"
    if entries.shape[0] == entries.shape[1]:
        amount = f"{marks.sum()} ({amount})"
    return (
        f"The measurements leave {amount} of the entries undetermined{where}. Other values there "
        "fit them as well, and the error estimate does not cover those. Measure some of them, or "
        + either("have complete leave them empty with ", "pass ")
        + option("undetermined", "nan")
        + "."
    )
