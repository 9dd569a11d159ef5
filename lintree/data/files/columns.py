"""From the cells of a file to observations: the header, the numbers, and the flags on columns."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lintree.base.messages import message_of
from lintree.data import dates
from lintree.data.columns import Column, serial
from lintree.data.files.numbers import Readings, number
from lintree.data.files.source import Hints, Source, Style
from lintree.data.naming import position
from lintree.data.tables import tabulated

_CODE = re.compile(r"0\d+")
# With this share of numbers among its distinct cells, a column has typos and not labels.
_NEARLY = 0.8


def of_cells(frame: Any, path: Path, hints: Hints, style: Style) -> Source:
    """Read a DataFrame of cells as they were typed."""
    first = list(frame.iloc[0])
    header = _has_header(frame, hints) if hints.header is None else hints.header
    if header and len(frame) == 1:
        raise ValueError(f"{path} has a header but no observations")
    names = first if header else [f"column{k + 1}" for k in range(len(first))]
    cells = [column.iloc[int(header) :] for _, column in frame.items()]
    factorized = [column.factorize() for column in cells]
    readings = [
        Readings.of(distinct.to_numpy(), hints.decimal or ".,") for _, distinct in factorized
    ]
    # One column that has only one reading decides for all.
    sure = {
        mark
        for reading in readings
        if len(reading.values) == 1 and _has_marks(reading)
        for mark in reading.values
    }
    mark = hints.decimal or (sure.pop() if len(sure) == 1 else None)
    parts, trusted = zip(names, cells, factorized, readings, strict=True), style.delimiter != ";"
    columns = [
        _column(name, column, codes, read, mark, trusted, passive=k == 0 and name == "")
        for k, (name, column, (codes, _), read) in enumerate(parts)
    ]
    source = of_columns(
        columns, path, hints, dataclasses.replace(style, header=header, decimal=mark or ".")
    )
    units = {
        str(name): reading.unit
        for name, reading in zip(names, readings, strict=True)
        if reading.unit
    }
    notes = [f"{name} is read without its unit {unit}" for name, unit in units.items()]
    return dataclasses.replace(source, notes=(*source.notes, *notes[:3]))


def of_columns(columns: Sequence[Column], path: Path, hints: Hints, style: Style) -> Source:
    """Read columns, less those that are to be dropped."""
    names = [column.name for column in columns]

    def named(flag: str, given: Sequence[str]) -> list[int]:
        numbers = {str(k + 1): k for k in range(len(names))} | {
            str(n): k for k, n in enumerate(names)
        }
        return [numbers[name] if name in numbers else position(flag, name, names) for name in given]

    dropped = named("--drop", hints.drop)
    values, labels = (
        [names[k] for k in named(*pair)]
        for pair in (("--value", hints.value), ("--label", hints.label))
    )
    kept = [column for k, column in enumerate(columns) if k not in dropped]
    wishes = dataclasses.replace(hints.wishes, values=values, labels=labels)
    try:
        observations, table = tabulated(kept, wishes, hints.missing)
    except (TypeError, ValueError) as error:
        message = message_of(error)
        raise ValueError(message if str(path) in message else f"{path}: " + message) from None
    naming = observations.naming
    assert naming.names is not None
    assert naming.labels is not None
    naming = naming._replace(
        names=tuple(name or "row" for name in naming.names),
        labels=tuple(
            texts.astype(str) if texts.dtype.hasobject else texts for texts in naming.labels
        ),
    )
    roles = table.roles
    value = str(kept[roles.values[0]].name or "value") if len(roles.values) == 1 else "value"
    style = dataclasses.replace(
        style,
        value=value,
        wide=roles.wide,
        header=style.header or not roles.wide,
        table=table,
    )
    return Source(dataclasses.replace(observations, naming=naming), style)


def _has_marks(readings: Readings) -> bool:
    return any(
        isinstance(cell, str) and ("." in cell or "," in cell) for cell in readings.cells[:1000]
    ) and not _dated(readings.cells[:1000])


def _dated(cells: np.ndarray) -> bool:
    try:
        return all(isinstance(c, str) for c in cells) and dates.seconds(list(cells)) is not None
    except dates.AmbiguousDatesError:
        return True


def _column(
    name: Any,
    cells: Any,
    codes: np.ndarray,
    readings: Readings,
    mark: str | None,
    trusted: bool,
    passive: bool,
) -> Column:
    def where(cell: int) -> str:
        return f"{cells.index.name} {cells.index[np.argmax(codes == cell)]}"

    passive = passive and len(readings.cells) == len(cells)
    if not readings.values:
        fault = ValueError(
            f"{where(readings.stray)}: the value {readings.cells[readings.stray]!r} in the column "
            f"{name!r} is not a number like the others; correct it, leave it empty if it is "
            "unknown, or name the columns to fill with --value"
        )
        return Column(name, cells, None, fault, readings.share >= _NEARLY, passive)
    values, doubt = readings.values.get(mark or ".", next(iter(readings.values.values()))), None
    if mark not in readings.values and (cell := readings.doubt(trusted)) is not None:
        doubt = ValueError(
            f"{where(cell)}: {readings.cells[cell]!r} may be {readings.values['.'][cell]:g} or "
            f"{readings.values[','][cell]:g}; name the decimal mark with --decimal . or --decimal ,"
        )
    head = readings.cells[:1000]
    whole = serial(values) and all(str(cell).isdecimal() for cell in head[~np.isnan(values[:1000])])
    # Codes such as 007, long serial numbers, and months such as 07.2023, are labels.
    labels = (
        whole
        or any(isinstance(cell, str) and _CODE.fullmatch(cell) for cell in head)
        or (len(head) > 2 and "." in str(head[0]) and _dated(head))
    )
    return Column(name, cells, values[codes], doubt, passive=passive, coded=labels)


def _has_header(frame: Any, hints: Hints) -> bool:
    """Tell whether the first row names the columns, if only by years or by counting."""
    first, below = list(frame.iloc[0]), frame.iloc[1:200]
    named = {
        str(name).casefold()
        for name in (*hints.value, *hints.label, *hints.drop)
        if not name.isdecimal()
    }
    if named & {str(cell).casefold() for cell in first}:
        return True

    def numeric(cells: Any) -> bool:
        return bool(Readings.of(np.array(cells, dtype=object), ".,").values)

    numbers = [numeric([cell]) for cell in first]
    columns = [list(column) for _, column in below.items()]
    if not any(numbers) or (not numbers[-1] and numeric(columns[-1][:1])):
        return True
    for cell, is_number, cells in zip(first, numbers, columns, strict=True):
        changes = (
            not is_number
            and cells
            and (
                numeric(cells)
                or (_dated(np.array(cells, object)) and not _dated(np.array([cell], object)))
            )
        )
        if changes and any(entry != "" for entry in cells):
            return True
    row = [
        number(str(cell), ".")
        for cell, is_number in zip(first, numbers, strict=True)
        if is_number and cell != ""
    ]
    if len(row) < 2 or None in row or not np.all(np.array(row) == np.round(np.array(row))):
        return (
            first[0] == ""
            and len(first) > 2
            and len(row) == len(first) - 1
            and not numeric(columns[0])
        )
    steps, start = np.diff(np.array(row)), row[0] or 0
    years = min(row) > 1800 and max(row) < 2200 and (np.all(steps > 0) or np.all(steps < 0))  # type: ignore[type-var,operator]
    return bool(
        years
        or (len(row) > 2 and start in (0, 1) and np.all(steps == 1))
        or (first[0] == "" and "" not in columns[0])
    )
