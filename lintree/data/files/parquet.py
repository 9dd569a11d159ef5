"""Parquet tables."""

import dataclasses
import functools
from pathlib import Path
from typing import BinaryIO

import numpy as np

from lintree.base.extras import require
from lintree.data.arrow import like_arrow
from lintree.data.files.columns import of_columns
from lintree.data.files.decoding import decoding
from lintree.data.files.source import Hints, Source, Style
from lintree.data.files.tables import whole_frame
from lintree.data.frames import column_of
from lintree.data.naming import Naming


def read_parquet(path: Path, hints: Hints) -> Source:
    """Read a table. An index that pandas stored becomes its first columns."""
    parquet = require("pyarrow.parquet", "parquet")
    with decoding(path):
        facts = parquet.read_metadata(path)
        size = sum(facts.row_group(k).total_byte_size for k in range(facts.num_row_groups))
    hints.allow(max(size, 8 * facts.num_rows * facts.num_columns), f"{path}, unpacked,")
    with decoding(path):
        stored = parquet.read_table(path)
        frame = stored.to_pandas(integer_object_nulls=True)
    index, notes = frame.index, stored.schema.pandas_metadata or {}
    # A range has no column of its own.
    levels = [
        stored.schema.get_field_index(level) if isinstance(level, str) else -1
        for level in notes.get("index_columns", ())
    ]
    fields = [k for k in range(stored.num_columns) if k not in levels]
    if any(index.names) or index.dtype.kind not in "iu":
        frame, fields = frame.reset_index(allow_duplicates=True), levels + fields
    columns = [column_of(name, cells.reset_index(drop=True)) for name, cells in frame.items()]
    source = of_columns(columns, path, hints, Style())
    table, places = source.style.table, dict(zip(frame.columns, fields, strict=False))
    assert table is not None
    if len(places) < len(columns) or (-1 in fields and not table.roles.wide):
        return source
    unread = [k for k in levels if k >= 0 and k not in fields and table.roles.wide]
    own = [places[name] for name in table.names]
    arrow = functools.partial(like_arrow, stored, own, table, unread=unread)
    return dataclasses.replace(source, style=dataclasses.replace(source.style, arrow=arrow))


def write_parquet(file: BinaryIO, array: np.ndarray, naming: Naming, style: Style) -> None:
    """Write every entry, with the input's schema if it had one."""
    parquet = require("pyarrow.parquet", "parquet")
    if style.arrow is not None:
        parquet.write_table(style.arrow(array), file)
        return
    frame = whole_frame(array, naming, style).rename(columns=str)
    if not frame.columns.is_unique:
        raise ValueError("Parquet needs distinct names of the columns; write another format")
    # A column of a workbook may mix text with numbers or dates.
    mixed = [
        n
        for n, column in frame.items()
        if column.dtype == object and column.dropna().map(type).nunique() > 1
    ]
    frame.astype(dict.fromkeys(mixed, str)).to_parquet(file, index=False)
