"""Which columns of a table are labels and which are values, and so whether it is long or wide."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

from lintree.base import checks
from lintree.base.messages import either, option
from lintree.data import dates
from lintree.data.carried import carried
from lintree.data.columns import EXPECTED_REPEATS, FULL, Column, combinations, density_of, identify
from lintree.data.labels import levels_of
from lintree.data.naming import position
from lintree.data.staggered import Groups, groups_of

# From this many rows on, a column in which no label repeats is no mode.
_ROWS_TO_REPEAT = 10
# Below this share of all combinations of labels, rows are no grid.
_SPARSE = 0.05


@dataclasses.dataclass(frozen=True, kw_only=True)
class Wishes:
    """What the user says of a table; `values` and `labels` name columns."""

    layout: str = "auto"
    values: Sequence[Any] = ()
    labels: Sequence[Any] = ()
    dates: str | None = None

    def __post_init__(self) -> None:
        checks.check_choice("layout", self.layout, ("auto", "long", "wide"))
        if self.dates is not None:
            checks.check_choice("dates", self.dates, ("day-first", "month-first"))

    @property
    def day_first(self) -> bool | None:
        """Whether the day comes before the month, if the user has said."""
        return None if self.dates is None else self.dates == "day-first"


class Roles(NamedTuple):
    """The positions of the columns; all others are carried along.

    A wide table has at most one of labels, for its rows, which may fall into `groups`.
    """

    wide: bool
    labels: list[int]
    values: list[int]
    groups: Groups | None = None


def roles_of(columns: Sequence[Column], wishes: Wishes) -> Roles:
    """Decide on the layout, or refuse a table that has two."""
    names = [column.name for column in columns]
    chosen = [position(option("values"), name, names) for name in wishes.values]
    forced = [position(option("labels"), name, names) for name in wishes.labels]
    free = [k for k, c in enumerate(columns) if not c.passive and k not in (*chosen, *forced)]
    free = [k for k in free if not columns[k].nested]
    empty = [k for k in free if columns[k].blank.all() and not _is_step(names[k])]
    if len(empty) < len(free) or chosen:
        free = [k for k in free if k not in empty]
    if wishes.layout == "auto" and (staggered := _staggered(columns, free, chosen, forced, wishes)):
        return staggered
    if wishes.layout != "wide" and (idle := carried(columns, free, forced, bool(chosen))):
        roles = _roles(columns, [k for k in free if k not in idle], chosen, forced, wishes)
        if not roles.wide:
            return roles
        wishes = dataclasses.replace(wishes, layout="wide")
    return _roles(columns, free, chosen, forced, wishes)


def _is_step(name: Any) -> bool:
    """Tell whether a header is a number or a date: its column can be filled from its neighbours."""
    try:
        return not isinstance(name, str) or name.isdecimal() or dates.seconds([name]) is not None
    except dates.AmbiguousDatesError:
        return True


def _staggered(
    columns: Sequence[Column], free: list[int], chosen: list[int], forced: list[int], wishes: Wishes
) -> Roles | None:
    """Return the roles in a table whose groups have their own time stamps."""
    if any(columns[k].nearly for k in free):
        return None
    numeric = [k for k in free if columns[k].numbers is not None and not columns[k].coded]
    values = chosen or [k for k in numeric if columns[k].gaps or columns[k].measured]
    passive = [k for k, column in enumerate(columns) if column.passive]
    others = [k for k in (*forced, *passive, *free) if k not in values]
    groups = groups_of(columns, others, values, wishes.day_first) if values else None
    if groups is None:
        return None
    grid = [k for k in others if k not in (groups.time, *passive)]
    if groups.time in numeric and identify(columns, grid):
        return None  # those are no times: they number the rows of a grid
    if not chosen:
        # Numbers that name the groups, or follow from those that do, are no series.
        count = combinations(columns, groups.keys)
        values = [k for k in numeric if combinations(columns, [*groups.keys, k]) > count]
    return Roles(True, [groups.time], [k for k in values if k != groups.time], groups)


def _roles(
    columns: Sequence[Column], free: list[int], chosen: list[int], forced: list[int], wishes: Wishes
) -> Roles:
    # Codes in the last column are values only for want of any others.
    others = (columns[k] for k in free if columns[k].numbers is not None and not columns[k].coded)
    plain = any(
        c.gaps or c.levels > max(len(c.cells) / 2, _ROWS_TO_REPEAT) or c.measured for c in others
    )
    numeric = [
        k
        for k in free
        if columns[k].numbers is not None
        and (not columns[k].coded or (k == free[-1] and not plain))
    ]
    text = sorted({*forced, *free} - {*numeric})
    values = [k for k in numeric if columns[k].gaps or columns[k].measured]
    grid = [*text, *(k for k in numeric if chosen or k != free[-1])]
    if text and not identify(columns, text) and _blank_labels(columns, grid, values):
        values = [k for k in values if k not in grid]
    if not chosen and free and (free[-1] in numeric or not (values or wishes.layout == "wide")):
        last = free[-1]
        label = 2 * columns[last].levels <= len(columns[last].cells) and not columns[last].nearly
        if last in numeric or not (label and numeric and (plain or identify(columns, text))):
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
    full = density_of(columns, grid) >= FULL / 2 and combinations(columns, grid) == rows
    return full and combinations(columns, others) < rows


def _keys(
    columns: Sequence[Column], text: list[int], numeric: list[int], every: bool
) -> tuple[list[int], list[int]]:
    """Return the labels, and the `numeric` columns that the others determine, unless `every` is."""
    keys, values, rows = list(text), list[int](), len(columns[0].cells)
    for k in sorted(numeric, key=lambda k: columns[k].levels):
        before = combinations(columns, keys)
        follows = rows - before >= EXPECTED_REPEATS and combinations(columns, [*keys, k]) == before
        if columns[k].counts and rows >= _ROWS_TO_REPEAT and len(keys) > 1:
            continue  # the row numbers
        determined = columns[k].levels > 1 and (follows or identify(columns, keys))
        (values if determined and not every else keys).append(k)
    return sorted(keys), values


def _is_long(columns: Sequence[Column], roles: Roles, text: list[int]) -> bool:
    keys, rows = roles.labels, len(columns[0].cells)
    if len(keys) < 2 or not roles.values:
        return False
    unique = [k for k in keys if columns[k].levels == rows]
    share, repeats = density_of(columns, keys), 1 - combinations(columns, keys) / rows
    if len(roles.values) > 1:
        return not unique and not repeats and share >= (_SPARSE if keys == text else FULL)
    unique *= rows >= _ROWS_TO_REPEAT
    dated = (levels_of(columns[k].cells, None, True).dated for k in unique if k in text)
    if unique and len(keys) > 2 and len(text) > 1 and not any(dated):
        raise ValueError(
            f"no label repeats in the column {columns[unique[0]].name!r}; "
            + either("drop", option("drop"))
            + " it if the table is in long form, or pass "
            + option("layout", "wide")
        )
    # An index of dates or names beside nothing but numbers is that of a wide table.
    if unique or (not text and any(c.passive and c.numbers is None for c in columns)):
        return False
    hopeless = rows < 2 * sum(columns[k].levels for k in keys) and share < FULL / 2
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
