"""Excel workbooks."""

import datetime
import itertools
import warnings
import zipfile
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
from lintree.data.naming import Naming, position

#: The most rows and columns that a sheet can have.
ROWS, COLUMNS = 2**20, 2**14


def read_workbook(path: Path, hints: Hints) -> Source:
    """Read one sheet; a formula counts as the value that was saved with it."""
    openpyxl, pandas = require("openpyxl", "excel"), require("pandas", "excel")
    with decoding(path), zipfile.ZipFile(path) as members:
        size = sum(member.file_size for member in members.infolist())
    hints.allow(size, f"{path}, unpacked,")
    # Its warnings are of styles and extensions, none of which matter here.
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        with decoding(path):
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
        names = [sheet.title for sheet in sheets]
        sheet = sheets[0 if hints.sheet is None else position("--sheet", hints.sheet, names)]
        sheet.reset_dimensions()
        rows, width = [], 0
        for row in _rows(sheet, path):
            rows.append(row)
            width = max(width, len(row))
            hints.allow(8 * len(rows) * width, f"the sheet {sheet.title!r} of {path}")
    note = f"{path} has the sheets {names}; {sheet.title!r} is read, and --sheet takes another"
    notes = [note] * (len(names) > 1 and hints.sheet is None)
    try:
        frame = trimmed(pandas.DataFrame(rows, dtype=object), path)
        source = of_cells(frame, path, hints, Style(sheet=sheet.title))
    except ValueError as error:
        raise ValueError(joined(". ", [message_of(error), *notes])) from None
    return Source(source.observations, source.style, (*notes, *source.notes))


def _rows(sheet: Any, path: Path) -> Any:
    with decoding(path):
        yield from sheet.iter_rows(values_only=True)


def write_workbook(file: BinaryIO, array: np.ndarray, naming: Naming, style: Style) -> None:
    """Write every entry. Text stays text, whatever it looks like."""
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
    for row in itertools.chain([frame.columns] * style.header, rows):
        sheet.append(list(map(cell, row)))
    book.save(file)
