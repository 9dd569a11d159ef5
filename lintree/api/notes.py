"""The warnings of a run, in the user's names."""

import numpy as np

from lintree.base.messages import either, option
from lintree.data.naming import Naming
from lintree.evidence.coverage import Coverage, some_entries
from lintree.evidence.outliers import Outliers
from lintree.evidence.undetermined import Undetermined
from lintree.problem.layout import Layout

# A note names no more outliers, modes or groups.
_MOST_NAMED = 4


def on_outliers(outliers: Outliers, naming: Naming) -> list[str]:
    """Return the warning of the rows that were left out, if any were."""
    if not len(outliers.values):
        return []
    count, worst = len(outliers.values), np.argsort(-np.abs(outliers.values))[:_MOST_NAMED]
    places = [f"measurement {number}" for number in outliers.numbers[worst]]
    if outliers.positions is not None:
        places = [naming.entry(position) for position in outliers.positions[worst]]
    named = ", ".join(
        f"{v:.6g} at {at}" for v, at in zip(outliers.values[worst], places, strict=True)
    )
    more = f" and {count - len(worst)} more" if count > len(worst) else ""
    note = (
        f"{'1 value is' if count == 1 else f'{count} values are'} far from what the others "
        f"predict and did not enter the fit: {named}{more}. "
        + either("result.outliers lists such values, and outliers=False", option("outliers"))
        + " fits them too. The error estimate of the fit covers neither them nor unseen values "
        "like them."
    )
    distinct, repeats = np.unique(outliers.values, return_counts=True)
    if repeats.max() >= max(3, count / 2):
        note += (
            f" The value {distinct[repeats.argmax()]:.6g} occurs {repeats.max()} times among "
            "them; if it means unknown, declare it missing "
            + either("by making it NaN", "with " + option("missing"))
            + "."
        )
    return [note]


def on_arbitrary_order(layout: Layout, naming: Naming) -> list[str]:
    """Return the warnings of ordered modes whose labels have no order of their own."""
    return [
        "The labels are no numbers or dates, so the order is the one in which they first appear: "
        f"{naming.slices(mode, np.arange(layout.shape[mode]))}."
        for mode in set(naming.arbitrary).intersection(layout.smooth)
    ]


def on_coverage(coverage: Coverage, naming: Naming) -> list[str]:
    """Return the warnings of what the rows leave undetermined."""
    notes = _on_empty_slices(coverage.groups, naming)
    if coverage.groups[0].max() > 0:
        notes.append(_on_groups(coverage.groups, naming))
    elif coverage.moved.directions:
        notes.append(_on_directions(coverage.moved, naming))
    return notes


def _on_empty_slices(groups: list[np.ndarray], naming: Naming) -> list[str]:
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


def _on_groups(groups: list[np.ndarray], naming: Naming) -> str:
    count, shown = groups[0].max() + 1, list(enumerate(groups))[:_MOST_NAMED]
    named = (
        ", ".join(naming.slices(mode, np.flatnonzero(numbers == group)) for mode, numbers in shown)
        for group in range(min(count, _MOST_NAMED))
    )
    return (
        f"The observations fall into {count} groups that share no slice: {' | '.join(named)}. "
        "Entries that mix groups are undetermined, and the error estimate does not cover them; "
        "observe some."
    )


def _on_directions(moved: Undetermined, naming: Naming) -> str:
    entries = some_entries(moved.directions[0].shape)
    marks, shape = moved.at(entries), entries.tensor_shape
    slices = ((mode, moved.slices(mode)) for mode in range(len(shape)))
    within = [naming.slices(mode, some) for mode, some in slices if len(some) < shape[mode]]
    where = f", all within {' and '.join(within[:_MOST_NAMED])}" if within else ""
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
