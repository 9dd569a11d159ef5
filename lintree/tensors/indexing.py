"""Parts of a tensor, and the weights of a mean, by NumPy's conventions."""

import operator
from typing import Any

import numpy as np

from lintree.base import checks
from lintree.base.checks import Shape


def selection(key: Any, shape: Shape) -> tuple[list[np.ndarray], list[int]]:
    """Return the chosen slices of each mode, and the modes that remain, in NumPy's order."""
    parts = list(key) if isinstance(key, tuple) else [key]
    if any(part is None or isinstance(part, bool | np.bool_) for part in parts):
        raise IndexError("an index cannot add a mode; use integers, slices, ... or one list")
    picks = [k for k, part in enumerate(parts) if not isinstance(part, slice | type(...))]
    dots = [k for k, part in enumerate(parts) if part is ...] or [len(parts)]
    if len(dots) > 1 or len(parts) - (dots[0] < len(parts)) > len(shape):
        raise IndexError(f"too many indices for a tensor of shape {shape}")
    before, after = parts[: dots[0]], parts[dots[0] + 1 :]
    parts = [*before, *[slice(None)] * (len(shape) - len(before) - len(after)), *after]
    chosen = [_slices(part, mode, shape[mode]) for mode, part in enumerate(parts)]
    kept = [mode for mode, numbers in enumerate(chosen) if numbers.ndim]
    listed = [mode for mode in kept if not isinstance(parts[mode], slice)]
    if len(listed) > 1:
        raise IndexError(
            "an index takes one list at a time; index again for the next, or use tensor.at(indices)"
        )
    if listed and picks[-1] - picks[0] >= len(picks):  # a slice parts the list from an integer
        kept.sort(key=lambda mode: mode not in listed)
    return [np.atleast_1d(numbers) for numbers in chosen], kept


def _slices(part: Any, mode: int, size: int) -> np.ndarray:
    try:
        index = part if isinstance(part, slice) or np.ndim(part) else operator.index(part)
        numbers = np.asarray(np.arange(size)[index])
    except (IndexError, TypeError):
        raise IndexError(
            f"{part!r} is no index of mode {mode}, which has the size {size}"
        ) from None
    if numbers.ndim > 1 or not numbers.size:
        raise IndexError(f"the index of mode {mode} must select a vector of one slice or more")
    return numbers


def fibres(shape: Shape, top: np.ndarray) -> np.ndarray:
    """Return the positions that differ from `top` in one mode at most."""
    positions = np.tile(top, (sum(shape), 1))
    modes = np.repeat(np.arange(len(shape)), shape)
    positions[np.arange(len(modes)), modes] = np.concatenate([np.arange(n) for n in shape])
    return positions


def words_of(indices: np.ndarray) -> np.ndarray:
    """Return a 64-bit word for each position; two are the same only by a fluke."""
    factors = np.random.PCG64(0).random_raw(indices.shape[1]) | np.uint64(1)
    return indices.astype(np.uint64) @ factors


def mean_weights(weights: Any, modes: list[int], shape: Shape) -> list[np.ndarray]:
    """Return one vector for each of the modes, or one array over them, sorted; each sums to 1."""
    sizes = [shape[mode] for mode in modes]
    if weights is None:
        weights = [np.ones(size) for size in sizes]
    vectors = isinstance(weights, list | tuple) and all(np.ndim(each) == 1 for each in weights)
    if vectors and list(map(len, weights)) == sizes:
        return [_shares(each, [mode], shape) for each, mode in zip(weights, modes, strict=True)]
    return [_shares(weights, modes, shape)]


def _shares(weights: Any, modes: list[int], shape: Shape) -> np.ndarray:
    array, sizes = checks.finite_array("weights", weights), tuple(shape[mode] for mode in modes)
    if array.shape != sizes:
        raise ValueError(
            f"weights has the shape {array.shape}; it needs {sizes}, that of the modes in axis, "
            "or a list with one vector for each of them"
        )
    if array.sum() == 0:
        raise ValueError("weights sum to zero, so there is no mean; use sum and a product")
    return (array / array.sum()).transpose(np.argsort(modes))
