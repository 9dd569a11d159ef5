"""A column of a table, and how the cells of several go together."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

#: Random rows would repeat about so many times, so it is no chance if none does.
EXPECTED_REPEATS = 10
#: The share of all combinations of labels that is a grid.
FULL = 0.5


@dataclasses.dataclass(frozen=True)
class Column:
    """A pandas Series of `cells`, and their `numbers` if all are numbers or unknown.

    Attributes
    ----------
    fault
        Why the cells are no values, for when they should be; `nearly` says that most of them are.
    passive
        Whether it only numbers or names the rows, as an index does.
    coded
        Whether its numbers are labels, as 007, truth values and long serial numbers are.
    """

    name: Any
    cells: Any
    numbers: np.ndarray | None
    fault: Exception | None = None
    nearly: bool = False
    passive: bool = False
    coded: bool = False

    @functools.cached_property
    def codes(self) -> np.ndarray:
        """A number for each distinct cell."""
        import pandas

        # Numbers are quicker to compare than their text, but 007 is not 7.
        cells = self.cells if self.numbers is None or self.coded else self.numbers
        return pandas.factorize(
            self.cells.map(repr) if self.nested else cells, use_na_sentinel=False
        )[0]

    @functools.cached_property
    def nested(self) -> bool:
        """Whether it holds lists or records, which can only be carried along."""
        if self.numbers is not None or self.cells.dtype.kind != "O":
            return False
        return any(
            isinstance(cell, list | dict | np.ndarray) for cell in self.cells.dropna().head(1)
        )

    @functools.cached_property
    def levels(self) -> int:
        """The number of distinct cells."""
        return int(self.codes.max(initial=0)) + 1

    @functools.cached_property
    def blank(self) -> np.ndarray:
        """Which cells are empty or unknown."""
        if self.numbers is not None:
            return np.isnan(self.numbers)
        blank = self.cells.isna().to_numpy()
        return (
            # As objects, since Arrow compares no text with times or bytes.
            blank | self.cells.astype(object).isin([""]).to_numpy(bool)
            if self.cells.dtype.kind in "OU" and not self.nested
            else blank
        )

    @property
    def gaps(self) -> bool:
        """Whether it holds numbers, of which some are unknown."""
        return self.numbers is not None and bool(np.isnan(self.numbers).any())

    @property
    def measured(self) -> bool:
        """Whether it holds fractions that hardly repeat, as no labels do."""
        if self.numbers is None or not np.any(np.abs(self.numbers - np.round(self.numbers)) > 0):
            return False
        return self.levels > max(len(self.cells) / 2, 2)

    @property
    def counts(self) -> bool:
        """Whether it rises from row to row, by whole or even steps, as row numbers do."""
        if (
            self.numbers is None
            or len(self.numbers) < 3
            or not (steps := np.diff(self.numbers)).min() > 0
        ):
            return False
        return bool(np.all(steps == np.round(steps)) or np.ptp(steps) < 1e-6 * steps[0])


def serial(numbers: np.ndarray) -> bool:
    """Tell whether whole numbers have more digits than a float keeps, as only identifiers do."""
    return bool(np.any(np.abs(numbers) >= 2**53))


def combinations(columns: Sequence[Column], keys: list[int]) -> int:
    """Count the distinct rows of some columns."""
    codes = np.zeros(len(columns[0].cells), np.int64)
    for k in keys:
        if (int(codes.max(initial=0)) + 1) * columns[k].levels > 2**62:
            codes = np.unique(codes, return_inverse=True)[1]
        codes = codes * columns[k].levels + columns[k].codes
    return 1 + int(np.count_nonzero(np.diff(np.sort(codes))))


def density_of(columns: Sequence[Column], keys: list[int]) -> float:
    """Return the number of rows for each possible combination of some columns' cells."""
    return len(columns[0].cells) / math.prod(columns[k].levels for k in keys)


def identify(columns: Sequence[Column], keys: list[int]) -> bool:
    """Tell whether some columns tell the rows apart, and not by the luck of a sparse sample."""
    rows, density = len(columns[0].cells), density_of(columns, keys)
    sure = density >= FULL or density * rows / 2 >= EXPECTED_REPEATS
    return bool(keys) and rows > 2 and sure and combinations(columns, keys) == rows
