"""The option `limits`: its checks, limits by column, and the observed values that break limits."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from lintree.base import checks
from lintree.base.checks import Shape
from lintree.base.messages import either, option
from lintree.data.naming import position
from lintree.data.observations import Observations
from lintree.evidence.bands import limits_at

_MOST_NAMED = 5


@dataclasses.dataclass(frozen=True, eq=False)
class SliceLimits:
    """Those of each slice of a `mode`; where `low` is NaN, it is left to the run."""

    mode: int
    low: np.ndarray
    high: np.ndarray


def checked_limits(limits: Any, shape: Shape = ()) -> Any:
    """Return "auto", None or two ends: floats, or arrays that broadcast against this shape."""
    if limits is None or (isinstance(limits, str) and limits == "auto"):
        return limits
    if isinstance(limits, str | Mapping) or not np.iterable(limits) or len(list(limits)) != 2:
        raise TypeError(option("limits") + f" must be 'auto', None or (low, high), got {limits!r}")
    low, high = (
        _checked_end(end if given is None else given, shape)
        for given, end in zip(limits, (-np.inf, np.inf), strict=True)
    )
    if not np.all((low <= high) & (low < np.inf) & (high > -np.inf)):
        raise ValueError(
            option("limits") + f" is {limits}; give two numbers, the lower first, or None for one"
        )
    return low, high


def not_negative(limits: Any, shape: Shape) -> Any:
    """Return the limits of a tensor whose measurements are counts."""
    low, high = checked_limits(limits, shape) or (0, None)
    return np.maximum(low, 0), high


def _checked_end(given: Any, shape: Shape) -> Any:
    end = checks.number_array("each of limits", given, real=True)
    pairs = zip(end.shape[::-1], shape[::-1], strict=False)
    if end.ndim > len(shape) or any(own not in (1, size) for own, size in pairs):
        raise ValueError(
            option("limits") + f" holds an array of shape {end.shape}; give numbers, or arrays "
            f"that broadcast against the shape {shape}"
        )
    return end.copy() if end.ndim else float(end)


def bounds_of(limits: Any, ndim: int) -> tuple[Any, Any]:
    """Return checked limits as ends that broadcast against the tensor; NaN leaves one open."""
    if isinstance(limits, SliceLimits):
        sizes = -1, *[1] * (ndim - 1 - limits.mode)
        return limits.low.reshape(sizes), limits.high.reshape(sizes)
    return limits if isinstance(limits, tuple) else (np.nan if limits else -np.inf, np.inf)


def by_column(given: Mapping, units: Any, data: Observations) -> tuple[Any, Any]:
    """Return a mapping of limits resolved, and the option `units`, which may become its mode."""
    if not given:
        return "auto", units
    mode = len(data.shape) - 1 if data.variables or units in ("auto", None) else units
    labels = data.naming.labels[mode] if data.naming.labels else range(data.shape[mode])
    names = list(data.variables or labels)
    distinct = list(dict.fromkeys(names))
    ends = np.tile([np.nan, np.inf], (len(names), 1))
    for name, pair in given.items():
        found, own = distinct[position(option("limits"), name, distinct)], checked_limits(pair)
        if len(names) == 1:
            return own, units
        if own != "auto":
            ends[[each == found for each in names]] = own or (-np.inf, np.inf)
    if units not in ("auto", mode):
        raise ValueError(
            option("limits")
            + " by column takes the columns as the variables; leave out "
            + option("units")
        )
    return SliceLimits(mode, *ends.T), mode


def broken_limits(limits: Any, data: Observations) -> list[str]:
    """Say where observed values lie beyond the limits that the user gave."""
    if not isinstance(limits, SliceLimits):
        limits = checked_limits(limits, data.shape)
    if limits in ("auto", None):
        return []
    low, high = limits_at(bounds_of(limits, len(data.shape)), data.operator)
    beyond = (data.values < low) | (data.values > high)
    if not beyond.any():
        return []
    where, remedy = "", ""
    if data.variables:
        slices = data.positions(np.flatnonzero(beyond))[:, -1]
        columns = np.unique(slices) * (len(data.variables) > 1)
        names = list(dict.fromkeys(str(data.variables[k]) for k in columns))
        where = f" in the columns {names[:_MOST_NAMED]}" + " and more" * (len(names) > _MOST_NAMED)
        remedy = ", or give them by column, as in " + either(
            "limits={name: (low, high)}", option("limits") + " NAME=LOW:HIGH"
        )
    first = np.flatnonzero(beyond)[:1]
    example = f"{data.values[first[0]]:.6g} at {data.naming.entry(data.positions(first)[0])}"
    return [
        f"{beyond.sum()} of the observed values{where} lie beyond "
        + option("limits")
        + f", such as {example}. They stay, but the fills keep to the limits; widen those"
        + remedy
        + "."
    ]
