"""Data frames: those of pandas as they are, and all others through narwhals."""

import dataclasses
import functools
from typing import Any

import numpy as np

from lintree.base.messages import either, option
from lintree.data.arrow import like_arrow
from lintree.data.columns import Column, serial
from lintree.data.layouts import Wishes
from lintree.data.observations import Observations
from lintree.data.tables import Table, tabulated


def column_of(name: Any, cells: Any, passive: bool = False) -> Column:
    """Return the column of a pandas Series."""
    import pandas

    types = pandas.api.types
    kind = types.infer_dtype(cells) if cells.dtype == object else ""
    if str(cells.dtype) == "null[pyarrow]":  # an empty column, as Arrow types it
        return Column(name, cells, np.full(len(cells), np.nan), passive=passive)
    objects = cells if kind.startswith(("mixed", "complex")) else ()
    if types.is_complex_dtype(cells.dtype) or any(map(np.iscomplexobj, objects)):
        raise TypeError(f"the column {name!r} is complex; pass complex data as an array")
    if types.is_numeric_dtype(cells.dtype) or kind in _NUMBERS:
        numbers = cells.to_numpy(float, na_value=np.nan)
        whole = types.is_integer_dtype(cells.dtype) or kind.startswith("integer")
        coded = types.is_bool_dtype(cells.dtype) or kind == "boolean" or (whole and serial(numbers))
        return Column(name, cells, numbers, passive=passive, coded=coded)
    fault = TypeError(
        f"the column {name!r} must hold numbers, not {cells.dtype}; put the values in the last "
        "column, or name them with " + option("values") + either("=")
    )
    return Column(name, cells, None, fault, passive=passive)


_NUMBERS = "integer", "floating", "mixed-integer-float", "decimal", "integer-na", "empty", "boolean"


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
    frame = (data.to_frame() if data.ndim == 1 else data).copy()
    observations, table = tabulated(columns_of(frame), wishes, across=frame.columns.name)
    rebuild = functools.partial(_like_pandas, frame.index, frame.columns, frame.attrs, table)
    if data.ndim == 1:
        rebuild = functools.partial(_series, rebuild, data.name)
    return dataclasses.replace(observations, wrap=rebuild)


def _series(rebuild: Any, name: Any, dense: np.ndarray) -> Any:
    return rebuild(dense).iloc[:, 0].rename(name)


def _like_pandas(index: Any, headers: Any, attrs: Any, table: Table, dense: np.ndarray) -> Any:
    """Return a filled table with its `headers`, and the `index` or one like it."""
    import pandas

    depth, filled = index.nlevels, table.frame(dense)
    levels = [filled.pop(k) for k in range(depth) if k in filled]
    filled.columns, filled.attrs = headers, attrs
    if table.roles.wide:
        filled.index = index
    elif len(levels) > 1:
        filled.index = pandas.MultiIndex.from_arrays(levels, names=index.names)
    elif levels:
        filled.index = pandas.Index(levels[0]).rename(index.name)
    return filled


def of_native(data: Any, wishes: Wishes) -> Observations | None:
    """Return the observations of a polars or Arrow table; None for anything else."""
    if type(data).__module__.partition(".")[0] in ("numpy", "builtins", "xarray", "scipy"):
        return None
    import narwhals

    frame = narwhals.from_native(data, pass_through=True, allow_series=True)
    frame = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
    series = isinstance(frame, narwhals.Series)
    frame = frame.to_frame() if series else frame
    if not isinstance(frame, narwhals.DataFrame):
        return None
    columns = [column_of(name, _cells(frame[name])) for name in frame.columns]
    observations, table = tabulated(columns, wishes)
    if frame.implementation.is_pyarrow() and not series:
        rebuild = functools.partial(like_arrow, frame.to_native(), range(len(columns)), table)
    else:
        rebuild = functools.partial(_like_native, frame.to_native(), table, series)
    return dataclasses.replace(observations, wrap=rebuild)


def _cells(series: Any) -> Any:
    """Return a pandas Series, in which integers beside nulls keep their digits."""
    import pandas

    if series.dtype.is_nested() or (series.dtype.is_integer() and series.null_count()):
        return pandas.Series(series.to_list(), dtype=object)
    return pandas.Series(series.to_numpy())


def _like_native(native: Any, table: Table, series: bool, dense: np.ndarray) -> Any:
    import narwhals

    frame, fills, columns = narwhals.from_native(native), table.fills(dense), {}
    for k in table.cells:
        cells, backend = frame[name := table.names[k]], frame.implementation
        if k in fills:
            kind = cells.dtype if cells.dtype.is_float() else narwhals.Float64
            filled = narwhals.new_series(name, np.array(fills[k]), backend=backend)
            cells = filled.fill_nan(None).cast(kind)
        elif (rows := table.rows(k)) is not None:
            cells = cells[np.maximum(rows, 0)]
            if (rows < 0).any():
                present = narwhals.new_series(name, rows >= 0, backend=backend)
                cells = cells.to_frame().select(narwhals.when(present).then(cells).alias(name))[
                    name
                ]
        columns[name] = cells.to_native()
    whole = narwhals.from_dict(columns, backend=frame.implementation)
    return (whole[whole.columns[0]] if series else whole).to_native()
