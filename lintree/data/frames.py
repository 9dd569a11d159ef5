"""Data frames: those of pandas as they are, and all others through narwhals."""

import dataclasses
import functools
from typing import Any

import numpy as np

from lintree.base.messages import either, option
from lintree.data.layouts import Column, Wishes
from lintree.data.observations import Observations
from lintree.data.tables import Table, tabulated


def column_of(name: Any, cells: Any, passive: bool = False) -> Column:
    """Return the column of a pandas Series."""
    import pandas

    types = pandas.api.types
    kind = types.infer_dtype(cells) if cells.dtype == object else ""
    objects = cells if kind.startswith(("mixed", "complex")) else ()
    if types.is_complex_dtype(cells.dtype) or any(map(np.iscomplexobj, objects)):
        raise TypeError(f"the column {name!r} is complex; pass complex data as an array")
    numeric = types.is_numeric_dtype(cells.dtype) or kind in _NUMBERS
    if numeric:
        return Column(name, cells, cells.to_numpy(float, na_value=np.nan), passive=passive)
    fault = TypeError(
        f"the column {name!r} must hold numbers, not {cells.dtype}; put the values in the last "
        "column, or name them with " + option("values") + either("=")
    )
    return Column(name, cells, None, fault, passive=passive)


_NUMBERS = "integer", "floating", "mixed-integer-float", "decimal", "integer-na", "empty"


def columns_of(frame: Any) -> list[Column]:
    """Return the levels of a pandas frame's index, then its columns."""
    import pandas

    index, columns = frame.index, []
    # Only labels that repeat can make modes; an unnamed column of numbers never does.
    passive = index.nlevels == 1 and (
        index.is_unique or (index.name is None and index.dtype.kind in "iu")
    )
    passive = passive or (frame.shape[1] > 2 and not any(index.names))
    for level, name in enumerate(index.names):
        cells = pandas.Series(index.get_level_values(level))
        default = level if index.nlevels > 1 else "row"
        column = column_of(default if name is None else name, cells, passive)
        columns.append(column if passive else dataclasses.replace(column, numbers=None))
    columns += [column_of(name, cells.reset_index(drop=True)) for name, cells in frame.items()]
    if columns[-1].numbers is None and all(c.numbers is None or c.passive for c in columns):
        columns[-1] = _converted(columns[-1])
    return columns


def _converted(column: Column) -> Column:
    """Take numbers that are stored as text or as categories."""
    try:
        numbers = column.cells.astype(object).where(column.cells.notna(), np.nan).to_numpy(float)
    except (TypeError, ValueError):
        return column
    return dataclasses.replace(column, numbers=numbers, fault=None)


def of_pandas(data: Any, wishes: Wishes) -> Observations:
    """Return the observations of a DataFrame or a Series."""
    frame = data.to_frame() if data.ndim == 1 else data
    observations, table = tabulated(columns_of(frame), wishes, across=frame.columns.name)
    template = frame if table.roles.wide else frame.iloc[:0]
    rebuild = functools.partial(_like_pandas, template.copy(), table)
    if data.ndim == 1:
        rebuild = functools.partial(_series, rebuild, data.name)
    return dataclasses.replace(observations, wrap=rebuild)


def _series(rebuild: Any, name: Any, dense: np.ndarray) -> Any:
    return rebuild(dense).iloc[:, 0].rename(name)


def _like_pandas(template: Any, table: Table, dense: np.ndarray) -> Any:
    """Return a filled table with the index and the headers of the `template`."""
    import pandas

    depth, columns = template.index.nlevels, table.columns(dense)
    if table.roles.wide:
        filled = template.copy()
        for k in table.roles.values:
            old = template.dtypes.iloc[k - depth]
            kind = "double[pyarrow]" if isinstance(old, pandas.ArrowDtype) else "Float64"
            filled.isetitem(
                k - depth,
                columns[k] if isinstance(old, np.dtype) else pandas.array(columns[k], kind),
            )
        return filled
    levels = [columns.pop(k) for k in range(depth) if k in columns]
    filled = pandas.DataFrame(
        {k: getattr(column, "array", column) for k, column in columns.items()}
    )
    filled.columns = template.columns[[k - depth for k in columns]]
    if len(levels) > 1:
        filled.index = pandas.MultiIndex.from_arrays(levels, names=template.index.names)
    elif levels:
        filled.index = levels[0].rename(template.index.name)
    return filled


def of_native(data: Any, wishes: Wishes) -> Observations | None:
    """Return the observations of a polars or Arrow table; None for anything else."""
    if type(data).__module__.partition(".")[0] in ("numpy", "builtins", "xarray", "scipy"):
        return None
    import narwhals
    import pandas

    frame = narwhals.from_native(data, pass_through=True, allow_series=True)
    frame = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
    series = isinstance(frame, narwhals.Series)
    frame = frame.to_frame() if series else frame
    if not isinstance(frame, narwhals.DataFrame):
        return None
    columns = [column_of(name, pandas.Series(frame[name].to_numpy())) for name in frame.columns]
    observations, table = tabulated(columns, wishes)
    # A row in which each label occurs, from which it is copied in its own type.
    firsts = (columns[k].cells.drop_duplicates() for k in table.roles.labels)
    rows = [
        first.index[pandas.Index(first).get_indexer(labels)].to_numpy()
        for first, labels in zip(firsts, table.labels, strict=False)
    ]
    rebuild = functools.partial(_like_native, frame.to_native(), table, rows, series)
    return dataclasses.replace(observations, wrap=rebuild)


def _like_native(
    native: Any, table: Table, rows: list[np.ndarray], series: bool, dense: np.ndarray
) -> Any:
    import narwhals

    frame, values = narwhals.from_native(native), dense.reshape(-1, len(table.roles.values)).T
    columns = {k: frame[table.names[k]] for k in table.cells}
    for k, label_rows, codes in zip(table.roles.labels, rows, table.codes(), strict=False):
        columns[k] = frame[table.names[k]][label_rows[codes]]
    for k, column in zip(table.roles.values, values, strict=True):
        filled = narwhals.new_series(table.names[k], np.array(column), backend=frame.implementation)
        columns[k] = filled.fill_nan(None)
    named = {table.names[k]: columns[k] for k in sorted(columns)}
    whole = narwhals.from_dict(named, backend=frame.implementation)
    return (whole[whole.columns[0]] if series else whole).to_native()
