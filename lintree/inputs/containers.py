"""Whatever `complete` is given: arrays, masked and sparse arrays, tables and labelled arrays."""

import functools
import sys
from typing import Any

import numpy as np
import scipy.sparse

from lintree import checks
from lintree.inputs import frames
from lintree.inputs.grids import gridded
from lintree.inputs.layouts import Wishes
from lintree.inputs.observations import Observations


def _is(data: Any, module: str, *kinds: str) -> bool:
    """Test without importing a module that the user has not."""
    return any(isinstance(data, getattr(sys.modules.get(module), kind, ())) for kind in kinds)


def observe(data: Any, observed: Any, wishes: Wishes) -> Observations:
    """Return the known entries."""
    if isinstance(data, Observations):
        return data
    if _is(data, "pandas", "DataFrame", "Series"):
        listed: Observations | None = frames.of_pandas(data, wishes)
    else:
        listed = of_sparse(data) if scipy.sparse.issparse(data) else frames.of_native(data, wishes)
    if listed is not None:
        if observed is not None:
            raise TypeError("observed is for dense arrays; here, leave unknown entries out of data")
        return listed
    if _is(data, "xarray", "DataArray", "Dataset"):
        array, observed, more = gridded(data, observed, wishes)
    elif wishes != Wishes():
        raise TypeError("layout, values, labels and dates are for tables; leave them out")
    else:
        array = checks.number_array("data", data)
        more = {"wrap": functools.partial(_like_array, array.shape, np.ma.isMaskedArray(data))}
    if observed is not None:
        mask = checks.number_array("observed", observed, real=True)
        if mask.shape != array.shape or not np.isin(mask, (0, 1)).all():
            raise ValueError(
                f"observed must be True or False for each entry of data, shape {array.shape}; "
                f"it has shape {mask.shape} and the values {np.unique(mask)[:4]}"
            )
        array[mask == 0] = np.nan
    return Observations.of_array(array, **more)


def _like_array(shape: tuple[int, ...], masked: bool, dense: np.ndarray) -> np.ndarray:
    array = dense.reshape(shape)
    return np.ma.array(array, mask=np.isnan(array)) if masked else array


def of_sparse(data: Any) -> Observations:
    """Return the stored entries of a sparse array."""
    if data.format in ("dia", "bsr"):
        raise TypeError(f"the {data.format} format pads with zeros; pass data as a COO array")
    entries = data.tocoo()
    values = checks.number_array("data", entries.data)
    return Observations.of_entries(
        entries.shape, np.column_stack(entries.coords), values
    ).noting_repeats()
