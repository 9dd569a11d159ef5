"""An earlier result as the start for new data."""

from typing import Any

import numpy as np

from lintree.base.messages import option
from lintree.data.naming import Naming, spelled
from lintree.data.result import Result
from lintree.problem.layout import spread
from lintree.tensors.tree_tensor import TreeTensor


def checked_start(start: Any, shape: tuple[int, ...], naming: Naming) -> TreeTensor | None:
    """Return the start's tensor, its slices matched by label where both sides have labels."""
    if start is None:
        return None
    tensor = start.tensor if isinstance(start, Result) else start
    if not isinstance(tensor, TreeTensor):
        raise TypeError(
            f"start must be a Result or a TreeTensor, got {type(start).__name__}; "
            "TreeTensor.from_dense converts an array"
        )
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
