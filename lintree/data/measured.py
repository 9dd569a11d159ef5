"""The values that `recover` is given: their shape, the dead ones, and their noise."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lintree.base import checks
from lintree.data.naming import Naming, spelled

# A noise of 0 counts as this share of the least other.
_EXACT = 1 / 30


def flat_values(y: Any, operator: Any, rows: int) -> np.ndarray:
    """Return one value for each row, NaN for a dead one; `operator` may know their shape."""
    values, known = checks.number_array("y", y), tuple(getattr(operator, "dimsd", ()))
    if values.size != rows or (
        len(known) > 1 and values.squeeze().ndim > 1 and values.shape != known
    ):
        expected = f"measures the shape {known}" if len(known) > 1 else f"has {rows} rows"
        raise ValueError(
            f"y has shape {values.shape}, but the operator {expected}; pass one value for each row"
        )
    if (infinite := np.isinf(values)).any():
        raise ValueError(
            f"y holds {infinite.sum()} infinite value(s), the first at "
            f"{np.argwhere(infinite)[0].tolist()}; make them NaN if they are dead"
        )
    if rows and np.isnan(values).all():
        raise ValueError("there are no observations: all of y is NaN or masked")
    return values.ravel()


def broadcast_noise(noise: Any, shape: tuple[int, ...], of: str) -> np.ndarray:
    """Return a standard deviation for each entry of an array of this shape, flat."""
    sigma = checks.number_array("noise", noise, real=True)
    if sigma.shape == (math.prod(shape),):
        return sigma
    try:
        return np.broadcast_to(sigma, shape).ravel()
    except ValueError:
        raise ValueError(
            f"noise has shape {sigma.shape}, but {of} has {shape}; pass one standard deviation, "
            "or one for each measurement"
        ) from None


def are_counts(noise: Any) -> bool:
    """Tell whether the option `noise` names Poisson's; it may be no other word."""
    if isinstance(noise, str) and noise != "poisson":
        raise ValueError(f"noise is {noise!r}; pass 'poisson' for counts, or standard deviations")
    return isinstance(noise, str)


def deviations(
    noise: Any, values: np.ndarray, spread: Callable[[Any], np.ndarray]
) -> np.ndarray | None:
    """Return the option `noise`, `spread` over the values; for counts, that of their mean."""
    if not are_counts(noise):
        return None if noise is None else spread(noise)
    if np.iscomplexobj(values):
        raise ValueError("noise='poisson' needs counts, but the values are complex; leave it out")
    if (negative := values < 0).any():
        raise ValueError(
            f"noise='poisson' needs counts, but {negative.sum()} of the values are negative, down "
            f"to {np.nanmin(values):.3g}. If a background was subtracted, pass the raw counts; "
            "otherwise give noise as standard deviations"
        )
    return np.full(len(values), math.sqrt(np.nanmean(values)))


def label_numbers(labels: Any, shape: tuple[int, ...], of: str) -> np.ndarray:
    """Return a number for each entry of an array of this shape, flat, that stands for its label."""
    import pandas as pd

    given = np.asarray(labels)
    numbers = pd.factorize(given.ravel(), sort=False)[0]
    if np.any(numbers < 0):
        raise ValueError("validation has a missing label; give one to each measurement")
    if numbers.size == given.shape[0] == math.prod(shape):
        return numbers
    try:
        return np.broadcast_to(numbers.reshape(given.shape), shape).ravel()
    except ValueError:
        raise ValueError(
            f"validation has shape {given.shape}, but {of} has {shape}; pass one label for each "
            "measurement, or a fraction"
        ) from None


def by_labels(noise: Any, naming: Naming, shape: tuple[int, ...]) -> Any:
    """Return a pandas or xarray object as an array that broadcasts against labelled data."""
    if naming.labels is None or not (hasattr(noise, "dims") or hasattr(noise, "axes")):
        return noise
    values, modes = np.asarray(noise), list[int]()
    if hasattr(noise, "dims"):
        axes = [(naming.modes("noise", str(dim)), noise.indexes.get(dim)) for dim in noise.dims]
    else:
        # As in pandas, a lone index means the columns if it can.
        axes = [(list(range(len(shape)))[::-1], index) for index in noise.axes]
    for axis, (candidates, index) in reversed(list(enumerate(axes))):
        for mode in (mode for mode in candidates if mode not in modes):
            wanted = spelled(naming.labels[mode])
            given = wanted if index is None else spelled(np.asarray(index))
            if (order := _places(wanted, given)) is not None and len(given) == values.shape[axis]:
                values, modes = values.take(order, axis), [mode, *modes]
                break
        else:
            raise ValueError(
                f"the labels along axis {axis} of noise are not those of data; give it the same "
                f"labels, or pass a plain array that broadcasts against {shape}"
            )
    sizes = [size if mode in modes else 1 for mode, size in enumerate(shape)]
    return values.transpose(np.argsort(modes)).reshape(sizes)


def _places(wanted: list[str], given: list[str]) -> list[int] | None:
    if wanted == given:
        return list(range(len(given)))
    places = {label: place for place, label in enumerate(given)}
    found = len(places) == len(given) and places.keys() >= set(wanted)
    return [places[label] for label in wanted] if found else None


def weights_of(values: np.ndarray, sigma: np.ndarray | None) -> tuple[np.ndarray, float | None]:
    """Return each row's weight, from 1 to 0 for a dead one, and the noise at the weight 1."""
    alive = ~np.isnan(values)
    if sigma is None:
        return 1.0 * alive, None
    if not np.all(sigma[alive] >= 0):
        raise ValueError(
            "noise is negative or NaN for some measurement; pass standard deviations, with 0 for "
            "an exact measurement and infinity for one to ignore"
        )
    sigma = np.where(alive, sigma, np.inf)
    if np.isinf(sigma).all():
        raise ValueError("noise is infinite for every measurement, so none is left; lower some")
    if np.isinf(least := sigma[sigma > 0].min(initial=np.inf)):
        return 1.0 * (sigma == 0), 0.0
    sigma = np.maximum(sigma, _EXACT * least)
    return sigma.min() / sigma, float(sigma.min())
