"""The distinct labels of a column, in order, and what is odd about them."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lintree.base.messages import message_of
from lintree.data import dates
from lintree.data.naming import places_of, spelled

_TOTALS = {"total", "totals", "grand total", "subtotal", "sum", "all", "overall", "gesamt", "summe"}


class Levels(NamedTuple):
    """A pandas `index` of labels, each row's position in it, and the labels' places if they tell.

    `doubt` says why dates could not be placed.
    """

    codes: np.ndarray
    labels: Any
    places: np.ndarray | None
    dated: bool = False
    arbitrary: bool = False
    doubt: str | None = None

    def notes(self, name: str) -> Iterator[str]:
        """Say what a user would not expect of these labels."""
        text = (
            [label for label in self.labels if isinstance(label, str)]
            if self.places is None
            else []
        )
        spellings = defaultdict(list)
        for label in text:
            spellings[unicodedata.normalize("NFKC", label).casefold().rstrip(".")].append(label)
        if twins := next((variants for variants in spellings.values() if len(variants) > 1), None):
            yield (
                f"{name} has both {twins[0]!r} and {twins[1]!r}, which count as different; if they "
                "are the same, spell them alike."
            )
        if totals := [label for label in text if label.casefold().strip(" :") in _TOTALS]:
            yield (
                f"{name} has {totals[0]!r}, which is fitted like any other label and is not kept "
                "equal to their sum; consider removing it."
            )
        if self.doubt:
            yield f"The labels of {name} are not taken as dates: " + self.doubt + "."
        if self.dated and self.places is not None and len(self.places) > 3:
            order = np.argsort(self.places)
            steps = np.diff(self.places[order])
            steps /= np.median(steps)
            holes = np.flatnonzero(steps > 1.7)
            if len(holes) and np.mean(np.abs(steps - 1) < 0.12) > 0.7:
                before, after = spelled(self.labels[order[holes[0] : holes[0] + 2]].to_numpy())
                more = f", and {len(holes) - 1} more" * (len(holes) > 1)
                yield (
                    f"The calendar of {name} has a hole between {before} and {after}{more}; add "
                    "a row without a value to have a date filled."
                )


def key(label: object) -> str:
    """Return what two labels that look the same have in common."""
    return " ".join(unicodedata.normalize("NFC", str(label)).split())


def levels_of(
    cells: Any, numbers: np.ndarray | None, day_first: bool | None, sort: bool = True
) -> Levels:
    """Order categories as declared, numbers and times ascending, and text as it first appears.

    `numbers` are those of the cells, if they have some. Without `sort`, all stand as they appear.
    """
    import pandas

    if sort and isinstance(cells.dtype, pandas.CategoricalDtype):
        labels = pandas.CategoricalIndex(cells.cat.categories, dtype=cells.dtype)
        return Levels(cells.cat.codes.to_numpy(), labels, places_of(labels.to_numpy()))
    codes, labels = pandas.factorize(cells)
    labels, doubt = pandas.Index(labels), None
    text = all(isinstance(label, str) for label in labels)
    try:
        places = dates.seconds(list(labels), day_first) if text else places_of(labels.to_numpy())
    except dates.AmbiguousDatesError as error:
        places, doubt = None, message_of(error)
    kind = pandas.api.types.infer_dtype(labels)
    # A workbook's dates are no text, so there the stray one makes the labels mixed.
    if (text or kind == "mixed") and places is None and not doubt and len(labels) > 4:
        doubt = _stray_date(list(map(str, labels)))
    dated = places is not None and (text or kind.startswith(("date", "period")))
    first = np.unique(codes, return_index=True)[1][-len(labels) :]
    if places is None and text and numbers is not None and not np.isnan(numbers).any():
        places = numbers[first]
    if places is None:
        if sort and not text and kind not in ("mixed", "mixed-integer"):
            codes, labels = pandas.factorize(cells, sort=True)
            return Levels(codes, labels, None)
        return Levels(codes, labels, None, arbitrary=sort, doubt=doubt)
    order = np.argsort(places, kind="stable") if sort else np.arange(len(places))
    position = np.argsort(order)
    if dated and sort:
        # One time in two spellings is one slice.
        _, order, position = np.unique(places, return_index=True, return_inverse=True)
    distinct = len(np.unique(places)) == len(order)
    codes = np.where(codes < 0, -1, position[codes])
    return Levels(codes, labels[order], places[order] if distinct else None, dated)


def _stray_date(labels: list[str]) -> str | None:
    """Name the first or the last label if it alone is no date, as in a row of units or totals."""
    for stray, others in (labels[0], labels[1:]), (labels[-1], labels[:-1]):
        if dates.seconds(others, True) is not None or dates.seconds(others, False) is not None:
            return f"{stray!r} is none, unlike all the others; correct or remove its row"
    return None
