"""Which columns of a table are labels and which are values, and so whether it is long or wide."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lintree.base.messages import either, option
from lintree.data.naming import position

# From this many rows on, a column in which no label repeats is no mode.
_ROWS_TO_REPEAT = 10
# Random rows would repeat about so many times, so it is no chance if none does.
_EXPECTED_REPEATS = 10
# The share of all combinations of labels that is a grid, and that below which it is none.
_FULL, _SPARSE = 0.5, 0.05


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
        Whether its numbers are spelt like labels.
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
        return pandas.factorize(cells, use_na_sentinel=False)[0]

    @functools.cached_property
    def levels(self) -> int:
        """The number of distinct cells."""
        return int(self.codes.max(initial=0)) + 1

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


@dataclasses.dataclass(frozen=True, kw_only=True)
class Wishes:
    """What the user says of a table; `values` and `labels` name columns."""

    layout: str = "auto"
    values: Sequence[Any] = ()
    labels: Sequence[Any] = ()
    dates: str | None = None

    def __post_init__(self) -> None:
        if self.layout not in ("auto", "long", "wide"):
            raise ValueError(f"layout must be 'auto', 'long' or 'wide', got {self.layout!r}")
        if self.dates not in (None, "day-first", "month-first"):
            raise ValueError(f"dates must be 'day-first' or 'month-first', got {self.dates!r}")

    @property
    def day_first(self) -> bool | None:
        """Whether the day comes before the month, if the user has said."""
        return None if self.dates is None else self.dates == "day-first"


class Roles(NamedTuple):
    """The positions of the columns. A wide table has at most one of labels, for its rows."""

    wide: bool
    labels: list[int]
    values: list[int]


def roles_of(columns: Sequence[Column], wishes: Wishes) -> Roles:
    """Decide on the layout, or refuse a table that has two."""
    names = [column.name for column in columns]
    chosen = [position(option("values"), name, names) for name in wishes.values]
    forced = [position(option("labels"), name, names) for name in wishes.labels]
    active = [k for k, column in enumerate(columns) if not column.passive or k in forced]
    free = [k for k in active if k not in (*chosen, *forced)]
    numeric = [
        k
        for k in free
        if columns[k].numbers is not None and (k == free[-1] or not columns[k].coded)
    ]
    text = sorted({*forced, *free} - {*numeric})
    values = [k for k in numeric if columns[k].gaps or columns[k].measured]
    grid = [*text, *(k for k in numeric if chosen or k != free[-1])]
    if text and not _identify(columns, text) and _blank_labels(columns, grid, values):
        values = [k for k in values if k not in grid]
    if not chosen and free and (free[-1] in numeric or not (values or wishes.layout == "wide")):
        last = free[-1]
        label = 2 * columns[last].levels <= len(columns[last].cells) and not columns[last].nearly
        if last in numeric or not (label and numeric and _identify(columns, text)):
            values, text = sorted({*values, last}), [k for k in text if k != last]
    open_ = [k for k in numeric if k not in values]
    keys, more = _keys(columns, text, open_, wishes.layout == "long" and len(chosen or values) == 1)
    long = Roles(False, keys, chosen or sorted(values + more))
    if wishes.layout == "long" or (wishes.layout == "auto" and _is_long(columns, long, text)):
        if len(keys) + (len(long.values) > 1) < 2:
            raise ValueError("a long table needs two columns of labels or more, then the values")
        return long
    passive = [k for k, column in enumerate(columns) if column.passive]
    named = [k for k in (*forced, *text, *passive) if columns[k].levels == len(columns[k].cells)]
    if not (named or chosen) and len(numeric) > 1 and columns[numeric[0]].counts:
        named = numeric[:1]
    for k in text:
        if columns[k].nearly and not chosen and k not in forced:
            values = [*values, k]  # and is refused for its fault
    return Roles(True, named[:1], chosen or sorted({*numeric, *values} - {*named[:1]}))


def _blank_labels(columns: Sequence[Column], grid: list[int], gappy: list[int]) -> bool:
    """Tell whether columns of numbers with gaps are needed as labels, and so lack some."""
    if not (suspects := [k for k in gappy if k in grid]) or any(
        columns[k].measured for k in suspects
    ):
        return False
    rows, others = len(columns[0].cells), [k for k in grid if k not in suspects]
    full = _density(columns, grid) >= _FULL / 2 and _combinations(columns, grid) == rows
    return full and _combinations(columns, others) < rows


def _combinations(columns: Sequence[Column], keys: list[int]) -> int:
    """Count the distinct rows of some columns."""
    codes = np.zeros(len(columns[0].cells), np.int64)
    for k in keys:
        if (int(codes.max(initial=0)) + 1) * columns[k].levels > 2**62:
            codes = np.unique(codes, return_inverse=True)[1]
        codes = codes * columns[k].levels + columns[k].codes
    return 1 + int(np.count_nonzero(np.diff(np.sort(codes))))


def _density(columns: Sequence[Column], keys: list[int]) -> float:
    return len(columns[0].cells) / math.prod(columns[k].levels for k in keys)


def _identify(columns: Sequence[Column], keys: list[int]) -> bool:
    """Tell whether some columns tell the rows apart, and not by the luck of a sparse sample."""
    rows, density = len(columns[0].cells), _density(columns, keys)
    sure = density >= _FULL or density * rows / 2 >= _EXPECTED_REPEATS
    return bool(keys) and rows > 2 and sure and _combinations(columns, keys) == rows


def _keys(
    columns: Sequence[Column], text: list[int], numeric: list[int], every: bool
) -> tuple[list[int], list[int]]:
    """Return the labels, and the `numeric` columns that the others determine, unless `every` is."""
    keys, values, rows = list(text), list[int](), len(columns[0].cells)
    for k in sorted(numeric, key=lambda k: columns[k].levels):
        before = _combinations(columns, keys)
        follows = (
            rows - before >= _EXPECTED_REPEATS and _combinations(columns, [*keys, k]) == before
        )
        if columns[k].counts and rows >= _ROWS_TO_REPEAT and len(keys) > 1:
            continue  # the row numbers
        determined = columns[k].levels > 1 and (follows or _identify(columns, keys))
        (values if determined and not every else keys).append(k)
    return sorted(keys), values


def _is_long(columns: Sequence[Column], roles: Roles, text: list[int]) -> bool:
    keys, rows = roles.labels, len(columns[0].cells)
    if len(keys) < 2 or not roles.values:
        return False
    unique = [k for k in keys if columns[k].levels == rows >= _ROWS_TO_REPEAT]
    density, repeats = _density(columns, keys), 1 - _combinations(columns, keys) / rows
    if len(roles.values) > 1:
        return not unique and not repeats and density >= (_SPARSE if keys == text else _FULL)
    if unique and len(keys) > 2 and len(text) > 1:
        raise ValueError(
            f"no label repeats in the column {columns[unique[0]].name!r}; "
            + either("drop", option("drop"))
            + " it if the table is in long form, or pass "
            + option("layout", "wide")
        )
    # An index of dates or names beside nothing but numbers is that of a wide table.
    if unique or (not text and any(c.passive and c.numbers is None for c in columns)):
        return False
    hopeless = rows < 2 * sum(columns[k].levels for k in keys) and density < _FULL / 2
    odd = hopeless or (not text and repeats > 0.1)
    if odd and keys != text and columns[roles.values[0]].gaps:
        numeric = [str(columns[k].name) for k in keys if k not in text]
        raise ValueError(
            f"the columns {numeric} may hold labels or values; say which with "
            + option("layout", "long")
            + " or "
            + option("layout", "wide")
        )
    return True
