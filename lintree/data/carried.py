"""The columns of a long table that are neither modes nor values, and are carried along."""

from collections.abc import Sequence

from lintree.data.columns import Column, combinations, identify

# So many rows must repeat a label before another column can be seen to follow from it.
_FEWEST_REPEATS = 4


def carried(
    columns: Sequence[Column], free: list[int], forced: list[int], named: bool
) -> list[int]:
    """Return those `free` columns that tell no rows apart; `named` if the user gave the values."""
    numeric = [k for k in free if columns[k].numbers is not None and not columns[k].coded]
    values = [k for k in numeric if columns[k].gaps or columns[k].measured]
    keys = [k for k in (*forced, *free) if k not in values and not columns[k].nearly]
    if not (named or values):
        # The last column that could hold the values does.
        able = [k for k in keys if k in free and not (columns[k].coded or _idle(columns, k, keys))]
        able = [k for k in able if k in numeric or _has_digits(columns[k])]
        able += [] if set(able) & set(numeric) else numeric[-1:]
        keys = [k for k in keys if k != max(able, default=-1)]
    rows, modes = len(columns[0].cells), list(keys)
    # Serial numbers and remarks can stand in for any mode, so they must go first.
    order = sorted(
        (k for k in keys if k in free),
        key=lambda k: (2 * columns[k].levels <= rows, not columns[k].blank.any(), -k),
    )
    for k in order:
        if len(modes) > 2 - _remark(columns[k]) and _idle(columns, k, modes):
            modes.remove(k)
    grid = list(modes)
    for k in (k for k in order if k in modes and k not in numeric):
        if len(grid) > 2 and _adds_nothing(columns, k, grid):
            grid.remove(k)
    # In a sparse sample any column adds nothing, and a date in every row is a wide table's index.
    whole = identify(columns, grid) and all(columns[k].levels < rows for k in grid)
    return [k for k in keys if k not in (grid if whole else modes)]


def parent_of(columns: Sequence[Column], child: int, keys: list[int]) -> int | None:
    """Return a column of labels that determines another, and not by the luck of a few rows."""
    rows = len(columns[child].cells)
    return next(
        (
            k
            for k in keys
            if k != child
            and rows - columns[k].levels >= max(_FEWEST_REPEATS, rows / 3)
            and combinations(columns, [k, child]) == columns[k].levels
        ),
        None,
    )


def _idle(columns: Sequence[Column], k: int, keys: list[int]) -> bool:
    """Tell whether a column is constant, follows from another, or holds a few remarks."""
    return (
        columns[k].levels == 1
        or parent_of(columns, k, keys) is not None
        or (_remark(columns[k]) and _adds_nothing(columns, k, keys))
    )


def _has_digits(column: Column) -> bool:
    return any(character.isdigit() for cell in column.cells.head(100) for character in str(cell))


def _remark(column: Column) -> bool:
    return bool(column.blank.mean() > 0.5)


def _adds_nothing(columns: Sequence[Column], k: int, keys: list[int]) -> bool:
    return combinations(columns, [j for j in keys if j != k]) == combinations(columns, keys)
