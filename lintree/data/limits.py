"""Limits by column, and the observed values that break limits."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from lintree.base.messages import either, option
from lintree.data.naming import position
from lintree.data.observations import Observations
from lintree.run.options import Options, SliceLimits, checked_limits

_MOST_NAMED = 5


def by_column(options: Options, data: Observations) -> Options:
    """Return the options with a mapping of limits resolved, and its mode as that of the units."""
    if not isinstance(given := options.limits, Mapping):
        return options
    if not given:
        return dataclasses.replace(options, limits="auto")
    units = options.checked_units(len(data.shape), data.naming.modes)
    mode = len(data.shape) - 1 if data.variables or units in ("auto", None) else units
    labels = data.naming.labels[mode] if data.naming.labels else range(data.shape[mode])
    names = list(data.variables or labels)
    distinct = list(dict.fromkeys(names))
    ends = np.tile([np.nan, np.inf], (len(names), 1))
    for name, pair in given.items():
        found, own = distinct[position(option("limits"), name, distinct)], checked_limits(pair)
        if len(names) == 1:
            return dataclasses.replace(options, limits=own)
        if own != "auto":
            ends[[each == found for each in names]] = own or (-np.inf, np.inf)
    if units not in ("auto", mode):
        raise ValueError(
            option("limits")
            + " by column takes the columns as the variables; leave out "
            + option("units")
        )
    return dataclasses.replace(options, units=mode, limits=SliceLimits(mode, *ends.T))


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
