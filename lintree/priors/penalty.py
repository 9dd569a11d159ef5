"""What a penalty is."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lintree.base import checks
from lintree.base.checks import Shape
from lintree.operators.dense.patches import Patches
from lintree.operators.dense.windows import Convolutions, OnEntries, scaled_sum


class Penalty(Protocol):
    """Anything with an IRLS weight."""

    def weight(self, x: np.ndarray, gamma: float) -> LinearOperator:
        """Return the quadratic form that stands for the penalty near `x`."""


class BuiltIn:
    """The base of lintree's penalties, which are frozen dataclasses.

    Each computes in the precision of its `x`.
    """

    #: Whether a level may be subtracted first, since the value 0 means nothing to the penalty.
    allows_centring = True

    def _set(self, **fields: Any) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def ordered(self, shape: Shape) -> set[int]:
        """Return the modes whose order the penalty uses."""
        return {k for window in self.windows(shape) for k in Patches(shape, window).slid}

    def windows(self, shape: Shape) -> list[Shape]:
        """Return those whose patches it looks at."""
        return []


@dataclasses.dataclass(frozen=True)
class Windowed(BuiltIn):
    """The base of those that look through one `window`."""

    window: Sequence[int]

    def __post_init__(self) -> None:
        self._set(window=checks.checked_window(self.window))

    def windows(self, shape: Shape) -> list[Shape]:
        return [tuple(self.window)]


@dataclasses.dataclass(frozen=True)
class Differenced(BuiltIn):
    """The base of those that compare neighbouring slices along some `modes`, by default all."""

    modes: int | Sequence[int] | None = None

    def __post_init__(self) -> None:
        if (modes := self.modes) is not None:
            listed: Any = modes if np.iterable(modes) else [modes]
            name = "each mode in modes"
            self._set(modes=tuple(checks.checked_integer(name, mode, -64) for mode in listed))

    def ordered(self, shape: Shape) -> set[int]:
        modes = range(len(shape)) if self.modes is None else self.modes
        chosen = checks.checked_modes("modes", modes, len(shape))
        if not (kept := {mode for mode in chosen if shape[mode] > 1}):
            raise ValueError(f"modes is {self.modes}; name a mode that has two slices or more")
        return kept


def weight_of(penalties: Sequence[Penalty], x: np.ndarray, gamma: float) -> LinearOperator:
    """Return gamma times the sum of the penalties' weights."""
    return scaled_sum([penalty.weight(x, gamma) for penalty in penalties], gamma)


def weight_on(
    filters: Sequence[Penalty], x: np.ndarray, gamma: float, entries: np.ndarray
) -> OnEntries:
    """Return that between some flat entries, for penalties whose weights are filters."""
    return Convolutions(entries).on_entries(weight_of(filters, x, gamma))


def generator_for(gamma: float) -> np.random.Generator:
    """Return random numbers that differ from step to step, so that no cut leaves a trace."""
    return np.random.default_rng(round(1000 * math.log(gamma)) % 2**32)
