"""CSV and TSV in long form: a column of labels for each mode, and one of values."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lintree.inputs.naming import Naming, spelled
from lintree.io.cells import Cells, guarded, key, read_cells, unguarded
from lintree.io.numbers import number, parse_column
from lintree.io.source import Hints, Source, Style, numbered, observations
from lintree.io.text import read_text

_ISO_DATE = re.compile(r"\d{4}[-/]\d\d([-/]\d\d.*)?")
# From this many rows on, a column in which no label repeats is no mode.
_ROWS_TO_REPEAT = 10


def read_table(path: Path, hints: Hints) -> Source:
    """Read observations."""
    text = read_text(path, hints)
    cells = read_cells(text.content, path, least=3)
    header, value, cells = _header(cells, hints.value, path)
    columns = list(zip(*cells.rows, strict=True))

    def where(row: int) -> str:
        return f"{path}, line {cells.lines[row]}"

    trusted = cells.delimiter != ";"
    values, mark = parse_column(columns[value], hints.decimal or ".,", trusted, where)
    names, labels, codes = [], [], []
    for position, (name, column) in enumerate(zip(header, columns, strict=True)):
        if position == value:
            continue
        if "" in column:
            raise ValueError(
                f"{where(column.index(''))} has no label in the column {name!r}; fill it in or "
                "remove the row. The table must be in long form, with one value a row"
            )
        own, code = _labelled(column, mark)
        if len(own) == len(column) and position == 0 and not name:
            continue  # the row numbers that pandas and R write
        if len(own) == len(column) >= _ROWS_TO_REPEAT:
            raise ValueError(
                f"{path}: no label repeats in the column {name!r}; remove it. The table must be "
                "in long form: a column of labels for each mode, and one of values"
            )
        names.append(name or f"column{position + 1}")
        labels.append(own)
        codes.append(code)
    naming = Naming(tuple(names), tuple(labels))
    style = Style(
        delimiter=cells.delimiter,
        decimal=mark,
        marked=not text.plain,
        value=header[value] or "value",
    )
    return Source(observations(hints, naming, np.column_stack(codes), values), style, text.notes)


def _header(cells: Cells, value: str | None, path: Path) -> tuple[list[str], int, Cells]:
    """Return the columns' names, the position of the values, and the rows below the header."""
    first = [unguarded(cell) for cell in cells.rows[0]]
    position = len(first) - 1
    if value in first:
        position = first.index(value)
    elif value is not None and value.isdecimal() and 1 <= int(value) <= len(first):
        position = int(value) - 1
    elif value is not None:
        raise ValueError(
            f"{path} has no column {value!r}; give --value one of {first}, or a number"
        )
    if value not in first and any(number(first[position], mark) is not None for mark in ".,"):
        return [f"column{k + 1}" for k in range(len(first))], position, cells
    if len(cells.rows) == 1:
        raise ValueError(f"{path} has a header but no observations")
    return first, position, Cells(cells.rows[1:], cells.lines[1:], cells.delimiter)


def _labelled(column: Sequence[str], mark: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels as first typed, and each row's position among them.

    Numbers and ISO dates are put in ascending order, other labels left as they first appear.
    """
    keys = {cell: key(unguarded(cell)) for cell in dict.fromkeys(column)}
    typed: dict[str, str] = {}
    for cell, common in keys.items():
        typed.setdefault(common, unguarded(cell))
    order: list[Any] = list(typed)
    sizes = np.array([number(label, mark) for label in order], dtype=float)
    if not np.isnan(sizes).any():
        order = [order[k] for k in np.argsort(sizes, kind="stable")]
    elif all(map(_ISO_DATE.fullmatch, order)):
        order.sort()
    position = {common: k for k, common in enumerate(order)}
    return np.array([typed[k] for k in order]), np.array([position[keys[cell]] for cell in column])


def read_points(
    path: Path, naming: Naming, shape: tuple[int, ...], hints: Hints
) -> tuple[np.ndarray, Naming, Style]:
    """Read rows of labels, and return their positions in a model."""
    naming = naming if naming.labels else numbered(shape, hints.base or 0)
    assert naming.names is not None
    assert naming.labels is not None
    text = read_text(path, hints)
    rows, lines, delimiter = read_cells(text.content, path, least=2)
    first, columns = [key(unguarded(cell)) for cell in rows[0]], list(range(len(shape)))
    if all(key(name) in first for name in naming.names):
        columns, rows, lines = (
            [first.index(key(name)) for name in naming.names],
            rows[1:],
            lines[1:],
        )
    elif len(first) != len(shape):
        raise ValueError(f"{path} has {len(first)} columns; it needs those of {list(naming.names)}")
    indices = np.empty((len(rows), len(shape)), dtype=np.intp)
    for mode, (column, labels) in enumerate(zip(columns, naming.labels, strict=True)):
        position: dict[Any, int] = {key(label): k for k, label in enumerate(spelled(labels))}
        if labels.dtype.kind in "iuf":
            position |= {float(label): k for k, label in enumerate(labels)}
        for k, row in enumerate(rows):
            cell = key(unguarded(row[column]))
            indices[k, mode] = position.get(cell, position.get(number(cell, "."), -1))
            if indices[k, mode] < 0:
                raise ValueError(
                    f"{path}, line {lines[k]}: the model has no {cell!r}; it knows "
                    f"{naming.slices(mode, np.arange(len(labels)))}"
                )
    return (
        indices,
        naming,
        Style(delimiter=delimiter, decimal=hints.decimal or ".", marked=not text.plain),
    )


def write_rows(
    file: BinaryIO,
    naming: Naming,
    positions: Iterable[Iterable[int]],
    columns: dict[str, Any],
    style: Style,
) -> None:
    """Write a header and one row for each position."""
    assert naming.names is not None
    assert naming.labels is not None

    def cell(label: object) -> str:
        # In quotes, a label such as 007 is imported as text.
        line = io.StringIO()
        csv.writer(line, quoting=csv.QUOTE_ALL, lineterminator="").writerow([guarded(str(label))])
        return line.getvalue()

    def written(value: float) -> str:
        digits = repr(float(value)).replace(".", style.decimal)
        return f'"{digits}"' if style.delimiter in digits else digits

    labels, join = (
        [[cell(label) for label in spelled(own)] for own in naming.labels],
        style.delimiter.join,
    )
    header = "\ufeff" * style.marked + join(map(cell, (*naming.names, *columns)))
    body = (
        join([*map(list.__getitem__, labels, position), *map(written, values)])
        for position, *values in zip(positions, *columns.values(), strict=True)
    )
    file.writelines(f"{line}\n".encode() for line in itertools.chain([header], body))


def write_table(file: BinaryIO, array: np.ndarray, naming: Naming, style: Style) -> None:
    """Write every entry."""
    write_rows(file, naming, np.ndindex(array.shape), {style.value: array.flat}, style)
