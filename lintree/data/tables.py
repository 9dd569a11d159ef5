"""From the columns of a table to observations, and from a filled tensor back to those columns."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lintree.base import memory
from lintree.base.messages import either
from lintree.data.labels import Levels, levels_of
from lintree.data.layouts import Column, Roles, Wishes, roles_of
from lintree.data.naming import Naming
from lintree.data.observations import Observations, without_code


@dataclasses.dataclass(frozen=True)
class Table:
    """The `names` of the columns, their `roles`, and the `labels` of a long table's modes.

    A wide table keeps all its other `cells`, by position.
    """

    names: list[Any]
    roles: Roles
    labels: list[Any]
    cells: dict[int, Any]

    def columns(self, dense: np.ndarray) -> dict[int, Any]:
        """Return the filled table by position: arrays of values, and pandas objects."""
        values = dense.reshape(-1, len(self.roles.values))
        filled: dict[int, Any] = dict(zip(self.roles.values, values.T, strict=True))
        for k, labels, codes in zip(self.roles.labels, self.labels, self.codes(), strict=False):
            filled[k] = labels.take(codes)
        return dict(sorted((self.cells | filled).items()))

    def codes(self) -> list[np.ndarray]:
        """Return the position of each label in each row of a filled long table."""
        shape = [len(labels) for labels in self.labels]
        entries = math.prod(shape) * (2 + len(shape))
        remedy = either("use result.tensor.at(indices)", memory.USE_PREDICT)
        memory.require(entries, "the filled table", remedy)
        return list(np.indices(shape).reshape(len(shape), -1)) if shape else []

    def frame(self, dense: np.ndarray) -> Any:
        """Return the filled table as a DataFrame."""
        import pandas

        columns = self.columns(dense)
        frame = pandas.DataFrame(
            {k: getattr(column, "array", column) for k, column in columns.items()}
        )
        return frame.set_axis([self.names[k] for k in columns], axis=1)


def tabulated(
    columns: Sequence[Column], wishes: Wishes, missing: float | None = None, across: Any = None
) -> tuple[Observations, Table]:
    """Read a table; `across` names the mode of its value columns."""
    if not len(columns) or not len(columns[0].cells):
        raise ValueError("the table has no observations")
    roles = roles_of(columns, wishes)
    for column in (columns[k] for k in roles.values):
        if column.fault or column.numbers is None:
            raise column.fault or TypeError(f"the column {column.name!r} must hold numbers")
    if not roles.values:
        raise ValueError("the table has no column of numbers")
    values = np.column_stack([columns[k].numbers for k in roles.values])  # type: ignore[misc]
    values = without_code(values, missing)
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
    if roles.wide or len(roles.values) > 1:
        name = str(across or ("column" if roles.wide else "variable"))
        modes[name + "_" * (name in modes)] = _levels(
            [columns[k].name for k in roles.values], wishes.day_first
        )
    names = [column.name for column in columns]
    others = {k: c.cells for k, c in enumerate(columns) if roles.wide and k not in roles.values}
    return _observations(modes, indices, values, roles.wide), Table(names, roles, labels, others)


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
    modes: dict[str, Levels], indices: list[np.ndarray], values: np.ndarray, wide: bool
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
    if wide:
        return Observations.of_array(values, **more)
    if (count := values.shape[1]) > 1:
        indices = [
            *(np.repeat(positions, count) for positions in indices),
            np.tile(np.arange(count), len(values)),
        ]
    shape = [len(mode_labels) for mode_labels in labels]
    return Observations.of_entries(shape, np.column_stack(indices), values.ravel(), **more)
