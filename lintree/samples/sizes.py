"""The sizes of the intervals in an array with gaps, from the held-out misses of its run."""

import numpy as np

from lintree.data.result import Choices
from lintree.evidence.array_sizes import ArraySizes, calibrated_sizes
from lintree.operators.measurements.sampling import slice_numbers
from lintree.priors import Window
from lintree.problem.layout import Layout
from lintree.problem.rows import Rows
from lintree.selection.splits import Splits
from lintree.selection.windows import filters
from lintree.tensors.tree_tensor import TreeTensor


def is_an_array(rows: Rows) -> bool:
    """Tell whether real samples fill an array, so that a dense fit has sizes of its own."""
    return rows.fill_an_array and rows.dtype.kind != "c"


def array_sizes(
    splits: Splits, layout: Layout, tensor: TreeTensor, choices: Choices, misses: np.ndarray
) -> tuple[ArraySizes, np.ndarray] | None:
    """Return the sizes, and the misses over theirs; None unless the rows are real samples."""
    problem, shape = splits.problem, layout.shape
    if not problem.rows.sampled or problem.rows.dtype.kind == "c":
        return None
    orders = [np.argsort(at) for at in layout.coordinates]
    places = [np.argsort(order) for order in orders]

    def flat(rows: Rows) -> np.ndarray:
        pairs = enumerate(zip(places, layout.seen, strict=True))
        slices = (place[seen][slice_numbers(rows.operator, k)] for k, (place, seen) in pairs)
        return np.ravel_multi_index(tuple(slices), shape)

    x = np.clip(tensor.to_dense(), *choices.limits)[np.ix_(*orders)] / problem.units.scale
    seen, held = np.zeros(shape, bool), list(map(flat, splits.held_out(len(misses))))
    x.flat[flat(problem.rows)], seen.flat[flat(problem.rows)] = problem.rows.y, True
    listed = filters(shape, problem.rows.count, problem.model.family, choices.smooth)
    penalties = listed[0] if listed else (Window((1,) * len(shape)),)
    sizes, ratios = calibrated_sizes(x, seen, choices.units, penalties, held, misses)
    return ArraySizes(problem.units.scale * sizes[np.ix_(*places)]), ratios
