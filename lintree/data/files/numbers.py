"""Numbers as people type them."""

import itertools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

_UNKNOWN = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "-", "."}
_USUAL_UNKNOWN = ["", "NA", "NaN", "nan"]
#: Cells that hold nothing but the characters of a number as a program writes it.
PLAIN_NUMBERS = re.compile(r"[-+.\deE\n]*")
# Cells that could all have a point between their thousands.
_GROUPED = re.compile(r"(?:[-+]?[1-9]\d{0,2}\.\d{3}(?!\d)|[-+]?\d++(?!\.)|[A-Za-z\n])*+")
_WITH_UNIT = re.compile(
    r"(?P<sign>[-+\N{MINUS SIGN}]?)(?P<before>(?:[A-Z]{0,2}[$€£¥₹]|CHF|EUR|USD|GBP)\s?)?"
    r"(?P<number>[-+\N{MINUS SIGN}]?[\d.,]+(?:[\s'][\d.,]+)*)"
    r"(?P<after>\s?[%‰$€£¥₹°][CF]?|\s[^\W\d][\w/²³]{0,5})?"
)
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


def spelling(model: str, mark: str) -> Callable[[float], str]:
    """Return a function that writes numbers with a decimal mark, and the unit of a `model` cell."""
    parts = _WITH_UNIT.fullmatch(model)
    before, after = (parts["before"] or "", parts["after"] or "") if parts else ("", "")

    def spelt(value: float) -> str:
        if value != value:
            return "NaN"
        if not (before or after) or abs(value) == np.inf:
            return repr(value).replace(".", mark)
        return before + np.format_float_positional(value, trim="0").replace(".", mark) + after

    return spelt


class Readings(NamedTuple):
    """A column's distinct cells, their values for each decimal mark that fits, and their `unit`.

    `stray` is the first cell that is no number, and `share` the part of the cells that are.
    """

    cells: np.ndarray
    values: dict[str, np.ndarray]
    unit: str = ""
    stray: int = 0
    share: float = 1.0

    @classmethod
    def of(cls, cells: np.ndarray, marks: str) -> "Readings":
        """Read text, and numbers that a workbook holds as such."""
        text = [cell if isinstance(cell, str) else "" for cell in cells]
        all_text = all(map(isinstance, cells, itertools.repeat(str)))
        typed = None if all_text else [_typed(cell) for cell in cells]
        if typed is None and "." in marks and (plain := _plain(cells)) is not None:
            doubtful = "," in marks and _GROUPED.fullmatch("\n".join(text))
            if not doubtful:
                return cls(cells, {".": plain})
        unit, text = _without_unit(text)
        readings = {mark: [number(cell, mark) for cell in text] for mark in marks}
        if typed is not None:
            for reading in readings.values():
                reading[:] = [
                    n if isinstance(c, str) else t
                    for c, n, t in zip(cells, reading, typed, strict=True)
                ]
        if valid := {
            m: np.array(reading, float) for m, reading in readings.items() if None not in reading
        }:
            return cls(cells, valid, unit)
        best = min(readings.values(), key=lambda reading: reading.count(None))
        stray = max(reading.index(None) for reading in readings.values())
        known = sum(value is not None and value == value for value in best)
        return cls(cells, {}, "", stray, known / (known + best.count(None)))

    def doubt(self, trusted: bool) -> int | None:
        """Return a cell that has two readings, unless a `trusted` file's English usage decides."""
        if len(self.values) < 2:
            return None
        differs = np.nan_to_num(self.values["."] - self.values[","]) != 0
        if not differs.any():
            return None
        marked, points = self.cells[differs], self.values["."]
        whole = np.abs(points[~differs & ~np.isnan(points)])
        # A program that writes 960 would not write 1.040 for 1.04.
        mixed = len(whole) and (
            any(c.endswith("0") for c in marked)
            or np.median(whole) > 10 * np.median(np.abs(points[differs]))
        )
        return (
            None
            if trusted and not mixed and not any("," in c for c in marked)
            else int(differs.argmax())
        )


def _typed(cell: Any) -> float | None:
    return float(cell) if isinstance(cell, int | float) and not isinstance(cell, bool) else None


def _plain(cells: np.ndarray) -> np.ndarray | None:
    """Read quickly what a program has written; None if there is anything else."""
    unknown = np.any([cells == spelling for spelling in _USUAL_UNKNOWN], axis=0)
    if not PLAIN_NUMBERS.fullmatch("\n".join(cells[~unknown])):
        return None
    try:
        return np.where(unknown, "nan", cells).astype(float)
    except ValueError:
        return None


def _without_unit(cells: list[str]) -> tuple[str, list[str]]:
    """Take off a currency or a unit that all numbers carry."""
    parts = {cell: _WITH_UNIT.fullmatch(cell) for cell in cells if cell.lower() not in _UNKNOWN}
    matches = {cell: part for cell, part in parts.items() if part}
    units = {f"{part['before'] or ''}{part['after'] or ''}".strip() for part in matches.values()}
    if len(matches) < len(parts) or len(units) != 1 or units == {""}:
        return "", cells
    return units.pop(), [
        matches[c]["sign"] + matches[c]["number"] if c in matches else "" for c in cells
    ]
