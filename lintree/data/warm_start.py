"""An earlier result, or an array, as the start for new data."""

import math
from typing import Any

import numpy as np

from lintree.base import checks
from lintree.base.messages import option
from lintree.data.naming import Naming, spelled
from lintree.data.result import Result
from lintree.problem.layout import spread
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor


def checked_start(
    start: Any, shape: tuple[int, ...], naming: Naming, tree: Tree | None
) -> TreeTensor | None:
    """Return the start's tensor, its slices matched by label where both sides have labels.

    An array, which may be flat, is put on the `tree` if there is one.
    """
    if start is None:
        return None
    tensor: Any = start.tensor if isinstance(start, Result) else start
    if not isinstance(tensor, TreeTensor):
        if not np.iterable(start) or isinstance(start, str):
            raise TypeError(
                f"start must be a Result, a TreeTensor or an array, got {type(start).__name__}"
            )
        array = checks.finite_array("start", tensor)
        if array.shape not in (shape, (math.prod(shape),)):
            raise ValueError(f"start has shape {array.shape}, but the data have the shape {shape}")
        return TreeTensor.from_dense(array.reshape(shape), tree or Tree("ht", len(shape)))
    if isinstance(start, Result) and start.labels and naming.labels:
        tensor = _relabelled(start, naming)
    if tensor.shape != shape:
        raise ValueError(
            option("start") + f" has shape {tensor.shape}, but the data have the shape {shape}"
        )
    return tensor


def _relabelled(start: Result, naming: Naming) -> TreeTensor:
    assert start.labels is not None
    assert naming.labels is not None
    if start.names != naming.names:
        raise ValueError(
            option("start") + f" has the modes {start.names}, but the data have {naming.names}"
        )
    cores = list(start.tensor.cores)
    for mode, (old, new) in enumerate(zip(start.labels, naming.labels, strict=True)):
        position = {label: k for k, label in enumerate(spelled(old))}
        old_positions = np.array([position.get(label, -1) for label in spelled(new)])
        if not len(shared := np.flatnonzero(old_positions >= 0)):
            raise ValueError(
                option("start") + f" has none of {naming.slices(mode, np.arange(len(new)))}"
            )
        cores[mode] = spread(cores[mode][old_positions[shared]], shared, len(new), None)
    return TreeTensor(start.tensor.tree, cores)
