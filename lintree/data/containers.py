"""Whatever `complete` is given: arrays, masked and sparse arrays, tables and labelled arrays."""

import functools
import sys
from typing import Any

import numpy as np
import scipy.sparse

from lintree.base import checks
from lintree.data import frames
from lintree.data.grids import gridded
from lintree.data.layouts import Wishes
from lintree.data.observations import Observations


def _is(data: Any, module: str, *kinds: str) -> bool:
    """Test without importing a module that the user has not."""
    return any(isinstance(data, getattr(sys.modules.get(module), kind, ())) for kind in kinds)


def observe(data: Any, observed: Any, wishes: Wishes) -> Observations:
    """Return the known entries."""
    if isinstance(data, Observations):
        return data
    read = frames.of_pandas if _is(data, "pandas", "DataFrame", "Series") else frames.of_native
    labelled = _is(data, "xarray", "DataArray", "Dataset")
    if (listed := read(data, wishes)) is None:
        if wishes != (Wishes(values=wishes.values, dates=wishes.dates) if labelled else Wishes()):
            names = "layout and labels" if labelled else "layout, values, labels and dates"
            raise TypeError(f"{names} are for tables; leave them out")
        listed = _of_sparse(data) if scipy.sparse.issparse(data) else None
    if listed is not None:
        if observed is not None:
            raise TypeError("observed is for dense arrays; here, leave unknown entries out of data")
        return listed
    if labelled:
        array, observed, more = gridded(data, observed, wishes)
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


def _of_sparse(data: Any) -> Observations:
    return Observations.of_entries(data.shape, *stored_entries("data", data)).noting_repeats()


def stored_entries(name: str, data: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions and the values of a sparse array."""
    if data.format in ("dia", "bsr"):
        raise TypeError(
            f"{name} is in the {data.format} format, which pads with zeros that look like observed "
            "ones; give the known entries as a COO array"
        )
    entries = data.tocoo()
    return np.column_stack(entries.coords), checks.number_array(name, entries.data)
