"""From the columns of a table to observations, and from a filled tensor back to those columns."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lintree.base import memory
from lintree.base.messages import either, option
from lintree.data.carried import parent_of
from lintree.data.columns import Column, combinations
from lintree.data.labels import Levels, levels_of
from lintree.data.layouts import Roles, Wishes, roles_of
from lintree.data.naming import Naming
from lintree.data.observations import Observations, without_code

# What pandas calls the cells of a column whose numbers need no reading.
_TYPED = "integer", "floating", "mixed-integer-float", "decimal", "boolean"


@dataclasses.dataclass(frozen=True)
class Table:
    """The source's own cells, and where they stand in the filled table.

    Attributes
    ----------
    cells
        The columns by position, less an index that only numbers the rows of a long table.
    values
        The numbers in the columns of values, NaN in their gaps.
    labels
        Those of a long table's modes.
    slots
        For each row of the source, its row in the tensor, which has the columns of values last.
    parents
        For a column that follows from a mode of a long table, that mode.
    """

    names: list[Any]
    roles: Roles
    cells: dict[int, Any]
    values: np.ndarray
    labels: list[Any]
    slots: tuple[np.ndarray, ...]
    parents: dict[int, int]

    def rows(self, k: int) -> np.ndarray | None:
        """Return the row of the source for each cell of a column, -1 for none; None if all stay."""
        if self.roles.wide:
            return None
        shape = [len(labels) for labels in self.labels]
        remedy = either("use result.tensor.at(indices)", memory.USE_PREDICT)
        memory.require(math.prod(shape) * (2 + len(shape)), "the filled table", remedy)
        modes = [self.parents[k]] if k in self.parents else range(len(shape))
        rows = np.full([size if mode in modes else 1 for mode, size in enumerate(shape)], -1)
        # Backwards, so that the first of several rows is written last.
        where = (slots[::-1] * (mode in modes) for mode, slots in enumerate(self.slots))
        rows[tuple(where)] = np.arange(len(self.values))[::-1]
        return np.broadcast_to(rows, shape).ravel()

    def numbers(self, dense: np.ndarray) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """Return each column of values, and which of its cells are as they came."""
        filled, given = dense.reshape(-1, len(self.roles.values)), self.values
        if self.roles.groups:
            filled = dense.reshape(len(given), -1, given.shape[1])[self.slots]
        if (rows := self.rows(self.roles.values[0])) is not None:
            given = np.where(rows[:, None] < 0, np.nan, given[rows])
        return dict(
            zip(self.roles.values, zip(filled.T, (filled == given).T, strict=True), strict=True)
        )

    def fills(self, dense: np.ndarray) -> dict[int, np.ndarray]:
        """Return those columns of values that have changed, or that came as text."""
        import pandas

        return {
            k: values
            for k, (values, kept) in self.numbers(dense).items()
            if not kept.all() or pandas.api.types.infer_dtype(self.cells[k]) not in _TYPED
        }

    def column(self, k: int) -> Any:
        """Return the source's cells of a column in the rows of the filled table, as an array."""
        cells, rows = self.cells[k], self.rows(k)
        if rows is None:
            return cells.array
        if k in self.roles.labels:
            mode, shape = self.parents[k], [len(labels) for labels in self.labels]
            codes = np.broadcast_to(np.indices(shape, sparse=True)[mode], shape)
            return self.labels[mode].take(codes.ravel()).array
        if isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "iub" and (rows < 0).any():
            cells = cells.convert_dtypes()  # NaN would turn them into floats
        return cells.array.take(rows, allow_fill=True)

    def frame(self, dense: np.ndarray) -> Any:
        """Return the filled table as a DataFrame whose headers are the positions."""
        import pandas

        fills = self.fills(dense)
        arrays = {
            k: _like(fills[k], cells.dtype) if k in fills else self.column(k)
            for k, cells in self.cells.items()
        }
        # Without the type, pandas would take objects for text or dates.
        return pandas.DataFrame(
            {
                k: pandas.Series(array, dtype=object if array.dtype.name == "object" else None)
                for k, array in arrays.items()
            }
        )


def _like(values: np.ndarray, kind: Any) -> Any:
    """Return filled values in their column's type, or its nearest that holds fractions."""
    import pandas

    bits = 32 if kind.kind == "f" and getattr(kind, "itemsize", 8) == 4 else 64
    if isinstance(kind, pandas.ArrowDtype):
        return pandas.array(values, f"float{bits}[pyarrow]")
    if isinstance(kind, np.dtype) or kind.kind not in "iufb":
        return values.astype(f"float{bits}")
    return pandas.array(values, f"Float{bits}")


def tabulated(
    columns: Sequence[Column], wishes: Wishes, missing: float | None = None, across: Any = None
) -> tuple[Observations, Table]:
    """Read a table; `across` names the mode of its value columns."""
    if not len(columns) or not len(columns[0].cells):
        raise ValueError("the table has no observations")
    gappy = [
        column
        if missing is None or column.numbers is None
        else dataclasses.replace(column, numbers=without_code(column.numbers, missing))
        for column in columns
    ]
    roles = roles_of(gappy, wishes)
    for column in (columns[k] for k in roles.values):
        if column.fault or column.numbers is None:
            raise column.fault or TypeError(f"the column {column.name!r} must hold numbers")
    if not roles.values:
        raise ValueError("the table has no column of numbers")
    values = np.column_stack([gappy[k].numbers for k in roles.values])  # type: ignore[misc]
    modes = {}
    for column in (columns[k] for k in roles.labels):
        name = str(column.name)
        if name in modes:
            raise ValueError(f"two columns of labels have the name {name!r}; rename one")
        modes[name] = levels_of(column.cells, column.numbers, wishes.day_first, not roles.wide)
        if not roles.wide and (blank := _blank(column, modes[name])):
            raise ValueError(blank)
    labels = [] if roles.wide else [levels.labels for levels in modes.values()]
    indices = [levels.codes for levels in modes.values()]
    if roles.wide and (not modes or len(next(iter(modes.values())).labels) < len(values)):
        modes = {"row": _levels(range(len(values)), None)}
    series = variables = [columns[k].name for k in roles.values]
    if roles.groups:
        indices.append(groups := roles.groups.codes(columns))
        firsts = np.unique(groups, return_index=True)[1]
        keys = zip(*(columns[k].cells.iloc[firsts] for k in roles.groups.keys), strict=True)
        series = [" ".join(map(str, (*key, name))) for key in keys for name in variables]
        variables, across = variables * len(firsts), "series"
    if roles.wide or len(roles.values) > 1:
        name = str(across or ("column" if roles.wide else "variable"))
        modes[name + "_" * (name in modes)] = _levels(series, wishes.day_first)
    observations = dataclasses.replace(
        _observations(modes, indices, values, roles),
        variables=tuple(variables),
        cautions=tuple(_unfilled(columns, roles)),
    )
    cells = {
        k: column.cells
        for k, column in enumerate(columns)
        if roles.wide or not column.passive or k in (*roles.labels, *roles.values)
    }
    parents = {} if roles.wide else _parents(columns, roles)
    names = [column.name for column in columns]
    return observations, Table(names, roles, cells, values, labels, tuple(indices), parents)


def _parents(columns: Sequence[Column], roles: Roles) -> dict[int, int]:
    """Return the mode from which each column follows, if one does."""
    others = (k for k in range(len(columns)) if k not in (*roles.labels, *roles.values))
    found = {k: parent_of(columns, k, roles.labels) for k in others} | {k: k for k in roles.labels}
    return {k: roles.labels.index(parent) for k, parent in found.items() if parent is not None}


def _unfilled(columns: Sequence[Column], roles: Roles) -> Iterator[str]:
    """Name the columns whose gaps stay. Remarks are mostly blank, and that is no news."""
    # Where rows repeat, an empty column may have been meant to tell them apart.
    needed = roles.wide or combinations(columns, roles.labels) < len(columns[0].cells)
    names = [
        str(column.name)
        for k, column in enumerate(columns)
        if k not in (*roles.labels, *roles.values)
        and not column.passive
        and (column.numbers is None or column.coded or column.blank.all())
        and column.blank.any()
        and (column.blank.mean() <= 0.5 or (needed and column.numbers is not None))
    ]
    if names:
        yield (
            f"The gaps in the columns {names} stay: only quantities are filled. "
            + option("values")
            + " names the columns to fill."
        )


def _blank(column: Column, levels: Levels) -> str | None:
    blank = levels.codes < 0
    if levels.places is None and "" in list(levels.labels):
        blank |= levels.codes == levels.labels.get_loc("")
    if not blank.any():
        return None
    return (
        f"{column.cells.index.name or 'the row'} {column.cells.index[blank.argmax()]} has no label "
        f"in the column {column.name!r}; fill it in or remove the row"
    )


def _levels(names: Any, day_first: bool | None) -> Levels:
    """Return those of a mode that has one slice for each name."""
    import pandas

    cells = pandas.Series(list(names))
    if not cells.is_unique or any(isinstance(name, tuple) for name in cells):
        cells = pandas.Series([f"{name} ({k + 1})" for k, name in enumerate(cells)])
    numbers = pandas.to_numeric(cells.astype(object), errors="coerce").to_numpy(float)
    return levels_of(cells, numbers, day_first, sort=False)


def _observations(
    modes: dict[str, Levels], indices: list[np.ndarray], values: np.ndarray, roles: Roles
) -> Observations:
    labels = [levels.labels.to_numpy() for levels in modes.values()]
    naming = Naming(
        tuple(modes),
        tuple(labels),
        tuple(levels.places for levels in modes.values()),
        tuple(mode for mode, levels in enumerate(modes.values()) if levels.arbitrary),
    )
    more = {
        "naming": naming,
        "notes": tuple(note for name, levels in modes.items() for note in levels.notes(name)),
        "doubts": {
            mode: levels.doubt for mode, levels in enumerate(modes.values()) if levels.doubt
        },
    }
    if roles.wide and not roles.groups:
        return Observations.of_array(values, **more)
    if (count := values.shape[1]) > 1:
        indices = [np.repeat(positions, count) for positions in indices]
        own = np.tile(np.arange(count), len(values))
        indices = [indices[0], indices[1] * count + own] if roles.groups else [*indices, own]
    shape = [len(mode_labels) for mode_labels in labels]
    return Observations.of_entries(shape, np.column_stack(indices), values.ravel(), **more)
