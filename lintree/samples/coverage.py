"""What the positions of samples leave undetermined, and the words for it."""

import math
from collections.abc import Iterable

import numpy as np

from lintree.base.messages import either, option
from lintree.data.naming import Naming
from lintree.evidence.undetermined import Undetermined
from lintree.operators.measurements.sampling import seen_entries
from lintree.problem.layout import Layout
from lintree.problem.problem import Problem
from lintree.problem.rows import Rows
from lintree.run.context import Run
from lintree.run.record import Record
from lintree.samples.patterns import empty_fibres, groups_of

#: A note names no more modes or groups.
MOST_NAMED = 4


def linked(run: Run, record: Record, ordered: tuple[int, ...]) -> list[np.ndarray]:
    """Return the group of each of the user's slices, as samples and order link them."""
    groups = groups_of(run.problem.rows)
    if record.blend and _bridged(run, groups, record.blend.smooth):
        groups = [0 * numbers for numbers in groups]
    return _in_all_slices(groups, run.scope.layout, ordered)


def unobserved(run: Run) -> float:
    """Return the share of the user's entries that no sample has seen, but never 0."""
    rows = run.problem.rows
    observed = rows.count * run.problem.distinct_rows / rows.sample.count if rows.sampled else 0
    return max(1 - observed / math.prod(run.scope.layout.shape), 1e-9)


def cover_all(rows: Rows) -> bool:
    """Tell whether there is a sample of each entry."""
    size = rows.operator.shape[1]
    return rows.sampled and rows.count >= size and rows.local.distinct == size


def in_thin_slices(run: Run, unchecked: np.ndarray) -> np.ndarray:
    """Mark the samples of slices that have just enough, unless an outlier lay in the slice."""
    rows, marks = run.problem.rows, np.zeros(len(unchecked), bool)
    for mode, seen in enumerate(run.scope.layout.seen if rows.sampled else ()):
        thin = np.bincount(rows.slices(mode), ~unchecked, len(seen)) == 0
        if run.dropped is not None and run.dropped.positions is not None:
            thin &= ~np.isin(seen, run.dropped.positions[:, mode])  # any other may be one too
        marks |= thin[rows.slices(mode)]
    return marks


def _bridged(run: Run, groups: list[np.ndarray], smooth: Iterable[int]) -> bool:
    """Tell whether groups take turns along an ordered mode, so that neighbours link them."""
    scope, layout = run.scope, run.scope.layout
    for mode in smooth:
        in_order = groups[mode][np.argsort(layout.coordinates[mode][layout.seen[mode]])]
        turns = np.count_nonzero(np.diff(in_order)) > in_order.max()
        if not scope.automatic or (turns and mode in scope.ordered):
            return True
    return False


def blanks(undetermined: Undetermined, layout: Layout, problem: Problem, exact: bool) -> np.ndarray:
    """Mark what is undetermined; unless the fit is exact, also the fibres that were left out."""
    marks = undetermined.dense(layout.shape)
    if not exact and problem.rows.fill_an_array:
        for mode, empty in empty_fibres(seen_entries(problem.operator)).items():
            slices = [*layout.seen[:mode], np.arange(layout.shape[mode]), *layout.seen[mode + 1 :]]
            marks[np.ix_(*slices)] |= empty
    return marks


def _in_all_slices(
    groups: list[np.ndarray], layout: Layout, ordered: tuple[int, ...]
) -> list[np.ndarray]:
    """Return the groups of the user's slices; an empty one has that of a neighbour, or -1."""
    extended = []
    for mode, (numbers, seen, at) in enumerate(
        zip(groups, layout.seen, layout.coordinates, strict=True)
    ):
        whole = np.full(len(at), -1)
        if mode in ordered:
            whole = numbers[np.minimum(np.searchsorted(at[seen], at), len(numbers) - 1)]
        whole[seen] = numbers
        extended.append(whole)
    return extended


def on_empty_slices(groups: list[np.ndarray], naming: Naming) -> list[str]:
    """Return the warning of slices without a sample, if there are any."""
    empty = [
        naming.slices(k, np.flatnonzero(numbers < 0))
        for k, numbers in enumerate(groups)
        if numbers.min() < 0
    ]
    note = (
        f"No observation lies in {'; '.join(empty)}. Low rank cannot determine such slices: they "
        "hold the mean of the others, and the error estimate does not cover them. For an ordered "
        "mode, " + option("smooth") + either("=") + " interpolates them."
    )
    return [note] * bool(empty)


def on_groups(groups: list[np.ndarray], naming: Naming) -> list[str]:
    """Return the warning of groups that share no slice, if there are several."""
    if (count := groups[0].max() + 1) == 1:
        return []
    shown = list(enumerate(groups))[:MOST_NAMED]
    named = (
        ", ".join(naming.slices(mode, np.flatnonzero(numbers == group)) for mode, numbers in shown)
        for group in range(min(count, MOST_NAMED))
    )
    return [
        f"The observations fall into {count} groups that share no slice: {' | '.join(named)}. "
        "Entries that mix groups are undetermined, and the error estimate does not cover them; "
        "observe some."
    ]
