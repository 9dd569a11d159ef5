"""Parquet tables."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from lintree.base.extras import require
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
        frame = parquet.read_table(path).to_pandas()
    index = frame.index
    if any(index.names) or index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)
    columns = [column_of(name, cells.reset_index(drop=True)) for name, cells in frame.items()]
    return of_columns(columns, path, hints, Style())


def write_parquet(file: BinaryIO, array: np.ndarray, naming: Naming, style: Style) -> None:
    """Write every entry."""
    require("pyarrow", "parquet")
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
