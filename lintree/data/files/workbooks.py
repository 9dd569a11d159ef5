"""Excel workbooks."""

import contextlib
import dataclasses
import datetime
import io
import itertools
import math
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lintree.base.extras import require
from lintree.base.messages import joined, message_of
from lintree.data.files.cells import trimmed
from lintree.data.files.columns import of_cells
from lintree.data.files.decoding import decoding
from lintree.data.files.source import Hints, Source, Style
from lintree.data.files.tables import whole_frame
from lintree.data.files.workbook_copies import Copy
from lintree.data.naming import Naming, position
from lintree.data.tables import Table

#: The most rows and columns that a sheet can have.
ROWS, COLUMNS = 2**20, 2**14
_TAGS = re.compile(rb"<(?:\w+:)?(f|mergeCell)[ >]")


def read_workbook(path: Path, hints: Hints) -> Source:
    """Read one sheet; a formula counts as the value that was saved with it."""
    openpyxl, pandas = require("openpyxl", "excel"), require("pandas", "excel")
    hints.allow(path.stat().st_size, str(path))
    content = path.read_bytes()  # the file may have changed by the time its copy is written
    with decoding(path):
        members = zipfile.ZipFile(io.BytesIO(content))
    hints.allow(sum(member.file_size for member in members.infolist()), f"{path}, unpacked,")
    # Formulas and merged cells each cost a further reading, so see first if there are any.
    with decoding(path), members:
        tags = {tag for name in members.namelist() for tag in _TAGS.findall(members.read(name))}
    with io.BytesIO(content) as file:
        with decoding(path):
            reader = openpyxl.reader.excel.ExcelReader(file, read_only=True, data_only=True)
            reader.read()
            parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
        sheets = reader.wb.worksheets
        names = [sheet.title for sheet in sheets]
        sheet = sheets[0 if hints.sheet is None else position("--sheet", hints.sheet, names)]
        sheet.reset_dimensions()
        rows, width = [], 0
        for row in _rows(sheet, path):
            rows.append([cell.value for cell in row])
            width = max(width, len(row))
            hints.allow(8 * len(rows) * width, f"the sheet {sheet.title!r} of {path}")
        rows = [row + [None] * (width - len(row)) for row in rows]
        formulas: set[tuple[int, int]] = set()
        if b"f" in tags:
            typed = openpyxl.load_workbook(file, read_only=True)[sheet.title]
            formulas.update(_formulas(sheet, typed, path))
        if b"mergeCell" in tags:
            with decoding(path):
                merged = openpyxl.load_workbook(file, data_only=True)[sheet.title].merged_cells
            _unmerge(rows, sorted(own.bounds for own in merged.ranges))
    note = f"{path} has the sheets {names}; {sheet.title!r} is read, and --sheet takes another"
    notes = [note] * (len(names) > 1 and hints.sheet is None)
    try:
        frame = trimmed(pandas.DataFrame(rows, dtype=object), path)
        source = of_cells(frame, path, hints, Style(sheet=sheet.title))
    except ValueError as error:
        raise ValueError(joined(". ", [message_of(error), *notes])) from None
    style, columns = source.style, (frame.columns + 1).tolist()
    if (table := style.table) is not None and _in_place(table, columns, formulas):
        copy = Copy(content, parts[sheet.title], reader.parser.workbook_part_name, table, columns)
        style = dataclasses.replace(style, workbook=copy.write)
    style = dataclasses.replace(style, more_than_a_table=len(names) > 1 or bool(formulas))
    return Source(source.observations, style, (*notes, *source.notes))


def _in_place(table: Table, columns: list[int], formulas: set[tuple[int, int]]) -> bool:
    """Tell whether no cell moves and no formula is replaced; others may refer to either."""
    shape, count = [len(labels) for labels in table.labels], len(table.values)
    if not table.roles.wide and (
        math.prod(shape) != count
        or (np.ravel_multi_index(table.slots, shape) != range(count)).any()
    ):
        return False
    gaps = (
        (line, columns[k])
        for k, values in zip(table.roles.values, table.values.T, strict=True)
        for line in table.cells[k].index[np.isnan(values)]
    )
    return len(table.cells) == len(columns) and formulas.isdisjoint(gaps)


def _rows(sheet: Any, path: Path) -> Any:
    with decoding(path):
        yield from sheet.iter_rows()


def _formulas(values: Any, formulas: Any, path: Path) -> Iterator[tuple[int, int]]:
    """Yield their places, and refuse one that was never calculated; an empty text is a gap."""
    formulas.reset_dimensions()
    for rows in zip(_rows(values, path), _rows(formulas, path), strict=True):
        for saved, typed in zip(*rows, strict=True):
            if typed.data_type != "f":
                continue
            yield typed.row, typed.column
            if saved.value is None and saved.data_type == "n":
                raise ValueError(
                    f"{path}: the formula in the cell {typed.coordinate} has no saved value; open "
                    "the workbook in a spreadsheet program and save it, or empty the cell"
                )


def _unmerge(rows: list[list[Any]], ranges: list[tuple[int, int, int, int]]) -> None:
    """Repeat a merged label in each of its rows, and join headers that stand above each other."""
    spanning = set()
    for left, top, right, bottom in ranges:
        if top > len(rows) or left > len(rows[0]):
            continue
        if left == right:
            for row in rows[top:bottom]:
                row[left - 1] = rows[top - 1][left - 1]
        # A title begins in the first column, and a header has only headers above it.
        elif left > 1 and top == bottom:
            spanning.add(top - 1)
    depth = next(k for k in itertools.count() if k not in spanning)
    if not 0 < depth < len(rows) - 2:
        return
    for left, top, right, _ in ranges:
        if top <= depth:
            for column in range(left, min(right, len(rows[0]))):
                rows[top - 1][column] = rows[top - 1][left - 1]
    names = [
        " ".join(dict.fromkeys(str(cell) for cell in column if cell is not None))
        for column in zip(*rows[: depth + 1], strict=True)
    ]
    # pandas names the columns of labels in a row of their own, which has no values.
    first = min(left for left, top, *_ in ranges if top <= depth and left > 1) - 1
    below = rows[depth + 1]
    if all(cell is None for cell in below[first:]):
        count = max((k + 1 for k, cell in enumerate(below) if cell is not None), default=1)
        names[:count], depth = below[:count], depth + 1
    rows[: depth + 1] = [[None] * len(names) for _ in range(depth)] + [names]


def write_workbook(file: BinaryIO, array: np.ndarray, naming: Naming, style: Style) -> None:
    """Write every entry, into a copy of the input if that can be. Text stays text."""
    if style.workbook is not None:
        style.workbook(array, file)
        return
    openpyxl, frame = require("openpyxl", "excel"), whole_frame(array, naming, style)
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet(style.sheet)

    def cell(value: Any) -> Any:
        if value is None or value != value or (isinstance(value, str) and not value):
            return None
        if (
            isinstance(value, int | float | datetime.date | datetime.time)
            and not getattr(value, "tzinfo", None)
            and value not in (np.inf, -np.inf)
        ):
            return value
        text = openpyxl.cell.WriteOnlyCell(
            sheet, openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.sub(" ", str(value))
        )
        text.data_type = "s"
        return text

    rows = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
    try:
        for row in itertools.chain([frame.columns] * style.header, rows):
            sheet.append(list(map(cell, row)))
        sheet.close()
    except OSError:
        # The rows go to a temporary file, which would fail again, and aloud, when it is collected.
        with contextlib.suppress(OSError, StopIteration):
            sheet.close()
        raise
    book.save(file)
