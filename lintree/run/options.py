"""The options of a call, and their checks."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from lintree import archive, checks
from lintree.result import State
from lintree.tensors.families import RankSpec


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `recover`, which see."""

    family: Any = None
    method: Any = "auto"
    rank: RankSpec | None = None
    max_rank: RankSpec | None = None
    smooth: Any = ()
    start: Any = None
    validation: Any = "auto"
    max_iter: int | None = None
    callback: Callable[[State], Any] | None = None
    progress: bool | None = None
    seed: Any = 0
    checkpoint: archive.PathLike | None = None
    client: Any = None

    @property
    def fraction(self) -> float | None:
        """The share of the rows to hold out; None leaves it to the run."""
        if isinstance(self.validation, str) and self.validation == "auto":
            return None
        return checks.checked_number("validation, unless 'auto',", self.validation, 0, 0.9)

    @property
    def searches(self) -> bool:
        """Whether the tree is to be learnt."""
        return isinstance(self.family, str) and self.family == "search"

    def check(self, smooth: tuple[int, ...]) -> None:
        """Refuse options that are wrong whatever the rows."""
        if self.max_iter is not None:
            checks.checked_integer("max_iter", self.max_iter)
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function of the state, got {self.callback!r}")
        if self.fraction == 0 and (smooth or self.searches):
            raise ValueError("smooth and family='search' choose by held-out rows; allow validation")
        limits = self.rank, self.max_rank
        if self.searches and (self.start is not None or any(map(np.iterable, limits))):
            raise ValueError("family='search' takes no start, and only one rank for all sets")
