"""Numbers as people type them."""

import re
from collections.abc import Callable, Sequence

import numpy as np

_UNKNOWN = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "-", "."}
_PLAIN = str.maketrans({"\N{MINUS SIGN}": "-"})
_SPACES = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_GROUPING = {".": "," + _SPACES, ",": "." + _SPACES}
_REMOVALS = {
    mark: str.maketrans({**dict.fromkeys(others), mark: "."}) for mark, others in _GROUPING.items()
}
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{others}]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, others in _GROUPING.items()
}


def number(cell: str, mark: str) -> float | None:
    """Return a cell's value with this decimal mark, NaN if it is unknown, None if it is text."""
    cell = cell.translate(_PLAIN)
    if _PATTERNS[mark].fullmatch(cell):
        return float(cell.translate(_REMOVALS[mark]))
    return np.nan if cell.lower() in _UNKNOWN else None


def parse_column(
    cells: Sequence[str], marks: str, trusted: bool, where: Callable[[int], str]
) -> tuple[np.ndarray, str]:
    """Return a column's values and which of the decimal `marks` it has.

    If the file is `trusted` to follow English usage, "1.234" is no doubtful case.
    """
    readings: dict[str, list[float | None]] = {}
    for mark in marks:
        readings[mark] = [number(cell, mark) for cell in cells]
        if trusted and None not in readings[mark] and not any("," in cell for cell in cells):
            break
    valid = {mark: np.array(values) for mark, values in readings.items() if None not in values}
    if not valid:
        row = max(values.index(None) for values in readings.values())
        raise ValueError(
            f"{where(row)}: the value {cells[row]!r} is not a number like those before it; "
            "correct it, leave it empty if it is unknown, or name another column with --value"
        )
    if len(valid) == 2 and (differs := np.nan_to_num(valid["."] - valid[","]) != 0).any():
        row = int(differs.argmax())
        raise ValueError(
            f"{where(row)}: {cells[row]!r} may be {valid['.'][row]:g} or {valid[','][row]:g}; "
            "name the decimal mark with --decimal . or --decimal ,"
        )
    mark = next(iter(valid))
    return valid[mark], mark
