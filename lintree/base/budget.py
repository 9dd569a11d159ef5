"""The options `max_iter` and `max_time`."""

import math
from typing import Any, NamedTuple

from lintree.base import checks
from lintree.base.messages import option


class Budget(NamedTuple):
    """The most `steps` of a run, and the most `seconds` since it `began` on the monotonic clock."""

    steps: float
    seconds: float
    began: float

    @classmethod
    def of(cls, max_iter: Any, max_time: Any, began: float) -> "Budget":
        """Check the options; None is no limit."""
        steps = seconds = math.inf
        if max_iter is not None:
            steps = checks.checked_integer(option("max_iter"), max_iter)
        if max_time is not None:
            seconds = checks.checked_number(option("max_time"), max_time, 1e-9)
        return cls(steps, seconds, began)
