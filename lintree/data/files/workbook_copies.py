"""Write the fills into a copy of a workbook, whose other bytes stay as they are.

openpyxl would save a formula without its value, and lose charts and pictures.
"""

import collections
import io
import math
import re
import zipfile
from collections.abc import Iterator, Sequence
from typing import BinaryIO, NamedTuple

import numpy as np

from lintree.base.extras import require
from lintree.data.tables import Table

_DATA = re.compile(r"(<(\w+:|)sheetData>)(.*)(</\2sheetData>)", re.S)
_SAMPLED_ROWS = 1000


class Copy(NamedTuple):
    """A `table` in a workbook: the members of its `sheet` and `book`, and its `columns` from 1."""

    content: bytes
    sheet: str
    book: str
    table: Table
    columns: Sequence[int]

    def write(self, array: np.ndarray, file: BinaryIO) -> None:
        """Write the workbook with the values of the filled tensor in its gaps."""
        fills: dict[int, dict[int, float]] = collections.defaultdict(dict)
        for k, (values, kept) in self.table.numbers(array).items():
            lines = self.table.cells[k].index[~kept]
            for line, value in zip(lines, values[~kept].tolist(), strict=True):
                fills[line][self.columns[k]] = value
        with (
            zipfile.ZipFile(io.BytesIO(self.content)) as source,
            zipfile.ZipFile(file, "w") as copy,
        ):
            for member in source.infolist():
                content = source.read(member)
                if member.filename == self.sheet:
                    content = _filled(content.decode(), fills).encode()
                elif member.filename == self.book:
                    # Formulas that read a gap are out of date.
                    content = re.sub(rb'\sfullCalcOnLoad="\w+"', b"", content)
                    content = re.sub(rb"<(\w+:)?calcPr\b", rb'\g<0> fullCalcOnLoad="1"', content)
                copy.writestr(member, content)


def _filled(sheet: str, fills: dict[int, dict[int, float]]) -> str:
    return _DATA.sub(lambda data: _rows(data, fills, sheet[: data.start()]), sheet)


def _attribute(name: str, attributes: str) -> str | None:
    found = re.search(rf"""\s{name}=["'](\w+)["']""", attributes)
    return found[1] if found else None


def _column_style(head: str, column: int) -> str | None:
    """Return the style that the `head` of a sheet gives to a whole column."""
    for own in re.findall(r"<(?:\w+:)?col(\s[^>]*)>", head):
        if int(_attribute("min", own) or 0) <= column <= int(_attribute("max", own) or 0):
            return _attribute("style", own)
    return None


def _elements(xml: str, tag: str) -> Iterator[tuple[int, tuple[str, str]]]:
    """Yield the number, which may be implied, and the other attributes and content of each."""
    number, column = 0, require("openpyxl.utils", "excel").column_index_from_string
    for attributes, content in re.findall(rf"<{tag}\b([^>]*?)(?:/>|>(.*?)</{tag}>)", xml, re.S):
        number += 1
        if place := re.search(r"""\sr=["']([A-Z]*)(\d+)["']""", attributes):
            number = column(place[1]) if place[1] else int(place[2])
        yield number, (re.sub(r"""\s(r|spans)=["'].*?["']""", "", attributes), content)


def _usual_styles(rows: list[str], tag: str) -> dict[int, str | None]:
    """Return the commonest style of the numbers in each column, from a sample of the rows."""
    counts = collections.Counter(
        (column, _attribute("s", attributes))
        for row in rows[:: 1 + len(rows) // _SAMPLED_ROWS]
        for column, (attributes, content) in _elements(row, tag)
        if content and _attribute("t", attributes) in (None, "n")
    )
    return dict(key for key, _ in reversed(counts.most_common()))


def _rows(data: re.Match[str], fills: dict[int, dict[int, float]], head: str) -> str:
    """Return a sheet's data with some numbers, by line and column; each keeps its cell's style.

    An absent cell gets that of its row, or else of its column's numbers, or else of its column.
    """
    opening, prefix, xml, closing = data.groups()
    row, cell, number = (prefix + tag for tag in ("row", "c", "v"))
    letters, parts = require("openpyxl.utils", "excel").get_column_letter, [opening]
    rows = dict.fromkeys(fills, ("", "")) | dict(_elements(xml, row))
    gappy = {column for own in fills.values() for column in own}
    usual = _usual_styles([content for _, content in rows.values()], cell)
    styles = {column: usual.get(column) or _column_style(head, column) for column in gappy}
    for line, (attributes, content) in sorted(rows.items()):
        if line in fills:
            styled = _attribute("customFormat", attributes) in ("1", "true")
            of_the_row = _attribute("s", attributes) if styled else None
            cells = dict(_elements(content, cell))
            for column, value in fills[line].items():
                style = of_the_row or styles[column]
                if column in cells:
                    style = _attribute("s", cells[column][0])
                cells[column] = (
                    f' s="{style}"' * bool(style),
                    f"<{number}>{value!r}</{number}>" * math.isfinite(value),
                )
            content = "".join(
                f'<{cell} r="{letters(column)}{line}"{others}>{inner}</{cell}>'
                for column, (others, inner) in sorted(cells.items())
            )
        parts.append(f'<{row} r="{line}"{attributes}>{content}</{row}>')
    return "".join([*parts, closing])
