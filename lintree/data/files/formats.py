"""Choose the format by the extension."""

import contextlib
import dataclasses
import gzip
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple, cast

import numpy as np

from lintree.base import archive
from lintree.base.extras import require
from lintree.data.files import arrays, coordinates, netcdf, parquet, tables, workbooks
from lintree.data.files.source import Hints, Source, Style
from lintree.data.naming import Naming


class _Format(NamedTuple):
    read: Callable[[Path, Hints], Source]
    write: Callable[[BinaryIO, np.ndarray, Naming, Style], None]
    text: bool
    keeps_labels: bool
    needs: str = ""  # a package, and the extra that brings it


_TABLE = _Format(tables.read_table, tables.write_table, True, True)
_MARKET = _Format(coordinates.read_matrix_market, coordinates.write_matrix_market, True, False)
_FORMATS = {
    ".csv": _TABLE,
    ".tsv": _TABLE,
    ".txt": _TABLE,
    ".xlsx": _Format(
        workbooks.read_workbook, workbooks.write_workbook, False, True, "openpyxl excel"
    ),
    ".parquet": _Format(
        parquet.read_parquet, parquet.write_parquet, False, True, "pyarrow parquet"
    ),
    ".nc": _Format(netcdf.read_netcdf, netcdf.write_netcdf, False, True, "netCDF4 netcdf"),
    ".tns": _Format(coordinates.read_tns, coordinates.write_tns, True, False),
    ".mtx": _MARKET,
    ".ttx": _MARKET,
    ".npy": _Format(arrays.read_npy, arrays.write_npy, False, False),
    ".npz": _Format(arrays.read_npz, arrays.write_npz, False, True),
    ".mat": _Format(arrays.read_mat, arrays.write_mat, False, True),
}


def extension(path: Path) -> str:
    """Return the extension that names the format, refusing one that is unknown."""
    name = path.name.lower()
    suffix = Path(name.removesuffix(".gz")).suffix
    if suffix not in _FORMATS or (name.endswith(".gz") and not _FORMATS[suffix].text):
        raise ValueError(
            f"{path} has no known extension; use one of {', '.join(_FORMATS)}, "
            "with .gz after it for a text format if you like"
        )
    return suffix


def read(path: Path, hints: Hints) -> Source:
    """Read observations."""
    reader = _FORMATS[extension(path)].read
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    return reader(path, hints)


def check_output(path: Path, source: Source, hints: Hints) -> list[str]:
    """Refuse an output that cannot be written, before the run; return notes on what it omits."""
    suffix, shape, naming = extension(path), source.observations.shape, source.observations.naming
    if suffix == ".mtx" and len(shape) != 2:
        raise ValueError(
            f"{path} would hold a matrix, but the data have {len(shape)} modes; use .ttx"
        )
    if _FORMATS[suffix].needs:
        require(*_FORMATS[suffix].needs.split())
    rows = shape[0] if source.style.wide else math.prod(shape)
    if suffix == ".xlsx" and (
        rows >= workbooks.ROWS or (source.style.wide and shape[1] >= workbooks.COLUMNS)
    ):
        raise ValueError(f"{path} would exceed the size of a sheet; write .csv or .parquet")
    entry = 20 + 4 * len(shape) if _FORMATS[suffix].text else 8
    what = f"{path}, with all entries of the shape {shape} (--model saves them compactly),"
    hints.allow(entry * math.prod(shape), what)
    if suffix == ".xlsx" and source.style.more_than_a_table and source.style.workbook is None:
        return [
            f"{path} will hold the filled table alone, without formulas or other sheets: its cells "
            "move, or a gap holds a formula"
        ]
    if _FORMATS[suffix].keeps_labels or not naming.labels or naming.labels[0].dtype.kind != "U":
        return []
    order = "; ".join(naming.slices(mode, np.arange(size)) for mode, size in enumerate(shape))
    return [f"{path} cannot hold labels, as .csv, .npz and .mat can; its order is {order}"]


@contextlib.contextmanager
def writing(path: Path, style: Style) -> Iterator[tuple[BinaryIO, Style]]:
    """Yield a file that appears once it is whole, and the style adapted to its extension."""
    if extension(path) == ".tsv":
        style = dataclasses.replace(style, delimiter="\t")
    elif style.delimiter in "\t " and extension(path) == ".csv":
        style = dataclasses.replace(style, delimiter="," if style.decimal == "." else ";")
    with archive.atomic(path) as file:
        if path.suffix.lower() == ".gz":
            with gzip.GzipFile("", "wb", 6, file) as packed:
                yield cast(BinaryIO, packed), style
        else:
            yield file, style


def write(path: Path, array: np.ndarray, naming: Naming, style: Style) -> None:
    """Write every entry."""
    with writing(path, style) as (file, adapted):
        _FORMATS[extension(path)].write(file, array, naming, adapted)
