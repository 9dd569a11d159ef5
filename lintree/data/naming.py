"""The names of modes and the labels of slices."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

_MOST_LISTED = 8


def spelled(labels: np.ndarray) -> list[str]:
    """Return labels as text that does not depend on their type's unit or precision."""
    if labels.dtype.kind == "M":
        return [text.replace("T", " ") for text in np.datetime_as_string(labels, unit="auto")]
    suffix = ".0" if labels.dtype.kind == "f" else ""
    return [str(label).removesuffix(suffix) for label in labels]


def places_of(labels: np.ndarray) -> np.ndarray | None:
    """Return labels as numbers, if all are distinct numbers or times."""
    try:
        if labels.dtype.kind == "O" and not any(isinstance(label, str) for label in labels):
            # Periods count by their ordinal; all else that is ordered can be subtracted.
            points: list[Any] = [getattr(label, "ordinal", label) for label in labels]
            steps = (point - points[0] for point in points)
            labels = np.array(
                [
                    step.total_seconds() if isinstance(step, timedelta) else float(step)
                    for step in steps
                ]
            )
        if labels.dtype.kind in "mM":
            labels = np.where(np.isnat(labels), np.nan, (labels - labels[0]).astype(float))
    except (TypeError, ValueError):
        return None
    if labels.dtype.kind not in "iuf":
        return None
    numbers = labels.astype(float)
    return (
        numbers if np.isfinite(numbers).all() and len(np.unique(numbers)) == len(labels) else None
    )


class Naming(NamedTuple):
    """All are None for data that has only positions.

    Attributes
    ----------
    places
        For each mode, where its slices lie, if the labels tell that only to their reader.
    arbitrary
        The modes whose labels stand as they first appeared, which means nothing.
    """

    names: tuple[str, ...] | None = None
    labels: tuple[np.ndarray, ...] | None = None
    places: tuple[np.ndarray | None, ...] | None = None
    arbitrary: tuple[int, ...] = ()

    def slices(self, mode: int, positions: np.ndarray) -> str:
        """Name some slices of a mode in a message."""
        shown = positions[:_MOST_LISTED]
        listed = ", ".join(
            map(str, shown if self.labels is None else spelled(self.labels[mode][shown]))
        )
        more = f" and {len(positions) - len(shown)} more" if len(positions) > len(shown) else ""
        return f"{self.mode(mode)} [{listed}{more}]"

    def entry(self, position: np.ndarray) -> str:
        """Name an entry in a message."""
        if self.labels is None:
            return str(position.tolist())
        pairs = enumerate(zip(self.labels, position, strict=True))
        return (
            "("
            + ", ".join(f"{self.mode(k)} {spelled(labels[[i]])[0]}" for k, (labels, i) in pairs)
            + ")"
        )

    def mode(self, mode: int) -> str:
        """Name a mode in a message."""
        return f"mode {mode}" if self.names is None else self.names[mode]

    def coordinates(self, shape: tuple[int, ...]) -> list[np.ndarray]:
        """Return each slice's label as a number where all are distinct numbers or times."""
        by_mode = self.places or (
            map(places_of, self.labels) if self.labels else [None] * len(shape)
        )
        return [
            np.arange(float(n)) if places is None else places
            for n, places in zip(shape, by_mode, strict=True)
        ]

    def modes(self, option: str, given: Any) -> Any:
        """Replace the names of modes in an option by their numbers."""
        given = () if given is None else given
        listed = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
        return [position(option, m, self.names or ()) if isinstance(m, str) else m for m in listed]


def position(option: str, name: Any, names: Sequence[Any]) -> int:
    """Return where a name stands; its letter case counts only if that is needed."""
    exact = [k for k, candidate in enumerate(names) if candidate == name or str(candidate) == name]
    matches = exact or [
        k for k, candidate in enumerate(names) if str(candidate).casefold() == str(name).casefold()
    ]
    if len(matches) != 1:
        known = (
            f"one of {[str(candidate) for candidate in names][:30]}" if len(names) else "a number"
        )
        problem = "which several have" if matches else "which is unknown"
        raise ValueError(option + f" gives the name {name!r}, {problem}; use {known}")
    return matches[0]
