"""The cells of a delimited text file, less its title, blank rows and blank columns."""

import csv
import io
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

# By precedence: commas may well occur within the cells of the others.
_DELIMITERS = "\t;|,"
_SNIFFED_ROWS = 200
_FORMULA = re.compile(r"'*(?:[=@]|[+-](?![\d.,]+(?:[eE][+-]?\d+)?$))")


class Cells(NamedTuple):
    """Rows of equal length, and the line of the file on which each ends."""

    rows: list[list[str]]
    lines: list[int]
    delimiter: str


def guarded(label: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return f"'{label}" if _FORMULA.match(label) else label


def unguarded(cell: str) -> str:
    """Undo `guarded`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def key(label: object) -> str:
    """Return what two labels that look the same have in common."""
    return " ".join(unicodedata.normalize("NFC", str(label)).split())


def read_cells(content: str, path: Path, least: int) -> Cells:
    """Split a table of at least `least` columns."""
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', content):
        delimiter, content = declared[1], "\n" + content[declared.end() :]
    else:
        delimiter = _sniffed(content, least)
    try:
        numbered = list(_rows(content, delimiter, strict=True))
    except csv.Error as error:
        raise ValueError(f"{path} has a stray or unclosed quote ({error}); correct it") from None
    # A title has fewer cells than the table, even one whose value is unknown.
    filled = [sum(map(bool, row)) for _, row in numbered]
    usual = Counter(filled).most_common(1)[0][0] if filled else 0
    if max(filled, default=0) < least:
        raise ValueError(
            f"{path} is no table of {least} or more columns between commas, semicolons or tabs"
        )
    numbered = numbered[next(k for k, n in enumerate(filled) if n >= max(2, usual - 1)) :]
    width = max(len(row) for _, row in numbered)
    rows = [row + [""] * (width - len(row)) for _, row in numbered]
    used = [any(column) for column in zip(*rows, strict=True)]
    if not all(used):
        rows = [list(itertools.compress(row, used)) for row in rows]
    for (line, _), row in zip(numbered, rows, strict=True):
        if row[-1] and len(numbered[0][1]) < len(used) - used[::-1].index(True):
            raise ValueError(
                f"{path}, line {line} has more cells than line {numbered[0][0]}; "
                f"put quotes around a cell that holds {delimiter!r}"
            )
    return Cells(rows, [line for line, _ in numbered], delimiter)


def _rows(content: str, delimiter: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    options = {"delimiter": delimiter, "skipinitialspace": True, "strict": strict}
    reader = csv.reader(io.StringIO(content), **options)  # type: ignore[arg-type]
    for row in reader:
        if any(cells := [cell.strip() for cell in row]):
            yield reader.line_num, cells


def _sniffed(content: str, least: int) -> str:
    scores = {}
    for delimiter in _DELIMITERS:
        head = itertools.islice(_rows(content[:100_000], delimiter, strict=False), _SNIFFED_ROWS)
        scores[delimiter] = sum(len(row) >= least for _, row in head)
    return next(d for d in _DELIMITERS if scores[d] >= 0.75 * max(scores.values()))
