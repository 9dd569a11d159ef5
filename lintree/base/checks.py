"""Checks of user input. Each error names the argument and the remedy."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lintree.base.messages import either, option

Shape = tuple[int, ...]


def is_lazy(value: Any) -> bool:
    """Tell whether this is a Dask array."""
    return type(value).__module__.startswith("dask") and hasattr(value, "chunks")


def number_array(name: str, value: ArrayLike, real: bool = False) -> np.ndarray:
    """Return `value` as a new C-ordered float64 or complex128 array, NaN where it is masked."""
    try:
        array = np.asanyarray(value)
        if array.dtype.kind == "O":
            imaginary = any(isinstance(cell, complex | np.complexfloating) for cell in array.flat)
            array = array.astype(np.complex128 if imaginary else np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} has dtype {array.dtype}; convert it to numbers")
    if real and array.dtype.kind == "c":
        raise TypeError(f"{name} is complex, which has no meaning here; pass real numbers")
    result = np.array(array, np.complex128 if array.dtype.kind == "c" else np.float64, order="C")
    if np.ma.is_masked(array):
        result[np.ma.getmaskarray(array)] = np.nan
    return result


def finite_array(name: str, value: ArrayLike, real: bool = False) -> np.ndarray:
    """Do as `number_array`, and refuse NaN and infinity."""
    array = number_array(name, value, real)
    bad = ~np.isfinite(array)
    if bad.any():
        raise ValueError(
            f"{name} holds {bad.sum()} NaN, masked or infinite value(s), the first at "
            f"{np.argwhere(bad)[0].tolist()}; remove or replace them"
        )
    return array


def checked_integer(name: str, value: Any, least: int = 1) -> int:
    """Return `value` as an int of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(name + f" must be an integer, got {value!r}")
    if int(value) < least:
        raise ValueError(name + f" must be at least {least}, got {value}")
    return int(value)


def checked_number(name: str, value: Any, low: float, high: float = math.inf) -> float:
    """Return `value` as a finite float in the closed interval from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    if not (math.isfinite(value) and low <= float(value) <= high):
        raise ValueError(f"{name} must be finite and between {low} and {high}, got {value}")
    return float(value)


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    """Refuse all but some words."""
    if not (isinstance(value, str) and value in choices):
        *others, last = map(repr, choices)
        raise ValueError(f"{name} must be {', '.join(others)} or {last}, got {value!r}")


def checked_generator(seed: Any) -> np.random.Generator:
    """Return the generator that a seed stands for."""
    if isinstance(seed, np.random.Generator):
        return seed
    name = option("seed") + either(", unless a numpy Generator,")
    return np.random.default_rng(checked_integer(name, seed, 0))


def checked_shape(shape: Any, name: str = "shape") -> Shape:
    """Return the shape of a tensor, which has two modes or more, as Python ints."""
    if not np.iterable(shape):
        raise TypeError(f"{name} must be a sequence of mode sizes such as (8, 9), got {shape!r}")
    sizes = tuple(checked_integer(f"each size in {name}", size) for size in shape)
    if len(sizes) < 2:
        raise ValueError(
            f"{name} is {sizes}, but a rank needs at least two modes; reshape to a matrix or "
            f"tensor, or take one series as {(math.prod(sizes), 1)}"
        )
    return sizes


def checked_modes(name: str, modes: Any, ndim: int) -> tuple[int, ...]:
    """Return one or several modes, counted from the end if negative, as a sorted tuple."""
    listed = list(modes) if np.iterable(modes) else [modes]
    numbers = [checked_integer("each mode in " + name, mode, -ndim) for mode in listed]
    if max(numbers, default=0) >= ndim or len({n % ndim for n in numbers}) < len(numbers):
        raise ValueError(name + f" is {modes}; list modes from 0 to {ndim - 1}, each once")
    return tuple(sorted(number % ndim for number in numbers))


def checked_indices(indices: ArrayLike, shape: Shape) -> np.ndarray:
    """Return positions given as ``(count, d)`` as a new ``(d, count)`` array of intp."""
    if isinstance(indices, tuple) and indices and isinstance(indices[0], np.ndarray):
        # With as many positions as modes, the output of numpy.nonzero would be read transposed.
        raise TypeError(
            "indices is a tuple of arrays; if these are one for each mode, "
            "pass numpy.column_stack(indices)"
        )
    try:
        array = np.asarray(indices)
    except ValueError:
        raise ValueError(f"each row of indices must have {len(shape)} entries") from None
    if array.ndim != 2 or array.shape[1] != len(shape):
        raise ValueError(
            f"indices has shape {array.shape}, but a tensor of shape {shape} needs "
            f"(count, {len(shape)}): one row a position, as numpy.argwhere gives"
        )
    if array.dtype.kind not in "iuf":
        raise TypeError(f"indices has dtype {array.dtype}; pass integers")
    if np.ma.is_masked(indices):
        raise ValueError("indices has masked entries; remove those rows")
    if array.dtype.kind == "f" and (fractional := array != np.floor(array)).any():
        row, mode = np.argwhere(fractional)[0]
        raise ValueError(
            f"indices[{row}, {mode}] is {array[row, mode]}, not a whole number; "
            "pass 0-based grid positions, not coordinates"
        )
    if (outside := (array < 0) | (array >= np.array(shape))).any():
        row, mode = np.argwhere(outside)[0]
        raise ValueError(
            f"indices[{row}, {mode}] is {array[row, mode]}, outside 0 to {shape[mode] - 1}; "
            "indices are 0-based, so shift them or enlarge the shape"
        )
    return np.array(array.T, dtype=np.intp, order="C")


def checked_values(y: ArrayLike, rows: int, name: str = "y") -> np.ndarray:
    """Return one number for each row of an operator, as a new vector."""
    values = finite_array(name, y)
    if values.shape not in ((rows,), (rows, 1)):
        raise ValueError(
            f"{name} has shape {values.shape}, but the operator has {rows} rows; "
            "pass one value for each row"
        )
    if rows == 0:
        raise ValueError("there are no observations: the operator has no rows and y is empty")
    return values.ravel()


def checked_window(window: Any, shape: Shape | None = None) -> Shape:
    """Return a window's length in each mode; it must fit into `shape`, if that is given."""
    if not np.iterable(window) or (shape is not None and len(list(window)) != len(shape)):
        modes = "mode" if shape is None else f"of the {len(shape)} modes of the shape {shape}"
        raise ValueError(f"window is {window}; give a length for each {modes}")
    lengths = tuple(checked_integer("each length in window", length) for length in window)
    if shape is not None and np.any(np.greater(lengths, shape)):
        raise ValueError(f"window {window} is larger than the tensor, of shape {shape}; shorten it")
    return lengths
