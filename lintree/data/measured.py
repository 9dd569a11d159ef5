"""The values that `recover` is given: their shape, the dead ones, and their noise."""

import math
from typing import Any

import numpy as np

from lintree.base import checks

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
