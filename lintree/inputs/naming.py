"""The names of modes and the labels of slices."""

from typing import Any, NamedTuple

import numpy as np

_MOST_LISTED = 8


def spelled(labels: np.ndarray) -> list[str]:
    """Return labels as text that does not depend on their type's unit or precision."""
    if labels.dtype.kind == "M":
        return [text.replace("T", " ") for text in np.datetime_as_string(labels, unit="auto")]
    suffix = ".0" if labels.dtype.kind == "f" else ""
    return [str(label).removesuffix(suffix) for label in labels]


class Naming(NamedTuple):
    """Both are None for data that has only positions."""

    names: tuple[str, ...] | None = None
    labels: tuple[np.ndarray, ...] | None = None

    def slices(self, mode: int, positions: np.ndarray) -> str:
        """Name some slices of a mode in a message."""
        shown = positions[:_MOST_LISTED]
        listed = ", ".join(
            map(str, shown if self.labels is None else spelled(self.labels[mode][shown]))
        )
        more = f" and {len(positions) - len(shown)} more" if len(positions) > len(shown) else ""
        return f"{f'mode {mode}' if self.names is None else self.names[mode]} [{listed}{more}]"

    def modes(self, option: str, given: Any) -> Any:
        """Replace the names of modes in an option by their numbers."""
        given = () if given is None else given
        listed = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
        for mode in listed:
            if isinstance(mode, str) and mode not in (self.names or ()):
                known = f"one of {list(self.names)}" if self.names else "a number"
                raise ValueError(f"{option} names the mode {mode!r}; use {known}")
        return [(self.names or ()).index(m) if isinstance(m, str) else m for m in listed]
