"""Build measurement operators from others. Each keeps the structure that AIRLS needs."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from lintree.base import checks, memory
from lintree.operators.measurements.base import Measurement, Weighted
from lintree.operators.measurements.modewise import Modewise
from lintree.operators.measurements.sampling import Sampling
from lintree.operators.measurements.stacked import Stacked
from lintree.operators.measurements.unstructured import as_measurement

__all__ = ["along_modes", "as_measurement", "marginals", "stack", "take_rows", "weight_rows"]


def stack(operators: Iterable[Any]) -> Measurement:
    """Return the rows of several operators, one after the other.

    Parameters
    ----------
    operators : iterable
        Measurements of the same tensor. Matrices and other operators may be among them, as long
        as one is a `Measurement` and so tells the shape.

    Returns
    -------
    Measurement
        Its values are those of the parts, concatenated.
    """
    given = list(operators)
    known = [part for part in given if isinstance(part, Measurement)]
    shapes, trees = {part.tensor_shape for part in known}, {part.tree for part in known} - {None}
    if len(shapes) != 1:
        raise ValueError(
            f"operators must tell one shape of the tensor, but tell {sorted(shapes)}; "
            "as_measurement(operator, shape) gives a matrix its shape"
        )
    if len(trees) > 1:
        raise ValueError(f"operators are bound to different trees, {trees}; use one tree for all")
    return Stacked([as_measurement(part, known[0].tensor_shape) for part in given])


def take_rows(operator: Measurement, rows: ArrayLike | slice) -> Measurement:
    """Return some rows of an operator.

    Parameters
    ----------
    operator : Measurement
    rows : array_like of int, array_like of bool, or slice
        Whatever selects these rows from the vector of measurements.

    Returns
    -------
    Measurement
    """
    operator = as_measurement(operator)
    try:
        chosen = np.arange(operator.shape[0])[rows if isinstance(rows, slice) else np.asarray(rows)]
    except IndexError as error:
        raise ValueError(f"rows must select from {operator.shape[0]} rows: {error}") from None
    if chosen.ndim != 1:
        raise ValueError(f"rows has the shape {chosen.shape}; pass a vector")
    return operator.select_rows(chosen)


def weight_rows(operator: Measurement, weights: ArrayLike) -> Measurement:
    """Multiply each row by a weight, such as one over the standard deviation of its noise.

    Parameters
    ----------
    operator : Measurement
    weights : array_like, shape (count,)

    Returns
    -------
    Measurement
        Recover from it with the values ``weights * y``.
    """
    operator = as_measurement(operator)
    return Weighted(operator, checks.checked_values(weights, operator.shape[0], "weights"))


def along_modes(operator: Measurement, matrices: Sequence[Any]) -> Measurement:
    """Apply a matrix along each mode, then measure: a blur, a coarsening, a change of basis.

    Parameters
    ----------
    operator : Measurement
        It measures the transformed tensor.
    matrices : sequence of (array_like, sparse matrix or None)
        ``matrices[k]`` has ``operator.tensor_shape[k]`` rows, and as many columns as mode k of
        the sought tensor has entries. None leaves a mode as it is.

    Returns
    -------
    Measurement
    """
    shape = (operator := as_measurement(operator)).tensor_shape
    if len(matrices) != len(shape):
        raise ValueError(f"matrices has {len(matrices)} entries; give {len(shape)}, one a mode")
    checked: list[np.ndarray | None] = [None] * len(shape)
    for mode, given in enumerate(matrices):
        if given is not None:
            dense = given.toarray() if scipy.sparse.issparse(given) else given
            matrix = checked[mode] = checks.finite_array(f"matrices[{mode}]", dense)
            if matrix.ndim != 2 or len(matrix) != shape[mode]:
                raise ValueError(
                    f"matrices[{mode}] has shape {matrix.shape}; it needs {shape[mode]} rows, "
                    "the size that the operator measures"
                )
    return Modewise(operator, checked)


def marginals(
    shape: Sequence[int], over: int | Iterable[int], *, mean: bool = False
) -> Measurement:
    """Measure sums or means over some modes.

    Parameters
    ----------
    shape : sequence of int
        The tensor's shape.
    over : int or iterable of int
        The modes to sum over.
    mean : bool
        Whether to average instead.

    Returns
    -------
    Measurement
        Its values are ``tensor.sum(axis=over).ravel()``.

    Examples
    --------
    >>> marginals((2, 3), over=1).measure([[1, 2, 3], [4, 5, 6]])
    array([ 6., 15.])
    """
    sizes = checks.checked_shape(shape)
    summed = checks.checked_modes("over", over, len(sizes))
    kept = [1 if mode in summed else size for mode, size in enumerate(sizes)]
    count = math.prod(kept)
    memory.require(count * len(kept) * 2, "so many marginals", "sum over more modes")
    places = np.cumprod((1, *kept[:0:-1]))[::-1]
    cells = Sampling(kept, np.arange(count)[:, None] // places % kept)
    rows = {mode: np.full((1, sizes[mode]), 1 / sizes[mode] if mean else 1.0) for mode in summed}
    return Modewise(cells, [rows.get(mode) for mode in range(len(sizes))])
