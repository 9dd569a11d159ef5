"""What reading a file needs to be told, and what it gives."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lintree.data.layouts import Wishes
from lintree.data.naming import Naming
from lintree.data.observations import Observations, without_code
from lintree.data.tables import Table

#: The default limit, in megabytes, on a file's unpacked content and on an array that it declares.
LIMIT = 500.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class Hints:
    """The command line's flags for what a file does not say itself."""

    limit: float = LIMIT
    encoding: str | None = None
    decimal: str | None = None
    header: bool | None = None
    sheet: str | None = None
    layout: str = "auto"
    value: Sequence[str] = ()
    label: Sequence[str] = ()
    drop: Sequence[str] = ()
    dates: str | None = None
    base: int | None = None
    missing: float | None = None

    @property
    def wishes(self) -> Wishes:
        """Those that bear on a table's layout."""
        return Wishes(layout=self.layout, values=self.value, labels=self.label, dates=self.dates)

    def allow(self, size: float, what: object) -> None:
        """Refuse to read or write something of more bytes than the limit."""
        if size > self.limit * 1e6:
            raise ValueError(f"{what} exceeds the size limit of {self.limit:g} MB; raise --limit")

    def allow_slices(self, shape: tuple[int, ...], path: Path) -> None:
        """Refuse a sparse tensor with too many slices: each costs memory, observed or not."""
        self.allow(64 * sum(shape), f"the shape {shape} in {path}")

    def allow_array(self, shape: tuple[int, ...], path: Path) -> None:
        """Refuse a dense array that a file declares, before it is read."""
        self.allow(8 * math.prod(shape), f"the array of shape {shape} in {path}")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Style:
    """How a file was written, so that the output can follow it.

    `table` has the cells that were read. `arrow` puts the filled tensor into the table of a Parquet
    file, and `netcdf` and `workbook` into a copy of such a file. A workbook is `more_than_a_table`
    if it has formulas or other sheets.
    """

    delimiter: str = ","
    decimal: str = "."
    marked: bool = False  # whether a spreadsheet will need a byte-order mark
    value: str = "value"
    base: int = 1
    toolbox: bool = False
    header: bool = True
    wide: bool = False
    sheet: str = "filled"
    hdf5: bool = False
    flat: bool = False  # whether one series came without a second mode
    table: Table | None = None
    arrow: Callable[[np.ndarray], Any] | None = None
    netcdf: Callable[[np.ndarray, Path], None] | None = None
    workbook: Callable[[np.ndarray, BinaryIO], None] | None = None
    more_than_a_table: bool = False


@dataclasses.dataclass(frozen=True)
class Source:
    """A file's observations, its style, and what the user should know of how it was read."""

    observations: Observations
    style: Style = dataclasses.field(default_factory=Style)
    notes: tuple[str, ...] = ()


def numbered(shape: tuple[int, ...], base: int) -> Naming:
    """Label slices by their number in the file."""
    names = tuple(f"mode{mode + base}" for mode in range(len(shape)))
    return Naming(names, tuple(np.arange(base, size + base) for size in shape))


def observations(hints: Hints, naming: Naming, indices: Any, values: np.ndarray) -> Observations:
    """Collect a file's entries, less those that hold its code for a missing value."""
    assert naming.labels is not None
    known = without_code(values, hints.missing)
    return Observations.of_entries(
        list(map(len, naming.labels)), indices, known, naming=naming
    ).noting_repeats()


def dense_observations(hints: Hints, array: np.ndarray, base: int) -> Observations:
    """Collect the entries of a float array."""
    known = without_code(array, hints.missing)
    return Observations.of_array(known, naming=numbered(array.shape, base))
