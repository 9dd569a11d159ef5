"""The cells of a table, less its title, blank rows and blank columns."""

import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lintree.data.files.numbers import PLAIN_NUMBERS
from lintree.data.labels import key

# By precedence: commas may well occur within the cells of the others.
_DELIMITERS = "\t;|,"
_SNIFFED_ROWS = 200
_FORMULA = re.compile(r"'*(?:[=@]|[+-](?![\d.,]+(?:[eE][+-]?\d+)?$))")


class Cells(NamedTuple):
    """A DataFrame of cells, "" where they are blank, whose index is the line of the file."""

    frame: Any
    delimiter: str


def guarded(label: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return f"'{label}" if _FORMULA.match(label) else label


def unguarded(cell: str) -> str:
    """Undo `guarded`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def read_cells(content: str, path: Path) -> Cells:
    """Split a delimited text."""
    import pandas

    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', content):
        delimiter, content = declared[1], "\n" + content[declared.end() :]
    else:
        delimiter = _sniffed(content, path)
    if delimiter == " ":
        content = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", content).replace("\t", " ")
    head, raw = content[:1_000_000], content.encode()
    del content
    lines, mark = io.BytesIO(raw), itertools.repeat(delimiter.encode())
    width = 1 + max(map(bytes.count, lines, mark), default=0)
    try:
        frame = pandas.read_csv(
            io.BytesIO(raw),
            sep=delimiter,
            header=None,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except (pandas.errors.ParserError, pandas.errors.EmptyDataError) as error:
        cause = str(error).rpartition("error: ")[2].strip()
        raise ValueError(f"{path} has a stray or unclosed quote ({cause}); correct it") from None
    del lines, raw
    frame = trimmed(frame, path)
    first = int(frame.index[0])
    line = next(itertools.islice(io.StringIO(head), first - 1, None), "")
    allowed = len(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), ()))
    beyond = (frame.loc[:, frame.columns >= allowed] != "").any(axis=1)
    if beyond.any() and line.count('"') % 2 == 0:
        if beyond.iloc[1:].all() and frame.columns[-1] == allowed and delimiter in " \t":
            frame.iloc[0] = ["", *frame.iloc[0, :-1]]  # R writes no header over the row names
        else:
            raise ValueError(
                f"{path}, line {beyond.idxmax()} has more cells than line {first}; "
                f"put quotes around a cell that holds {delimiter!r}"
            )
    return Cells(frame, delimiter)


def trimmed(frame: Any, path: Path) -> Any:
    """Tidy the cells of a DataFrame whose rows are lines, and cut what surrounds the table."""
    for name in frame.columns:
        frame[name] = _tidy(frame[name])
    frame.index = (frame.index + 1).rename(f"{path}, line")
    filled = np.sum([column.to_numpy() != "" for _, column in frame.items()], axis=0, dtype=int)
    if not np.any(filled):
        raise ValueError(f"{path} is no table: it is empty")
    # A title has one cell, or far fewer than the rows of the table.
    usual = Counter(filled[filled > 0][:_SNIFFED_ROWS].tolist()).most_common(1)[0][0]
    lone = filled.max() == 1
    start = int(np.argmax(filled >= (1 if lone else max(2, min(usual - 1, usual // 2 + 1)))))
    if lone:
        # In a single column, a blank line is a gap.
        frame = frame.iloc[start : np.flatnonzero(filled)[-1] + 1]
    elif start or not filled.all():
        frame = frame[(filled > 0) & (np.arange(len(filled)) >= start)]
    return frame[[name for name, column in frame.items() if (column.to_numpy() != "").any()]]


def _tidy(cells: Any) -> Any:
    """Strip text, and spell alike what looks alike."""
    import pandas

    values = cells.to_numpy()
    with contextlib.suppress(TypeError):
        # Plain numbers hardly repeat, and are tidy.
        if (
            all(
                PLAIN_NUMBERS.fullmatch("".join(values[k : k + 2**16]))
                for k in range(_SNIFFED_ROWS, len(values), 2**16)
            )
            and len(values) > _SNIFFED_ROWS
        ):
            return pandas.concat([_tidy(cells.iloc[:_SNIFFED_ROWS]), cells.iloc[_SNIFFED_ROWS:]])
    (codes, distinct), typed = pandas.factorize(values), dict[str, str]()
    tidy = [
        typed.setdefault(key(text := unguarded(cell.strip())), text)
        if isinstance(cell, str)
        else cell
        for cell in distinct
    ]
    return pandas.Series(np.array([*tidy, ""], dtype=object)[codes], cells.index, dtype=object)


def _sniffed(content: str, path: Path) -> str:
    scores = {}
    for delimiter in _DELIMITERS + " " * (".txt" in path.name.lower()):
        reader = csv.reader(
            io.StringIO(content[:100_000]), delimiter=delimiter, skipinitialspace=True
        )
        try:
            widths = [len(row) for row in itertools.islice(reader, _SNIFFED_ROWS) if any(row)]
        except csv.Error:
            widths = []
        scores[delimiter] = sum(width >= 2 for width in widths)
    best = max(scores.values())
    return next(d for d in scores if scores[d] >= 0.75 * best) if best else ","
