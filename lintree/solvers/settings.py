"""The settings that both methods have."""

import dataclasses

import numpy as np

from lintree.base import checks


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """The settings that IRLS and AIRLS share; see those for their meaning."""

    decline: float | None = None
    gamma: float | None = None
    bounds: tuple[float, float] | None = None
    bounds_power: float = 2.0
    momentum: float = 0.0
    p: float = 0.0
    post_iteration: bool = True
    refit: bool = True

    def __post_init__(self) -> None:
        if self.decline is not None:
            checks.checked_number("decline, the divisor of gamma,", self.decline, 1)
        if self.gamma is not None:
            checks.checked_number("gamma", self.gamma, 1e-30)
        if self.bounds is not None:
            if np.shape(self.bounds) != (2,):
                raise TypeError(f"bounds must be (lower, upper) or None, got {self.bounds!r}")
            lower = checks.checked_number("the lower of bounds", self.bounds[0], 0)
            checks.checked_number("the upper of bounds", self.bounds[1], max(lower, 1e-12))
        checks.checked_number("bounds_power", self.bounds_power, 1, 2)
        checks.checked_number("momentum", self.momentum, 0, 1)
        checks.checked_number("p", self.p, 0, 1)
