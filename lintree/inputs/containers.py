"""Arrays, masked arrays, sparse arrays, and those of xarray and pandas, neither being imported."""

import functools
import math
import sys
from typing import Any

import numpy as np
import scipy.sparse

from lintree import checks, memory
from lintree.inputs.naming import Naming
from lintree.inputs.observations import Observations

_WIDE_HINT = "a table in wide form is a matrix: pass data.to_numpy()"


def _is(data: Any, module: str, kind: str) -> bool:
    return isinstance(data, getattr(sys.modules.get(module), kind, ()))


def observe(data: Any, observed: Any) -> Observations:
    """Return the known entries of whatever `complete` was given."""
    if isinstance(data, Observations):
        return data
    table = _is(data, "pandas", "DataFrame") or _is(data, "pandas", "Series")
    if table or scipy.sparse.issparse(data):
        if observed is not None:
            raise TypeError("observed is for dense arrays; here, leave unknown entries out of data")
        return _of_table(data) if table else _of_sparse(data)
    if _is(data, "xarray", "Dataset"):
        raise TypeError("data is an xarray Dataset; pick one variable, or use data.to_dataarray()")
    more: dict[str, Any] = {}
    if _is(data, "xarray", "DataArray"):
        labels = tuple(data[name].to_numpy() for name in data.dims)
        more["naming"] = Naming(tuple(map(str, data.dims)), labels)
        more["wrap"] = functools.partial(_like_xarray, data.copy(deep=False))
        if _is(observed, "xarray", "DataArray"):
            observed = _aligned(observed, data)
    elif np.ma.isMaskedArray(data):
        more["wrap"] = functools.partial(np.ma.array, mask=False)
    array = checks.real_array("data", data)
    if observed is not None:
        mask = checks.real_array("observed", observed)
        if mask.shape != array.shape or not np.isin(mask, (0, 1)).all():
            raise ValueError(
                f"observed must be True or False for each entry of data, shape {array.shape}; "
                f"it has shape {mask.shape} and the values {np.unique(mask)[:4]}"
            )
        array[mask == 0] = np.nan
    return Observations.of_array(array, **more)


def _like_xarray(template: Any, dense: np.ndarray) -> Any:
    filled = template.copy(data=dense)
    filled.encoding = {}  # an integer type on disk would round the filled values
    return filled


def _aligned(observed: Any, data: Any) -> Any:
    try:
        observed, _ = sys.modules["xarray"].align(observed, data, join="exact")
        return observed.broadcast_like(data).transpose(*data.dims)
    except ValueError as error:
        raise ValueError(f"observed must have the coordinates of data: {error}") from None


def _of_sparse(data: Any) -> Observations:
    if data.format in ("dia", "bsr"):
        raise TypeError(f"the {data.format} format pads with zeros; pass data as a COO array")
    entries = data.tocoo()
    values = checks.real_array("data", entries.data)
    return Observations.of_entries(entries.shape, np.column_stack(entries.coords), values)


def _of_table(data: Any) -> Observations:
    pandas, series = sys.modules["pandas"], data.ndim == 1
    indexed = series or (data.shape[1] == 1 and data.index.nlevels > 1)
    keys = data.index.to_frame(index=False) if indexed else data.iloc[:, :-1]
    column = data if series else data.iloc[:, -1]
    if keys.shape[1] < 2:
        raise ValueError(
            "data must be in long form, with two label columns or more and then the value, "
            f"or with the labels in a MultiIndex; {_WIDE_HINT}"
        )
    try:
        values = column.to_numpy(dtype=None if column.dtype.kind == "c" else float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"the last column of data, {column.name!r}, must hold numbers: {error}"
        ) from None
    if column.dtype.kind in "mM":
        raise TypeError(
            f"the last column of data, {column.name!r}, holds times; put the value last"
        )
    codes, levels = [], []
    for name, key in keys.items():
        code, level = _factorized(pandas, key)
        if (code < 0).any():
            raise ValueError(f"the label column {name!r} has gaps; drop those rows ({_WIDE_HINT})")
        if level.dtype.kind == "f" and len(level) == len(key) > 2:
            raise ValueError(f"the column {name!r} holds measurements, not labels; {_WIDE_HINT}")
        codes.append(code)
        levels.append(level)
    if min(map(len, levels)) == len(keys) > 2 or not keys.columns.is_unique:
        raise ValueError(
            f"the label columns need distinct names, and labels that repeat; {_WIDE_HINT}"
        )
    naming = Naming(tuple(map(str, keys.columns)), tuple(level.to_numpy() for level in levels))
    wrap = functools.partial(_as_table, levels, list(keys.columns), column.name, series, indexed)
    values, shape = checks.real_array("data", values), [len(level) for level in levels]
    return Observations.of_entries(shape, np.column_stack(codes), values, naming=naming, wrap=wrap)


def _factorized(pandas: Any, key: Any) -> tuple[np.ndarray, Any]:
    """Order categories as declared, numbers and times ascending, and text as it first appears."""
    if isinstance(key.dtype, pandas.CategoricalDtype):
        return key.cat.codes.to_numpy(), pandas.CategoricalIndex(
            key.cat.categories, dtype=key.dtype
        )
    kind = pandas.api.types.infer_dtype(key)
    return pandas.factorize(key, sort=kind not in ("string", "mixed", "mixed-integer"))


def _as_table(
    levels: list[Any], names: list[Any], value: Any, series: bool, indexed: bool, dense: np.ndarray
) -> Any:
    import pandas

    entries = math.prod(dense.shape) * (2 + dense.ndim)
    memory.require(entries, "the filled table", "use result.tensor.at(indices)")
    filled = pandas.Series(
        dense.ravel(), pandas.MultiIndex.from_product(levels, names=names), name=value
    )
    return filled if series else filled.to_frame() if indexed else filled.reset_index()
