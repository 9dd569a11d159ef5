"""What samples cannot determine: slices without any, and groups that never meet."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from lintree.inputs.naming import Naming
from lintree.operators.measurements.sampling import Mask
from lintree.problem.layout import Layout
from lintree.problem.rows import Rows

_MOST_NAMED = 4


def gaps_in_coverage(
    layout: Layout, rows: Rows, naming: Naming, ordered: tuple[int, ...]
) -> list[str]:
    """Say which parts the compacted rows leave open, besides slices of `ordered` modes."""
    modes = (mode for mode in range(len(layout.shape)) if mode not in ordered)
    empty = [naming.slices(mode, own) for mode in modes if len(own := layout.empty(mode))]
    found = []
    if empty:
        found.append(
            f"No observation lies in {'; '.join(empty)}. Low rank cannot determine such "
            "slices: they hold the mean of the others, and the error estimate does not cover "
            "them. For an ordered mode, smooth= interpolates them."
        )
    if rows.sampled and not _plainly_connected(rows) and (groups := _groups(layout, rows, naming)):
        found.append(
            f"The observations fall into {len(groups)} groups that share no slice: "
            f"{' | '.join(groups[:_MOST_NAMED])}. Entries that mix groups are undetermined, "
            "and the error estimate does not cover them; observe some."
        )
    return found


def _plainly_connected(rows: Rows) -> bool:
    """Tell cheaply whether, in a mask, one short slice shares a fibre with each of the others."""
    if not isinstance(rows.operator, Mask):
        return False
    seen = np.moveaxis(rows.operator.seen, np.argmin(rows.operator.tensor_shape), 0)
    lines = seen.reshape(len(seen), -1)
    return bool((lines & lines[np.count_nonzero(lines, axis=1).argmax()]).any(axis=1).all())


def _groups(layout: Layout, rows: Rows, naming: Naming) -> list[str]:
    ends = np.cumsum([len(seen) for seen in layout.seen])
    leaders = np.concatenate(rows.parts(_leaders))
    members = np.arange(len(leaders)) % ends[-1]
    labels = _components(members, leaders, ends[-1])
    if labels.max() == 0:
        return []
    by_mode = list(zip(layout.seen, np.split(labels, ends[:-1]), strict=True))[:_MOST_NAMED]
    named = [
        ", ".join(naming.slices(k, seen[own == group]) for k, (seen, own) in enumerate(by_mode))
        for group in range(min(labels.max() + 1, _MOST_NAMED))
    ]
    return named + [""] * (labels.max() + 1 - len(named))


def _components(first: np.ndarray, second: np.ndarray, size: int) -> np.ndarray:
    graph = scipy.sparse.coo_array((np.ones(len(first), dtype=bool), (first, second)), (size, size))
    return connected_components(graph, directed=False)[1]


def _leaders(rows: Rows) -> np.ndarray:
    """For each slice of each mode, the first slice to which a block's samples link it."""
    shape, indices = rows.operator.tensor_shape, rows.entries
    size = sum(shape)
    leaders = np.arange(size)
    for mode, offset in enumerate(np.cumsum(shape[:-1]), 1):
        labels = _components(leaders[indices[:, 0]], leaders[offset + indices[:, mode]], size)[
            leaders
        ]
        _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
        leaders = first[inverse]
    return leaders
