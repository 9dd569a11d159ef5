"""What the rows leave undetermined: by the positions of samples, and by the fit's linearisation."""

import dataclasses
import math

import numpy as np

from lintree.evidence.outliers import Outliers
from lintree.evidence.solution import Solution
from lintree.evidence.undetermined import Undetermined
from lintree.operators.measurements.rank_one import RankOne
from lintree.operators.measurements.sampling import Sampling, seen_entries
from lintree.operators.measurements.tree_rows import TreeRows
from lintree.priors.given import allow_centring
from lintree.problem import exactness, null_space
from lintree.problem.layout import Layout
from lintree.problem.loss import sees_constants
from lintree.problem.patterns import empty_fibres, groups_of
from lintree.problem.problem import Problem
from lintree.problem.rows import Rows
from lintree.problem.variables import moments
from lintree.selection.splits import Splits
from lintree.tensors.formats import outer_product
from lintree.tensors.tree_tensor import TreeTensor

# So many random rows for each parameter nearly always determine a fit.
_AMPLE = 6
# Up to this size all entries are counted, and beyond it a sample.
_COUNTED = 200_000


@dataclasses.dataclass(frozen=True)
class Coverage:
    """The `undetermined` entries, and their `share` of those that were not observed.

    `groups` numbers the slices of each mode by the samples that link them; an empty one has -1.
    The `moved` entries are those that are undetermined for other reasons.
    """

    groups: list[np.ndarray]
    moved: Undetermined
    undetermined: Undetermined
    share: float

    @classmethod
    def of(
        cls, splits: Splits, groups: list[np.ndarray], directions: list[TreeTensor]
    ) -> "Coverage":
        """Join what the `groups` leave open, and what some `directions` move."""
        problem, layout = splits.problem, splits.layout
        moved = Undetermined(list(map(layout.expand, directions)))
        undetermined = Undetermined.between(groups, problem.tree) + moved
        if not undetermined.directions:
            return cls(groups, moved, undetermined, 0.0)
        unobserved = 1 - problem.rows.sampled * problem.distinct_count / math.prod(layout.shape)
        share = undetermined.at(some_entries(layout.shape)).mean() / max(
            unobserved, exactness.EXACT
        )
        return cls(groups, moved, undetermined, float(share))


def some_entries(shape: tuple[int, ...]) -> Sampling:
    """Return all entries, or a sample of them if they are many."""
    if math.prod(shape) <= _COUNTED:
        return Sampling(shape, np.argwhere(np.ones(shape)))
    return Sampling(shape, np.random.default_rng(0).integers(0, shape, (_COUNTED // 4, len(shape))))


def linked(splits: Splits, ordered: tuple[int, ...]) -> list[np.ndarray]:
    """Return the group of each of the user's slices, as samples and the `ordered` modes link them.

    An empty slice has the group of a neighbour, or -1.
    """
    groups, layout, extended = groups_of(splits.problem.rows), splits.layout, []
    if any(np.count_nonzero(np.diff(groups[mode])) > groups[mode].max() for mode in ordered):
        groups = [0 * numbers for numbers in groups]  # they take turns, so neighbours link them
    for mode, (numbers, seen, at) in enumerate(
        zip(groups, layout.seen, layout.coordinates, strict=True)
    ):
        whole = np.full(len(at), -1)
        if mode in ordered:
            whole = numbers[np.minimum(np.searchsorted(at[seen], at), len(numbers) - 1)]
        whole[seen] = numbers
        extended.append(whole)
    return extended


def blanks(undetermined: Undetermined, layout: Layout, problem: Problem, exact: bool) -> np.ndarray:
    """Mark what is undetermined; unless the fit is exact, also the fibres that were left out."""
    marks = undetermined.dense(layout.shape)
    if not exact and problem.rows.fill_an_array:
        for mode, empty in empty_fibres(seen_entries(problem.operator)).items():
            slices = [*layout.seen[:mode], np.arange(layout.shape[mode]), *layout.seen[mode + 1 :]]
            marks[np.ix_(*slices)] |= empty
    return marks


def unnoticed_directions(
    solution: Solution, tensor: TreeTensor, splits: Splits, outliers: Outliers
) -> list[TreeTensor]:
    """Return directions in which the returned `tensor` can move without any row noticing.

    An exact fit is always probed, and any other where held-out rows could be misled.
    """
    problem, rows = splits.problem, splits.problem.rows
    complete = rows.sampled and problem.distinct_count >= problem.operator.shape[1]
    if complete or solution.determined or problem.units.all_zero:  # zero has no tangent space
        return []
    if solution.exact:
        return _at_an_exact_fit(solution, tensor, splits, outliers)
    if rows.sampled or isinstance(problem.operator, RankOne) or not solution.validated:
        # Patterned gaps have been probed, and scattered rows are like the held-out ones.
        return null_space.of_entry_size(solution.null)
    if solution.low_rank < 1:
        hides_the_mean = allow_centring(solution.choices.prior) and not sees_constants(rows)
        return [outer_product(list(map(np.ones, problem.shape)), problem.tree)] * hides_the_mean
    if rows.count > null_space.MOST_PROBED:
        return []
    ranks = problem.model.ranks_above(solution.spectra, solution.verdict.error)
    problem, network = solution.network(tensor, ranks, problem, splits.layout)
    return null_space.of_entry_size(
        null_space.null_directions(problem, network, ranks, proven=False)
    )


def _at_an_exact_fit(
    solution: Solution, tensor: TreeTensor, splits: Splits, outliers: Outliers
) -> list[TreeTensor]:
    cut, rows = exactness.exact_cut(solution.verdict.error), splits.problem.rows
    ranks = splits.problem.model.ranks_above(solution.spectra, cut)
    problem, network = solution.network(tensor, ranks, splits.problem, splits.layout)
    # No single rank can absorb the error of one row whose factors are spread over the slices.
    full = exactness.fix_every_entry(problem)
    if not (full or rows.sharded or isinstance(problem.operator, RankOne | TreeRows)):
        if _fixed_by_a_part(problem, network, ranks):
            return []
        # A rank may have been spent on an error in a row that no other checks.
        unchecked = null_space.unchecked_rows(problem, network, ranks)
        doubtful = unchecked & ~_in_thin_slices(rows, splits.layout, unchecked, outliers)
        if 0 < doubtful.mean() < 1:
            problem = problem.with_rows(rows.take(~doubtful))
    return null_space.of_entry_size(
        null_space.null_directions(problem, network, ranks, proven=True)
    )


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


def _in_thin_slices(
    rows: Rows, layout: Layout, unchecked: np.ndarray, outliers: Outliers
) -> np.ndarray:
    """Mark the samples of slices that have just enough, unless an outlier lay in the slice."""
    marks = np.zeros(len(unchecked), bool)
    for mode, seen in enumerate(layout.seen if rows.sampled else ()):
        thin = np.bincount(rows.slices(mode), ~unchecked, len(seen)) == 0
        if len(outliers.values):
            thin &= ~np.isin(seen, outliers.positions[:, mode])  # any other may be one too
        marks |= thin[rows.slices(mode)]
    return marks


def unmixed(entries: np.ndarray, groups: list[np.ndarray], splits: Splits) -> np.ndarray:
    """Give entries between groups of samples their variable's mean: no held-out row tests them."""
    shape, problem = entries.shape, splits.problem
    mode = shape.index(min(shape)) if splits.variables is None else splits.variables
    means = np.zeros(shape[mode], entries.dtype)
    means[splits.layout.seen[mode]] = problem.units.scale * moments(problem.rows, mode).means
    numbers = np.broadcast_arrays(*np.ix_(*groups))
    mixed = np.any([(own != numbers[mode]) & (own >= 0) for own in numbers], axis=0)
    return np.where(
        mixed & (numbers[mode] >= 0), means[np.indices(shape, sparse=True)[mode]], entries
    )
