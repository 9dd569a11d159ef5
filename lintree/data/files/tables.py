"""Delimited text: CSV, TSV and plain text."""

import csv
import io
import itertools
from collections.abc import Container
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lintree.data.files.cells import guarded, read_cells
from lintree.data.files.columns import of_cells
from lintree.data.files.numbers import number, spelling
from lintree.data.files.source import Hints, Source, Style, numbered
from lintree.data.files.text import read_text
from lintree.data.labels import key
from lintree.data.naming import Naming, spelled

_ROWS_AT_ONCE = 2**16


def read_table(path: Path, hints: Hints) -> Source:
    """Read observations."""
    content, plain, notes = read_text(path, hints)
    frame, delimiter = read_cells(content, path)
    del content
    source = of_cells(frame, path, hints, Style(delimiter=delimiter, marked=not plain))
    return Source(source.observations, source.style, (*notes, *source.notes))


def read_points(
    path: Path, naming: Naming, shape: tuple[int, ...], hints: Hints
) -> tuple[np.ndarray, Naming, Style]:
    """Read rows of labels, and return their positions in a model."""
    naming = naming if naming.labels else numbered(shape, hints.base or 0)
    assert naming.names is not None
    assert naming.labels is not None
    text = read_text(path, hints)
    frame, delimiter = read_cells(text.content, path)
    rows, lines, mark = frame.to_numpy(), frame.index, hints.decimal or "."
    first, columns = [key(cell).casefold() for cell in rows[0]], list(range(len(shape)))
    if all(key(name).casefold() in first for name in naming.names):
        columns = [first.index(key(name).casefold()) for name in naming.names]
        rows, lines = rows[1:], lines[1:]
    elif len(first) != len(shape):
        raise ValueError(f"{path} has {len(first)} columns; it needs those of {list(naming.names)}")
    indices = np.empty((len(rows), len(shape)), dtype=np.intp)
    for mode, (column, labels) in enumerate(zip(columns, naming.labels, strict=True)):
        position: dict[Any, int] = {key(label): k for k, label in enumerate(spelled(labels))}
        if labels.dtype.kind in "iuf":
            position |= {float(label): k for k, label in enumerate(labels)}
        for k, row in enumerate(rows):
            cell = key(row[column])
            indices[k, mode] = position.get(cell, position.get(number(cell, mark), -1))
            if indices[k, mode] < 0:
                raise ValueError(
                    f"{path}, line {lines[k]}: the model has no {cell!r}; it knows "
                    f"{naming.slices(mode, np.arange(len(labels)))}"
                )
    return indices, naming, Style(delimiter=delimiter, decimal=mark, marked=not text.plain)


def long_frame(naming: Naming, indices: np.ndarray, columns: dict[str, np.ndarray]) -> Any:
    """Return a DataFrame with the labels of some positions, and further columns."""
    import pandas

    assert naming.names is not None
    assert naming.labels is not None
    pairs = zip(naming.labels, indices.T, strict=True)
    cells = [*(labels[positions] for labels, positions in pairs), *columns.values()]
    frame = pandas.DataFrame(dict(enumerate(cells)))
    return frame.set_axis([*naming.names, *columns], axis=1)


def whole_frame(array: np.ndarray, naming: Naming, style: Style) -> Any:
    """Return every entry: in the input's layout if that was a table, and else in long form."""
    if style.table is not None:
        frame = style.table.frame(array)
        return frame.set_axis([style.table.names[k] for k in frame.columns], axis=1)
    indices = np.indices(array.shape).reshape(array.ndim, -1).T
    return long_frame(naming, indices, {style.value: array.ravel()})


def write_frame(file: BinaryIO, frame: Any, style: Style, typed: Container[int] = ()) -> None:
    """Write labels in quotes, and numbers without; the `typed` columns hold those as text."""
    spelt = spelling("", style.decimal)

    def quoted(label: object) -> str:
        # In quotes, a label such as 007 is imported as text.
        line = io.StringIO()
        csv.writer(line, quoting=csv.QUOTE_ALL, lineterminator="").writerow([guarded(str(label))])
        return line.getvalue()

    def text(k: int, cells: Any) -> list[str]:
        if k in typed or cells.dtype == np.float64:
            numbers = cells.tolist() if k in typed else map(spelt, cells.tolist())
            return [f'"{digits}"' if style.delimiter in digits else digits for digits in numbers]
        codes, distinct = cells.factorize()
        return np.array([*map(quoted, spelled(np.asarray(distinct))), ""], object)[codes].tolist()

    join = style.delimiter.join
    file.write(
        ("\ufeff" * style.marked + f"{join(map(quoted, frame.columns))}\n" * style.header).encode()
    )
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        part = frame.iloc[start : start + _ROWS_AT_ONCE]
        columns = (text(k, cells) for k, (_, cells) in enumerate(part.items()))
        lines = map(join, zip(*columns, strict=True))
        file.write("\n".join(itertools.chain(lines, [""])).encode())


def write_table(file: BinaryIO, array: np.ndarray, naming: Naming, style: Style) -> None:
    """Write every entry; a table's observed numbers stay as they were typed."""
    frame, typed = whole_frame(array, naming, style), set()
    if (table := style.table) is not None:
        for k, (values, kept) in table.numbers(array).items():
            cells = np.empty(len(values), object)
            cells[kept] = given = [str(cell) for cell in table.column(k)[kept]]
            spelt = spelling(given[0] if given else "", style.decimal)
            cells[~kept] = list(map(spelt, values[~kept].tolist()))
            frame.isetitem(place := list(table.cells).index(k), cells)
            typed.add(place)
    write_frame(file, frame, style, typed)
