"""Spare a user's operator: no product twice in a row, and no more precision than is needed."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from lintree.base.scalars import in_double, in_single, nonzero

# While a fit's relative error is above this, the rounding of single precision is lost in it.
_ROUGH = 1e-3
_ERROR = contextvars.ContextVar("error", default=0.0)


@contextlib.contextmanager
def accurate_for(error: float) -> Iterator[None]:
    """Let the products within be only as precise as a fit with this relative error needs."""
    token = _ERROR.set(error)
    try:
        yield
    finally:
        _ERROR.reset(token)


class Product:
    """A linear `function` that gets flat copies, of an operator with this `dtype`.

    If it `remembers` its last product, fitted and held-out rows can share one.
    """

    def __init__(
        self, function: Callable[[np.ndarray], Any], dtype: Any, remembers: bool = False
    ) -> None:
        self._function, self._remembers = function, remembers
        self._single = dtype in (np.float32, np.complex64)
        self._last: tuple[bool, np.ndarray, np.ndarray] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": None}

    def forget(self) -> None:
        """Drop the last product."""
        self._last = None

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Return the product as a new array of double precision."""
        x, last, rough = x.ravel(), self._last, self._single and _ERROR.get() > _ROUGH
        if last and last[0] == rough and x[0] == last[1][0] and np.array_equal(x, last[1]):
            return last[2].copy()
        if rough:
            size = nonzero(float(np.abs(x).max()))  # the range is narrow too
            image = size * in_double(self._function(in_single(x / size)))
        else:
            image = in_double(np.array(self._function(x.copy())))
        if self._remembers:
            self._last = rough, x.copy(), image.copy()
        return image
