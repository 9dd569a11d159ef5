"""Arithmetic that serves real and complex arrays alike, at no cost to the real ones.

An array's own ``conj()`` is of that kind too: it returns a real array itself.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

#: Added to what might be 0 before it divides, or its logarithm is taken.
TINY = 1e-300
# Sums of squares keep their digits in single precision if the largest value is between these.
_SINGLE_RANGE = 1e-10, 1e10


def nonzero(size: Any) -> Any:
    """Return a size to divide by: 1 in the place of 0, where the unit makes no difference."""
    return size or 1.0


def squared(values: np.ndarray) -> np.ndarray:
    """Return the square of each absolute value."""
    return (values * values.conj()).real


def unrelated_rng() -> np.random.Generator:
    """Return a fixed stream other than that of seed 0, from which users draw their operators."""
    return np.random.default_rng([210615201, 1])


def normal(rng: np.random.Generator, shape: Any, dtype: Any) -> np.ndarray:
    """Return normal numbers whose absolute values have a mean square of 1."""
    values = rng.standard_normal(shape)
    if np.dtype(dtype).kind != "c":
        return values
    return (values + 1j * rng.standard_normal(shape)) / 2**0.5


def by_parts(real_map: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    """Apply a linear map that takes only real input."""
    if not np.iscomplexobj(x):
        return real_map(x)
    return real_map(x.real.copy()) + 1j * real_map(x.imag.copy())


def in_double(values: Any) -> np.ndarray:
    """Return an array of float64 or complex128, the same one if it is."""
    return np.asarray(values, dtype=np.complex128 if np.iscomplexobj(values) else np.float64)


def in_single(values: np.ndarray) -> np.ndarray:
    """Return an array of float32 or complex64, the same one if it is."""
    return np.asarray(values, dtype=np.complex64 if np.iscomplexobj(values) else np.float32)


def compacted(values: np.ndarray) -> np.ndarray:
    """Return values of unknown size in single precision, if that can hold their squares."""
    least, most = _SINGLE_RANGE
    return in_single(values) if least < np.abs(values).max() < most else values


def sums_by(groups: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """Return the sum of the values in each of so many groups."""
    return by_parts(lambda part: np.bincount(groups, part, size), values)


def rms(values: np.ndarray) -> float:
    """Return the root mean square of values of moderate size; 0 for none."""
    return float(np.sqrt(np.vdot(values, values).real / max(values.size, 1)))


def capped(values: np.ndarray, size: float) -> np.ndarray:
    """Return the values with none larger than `size`, and their signs kept."""
    if not np.iscomplexobj(values):
        return np.clip(values, -size, size)
    return values / np.maximum(np.abs(values) / size, 1)
