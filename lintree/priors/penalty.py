"""What a penalty is."""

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

    None gives the value 0 a meaning, so the tensor may be centred first. Each computes in the
    precision of its `x`.
    """

    def _set(self, **fields: Any) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def ordered(self, shape: Shape) -> set[int]:
        """Return the modes whose order the penalty uses."""
        return {k for window in self.windows(shape) for k in Patches(shape, window).slid}

    def windows(self, shape: Shape) -> list[Shape]:
        """Return those whose patches it looks at."""
        return []


def weight_of(penalties: Sequence[Penalty], x: np.ndarray, gamma: float) -> LinearOperator:
    """Return gamma times the sum of the penalties' weights."""
    return scaled_sum([penalty.weight(x, gamma) for penalty in penalties], gamma)


def weight_on(
    filters: Sequence[Penalty], x: np.ndarray, gamma: float, entries: np.ndarray
) -> OnEntries:
    """Return that between some flat entries, for penalties whose weights are filters."""
    return Convolutions(entries).on_entries(weight_of(filters, x, gamma))


def as_modes(modes: Any) -> tuple[int, ...] | None:
    """Return one mode or several as a tuple, before the number of modes is known."""
    if modes is None:
        return None
    listed = modes if np.iterable(modes) else [modes]
    return tuple(checks.checked_integer("each mode in modes", mode, -64) for mode in listed)


def long_modes(modes: tuple[int, ...] | None, shape: Shape) -> tuple[int, ...]:
    """Return those of the modes, by default of all, that have neighbouring slices."""
    chosen = (
        range(len(shape)) if modes is None else checks.checked_modes("modes", modes, len(shape))
    )
    if not (kept := tuple(mode for mode in chosen if shape[mode] > 1)):
        raise ValueError(f"modes is {modes}; name a mode that has two slices or more")
    return kept


def generator_for(gamma: float) -> np.random.Generator:
    """Return random numbers that differ from step to step, so that no cut leaves a trace."""
    return np.random.default_rng(round(1000 * math.log(gamma)) % 2**32)
