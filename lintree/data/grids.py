"""The labelled arrays of xarray, which is not imported here."""

import functools
import sys
from typing import Any

import numpy as np

from lintree.base import checks
from lintree.base.messages import option
from lintree.data.labels import levels_of
from lintree.data.layouts import Wishes
from lintree.data.naming import Naming, position

# The attributes by which the CF conventions mark numbers as codes.
_FLAGS = {"flag_values", "flag_masks", "flag_meanings"}


def gridded(data: Any, observed: Any, wishes: Wishes) -> tuple[np.ndarray, Any, dict[str, Any]]:
    """Return the array of a DataArray or a Dataset, `observed` like it, and its naming and wrap.

    A Dataset's variables that share the largest grid become the slices of one more mode.
    """
    xarray, notes = sys.modules["xarray"], []
    if isinstance(data, xarray.Dataset):
        names = _variables(data, wishes)
        wrap = functools.partial(_like_dataset, data.copy(deep=False), names)
        left = [
            n
            for n, variable in data.data_vars.items()
            if n not in names and variable.dtype.kind in "fc"
        ]
        if left := [name for name in left if not wishes.values and data[name].isnull().any()]:
            notes.append(
                f"The gaps of {left} stay: they are flags, or on another grid than {names}."
            )
        dims = data[names[0]].dims
        extra = "variable" + "_" * ("variable" in data.dims)
        data = (
            data[names].to_dataarray(extra).transpose(*dims, extra) if names[1:] else data[names[0]]
        )
    else:
        wrap = functools.partial(_like_array, data.copy(deep=False))
    if isinstance(observed, xarray.DataArray):
        observed = _aligned(observed, data)
    labels = tuple(data[name].to_numpy() for name in data.dims)
    naming = Naming(
        tuple(map(str, data.dims)),
        labels,
        tuple(_places(coordinate, wishes) for coordinate in labels),
    )
    more = {"naming": naming, "wrap": wrap, "notes": tuple(notes)}
    return checks.number_array("data", data), observed, more


def _places(labels: np.ndarray, wishes: Wishes) -> np.ndarray | None:
    levels = levels_of(sys.modules["pandas"].Series(labels), None, wishes.day_first, sort=False)
    return levels.places if len(levels.labels) == len(labels) else None


def quantities(data: Any) -> list[Any]:
    """Return the names of a Dataset's arrays of numbers, less its flags."""
    return [
        name
        for name, variable in data.data_vars.items()
        if variable.dtype.kind in "iufc" and variable.ndim and not _FLAGS & set(variable.attrs)
    ]


def _variables(data: Any, wishes: Wishes) -> list[Any]:
    names = list(data.data_vars)
    if wishes.values:
        chosen = [names[position(option("values"), name, names)] for name in wishes.values]
        if len({frozenset(data[name].dims) for name in chosen}) > 1:
            raise ValueError(f"the variables {chosen} differ in their dimensions; fill them apart")
        return chosen
    if not (numeric := quantities(data)):
        raise ValueError("data is a Dataset without an array of numbers")
    largest = set(max((data[name] for name in numeric), key=lambda variable: variable.size).dims)
    return [name for name in numeric if set(data[name].dims) == largest]


def _aligned(observed: Any, data: Any) -> Any:
    try:
        observed, _ = sys.modules["xarray"].align(observed, data, join="exact")
        return observed.broadcast_like(data).transpose(*data.dims)
    except ValueError as error:
        raise ValueError(f"observed must have the coordinates of data: {error}") from None


def _like_array(template: Any, dense: np.ndarray) -> Any:
    filled = template.copy(data=dense.reshape(template.shape))
    filled.encoding = _roomy(template.encoding, dense)
    return filled


def _like_dataset(template: Any, names: list[Any], dense: np.ndarray) -> Any:
    filled, first = template.copy(), template[names[0]]
    for name, array in zip(names, np.moveaxis(dense.reshape(*first.shape, -1), -1, 0), strict=True):
        array = array if template[name].dtype.kind == "c" else array.real
        order = [first.dims.index(dim) for dim in template[name].dims]
        if not np.array_equal(array := array.transpose(order), template[name]):
            filled[name] = _like_array(template[name], array)
    return filled


def _roomy(encoding: dict[str, Any], dense: np.ndarray) -> dict[str, Any]:
    """Return how to store an array, without an integer type that would round or wrap its fills."""
    kind = np.dtype(encoding.get("dtype", float))
    if kind.kind not in "iu":
        return dict(encoding)
    packed = np.round((dense - encoding.get("add_offset", 0)) / encoding.get("scale_factor", 1))
    codes = [encoding[name] for name in ("_FillValue", "missing_value") if name in encoding]
    fits = not np.any((packed < np.iinfo(kind).min) | (packed > np.iinfo(kind).max))
    if (
        "scale_factor" in encoding
        and fits
        and not np.isin(packed, codes).any()
        and (codes or np.isfinite(dense).all())
    ):
        return dict(encoding)
    packing = "dtype", "scale_factor", "add_offset", "_Unsigned"
    return {name: value for name, value in encoding.items() if name not in packing}
