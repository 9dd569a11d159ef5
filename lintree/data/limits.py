"""The option `limits`: its checks, limits by column, and the observed values that break limits."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from lintree.base import checks
from lintree.base.messages import either, option
from lintree.data.naming import position
from lintree.data.observations import Observations

_MOST_NAMED = 5


@dataclasses.dataclass(frozen=True, eq=False)
class SliceLimits:
    """Those of each slice of a `mode`; where `low` is NaN, it is left to the run."""

    mode: int
    low: np.ndarray
    high: np.ndarray


def checked_limits(limits: Any) -> Any:
    """Return "auto", None or two floats."""
    if limits is None or (isinstance(limits, str) and limits == "auto"):
        return limits
    if isinstance(limits, str | Mapping) or not np.iterable(limits) or len(list(limits)) != 2:
        raise TypeError(option("limits") + f" must be 'auto', None or (low, high), got {limits!r}")
    low, high = (
        end if given is None else checks.number_array("each of limits", given, real=True)
        for given, end in zip(limits, (-np.inf, np.inf), strict=True)
    )
    if np.ndim(low) or np.ndim(high) or not (low <= high and low < np.inf and high > -np.inf):
        raise ValueError(
            option("limits") + f" is {limits}; give two numbers, the lower first, or None for one"
        )
    return float(low), float(high)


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
        if (pair := checked_limits(limits)) in ("auto", None):
            return []
        limits = SliceLimits(len(data.shape) - 1, *np.outer(pair, np.ones(data.shape[-1])))
    slices = data.positions(np.arange(len(data.values)))[:, limits.mode]
    beyond = (data.values < limits.low[slices]) | (data.values > limits.high[slices])
    if not beyond.any():
        return []
    where, remedy = "", ""
    if data.variables:
        columns = np.unique(slices[beyond]) * (len(data.variables) > 1)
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
