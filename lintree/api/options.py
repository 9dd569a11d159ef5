"""The options of a call, and their checks."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from lintree.base import archive, checks
from lintree.base.budget import Budget
from lintree.base.checks import Shape
from lintree.base.messages import option
from lintree.control.history import State
from lintree.data.limits import SliceLimits, checked_limits
from lintree.data.reuse import options_from
from lintree.priors.given import family_and_order, listed, on_networks
from lintree.problem.problem import TOLERANCE
from lintree.solvers.precedent import Precedent
from lintree.tensors.families import RankSpec


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `recover`, which see.

    Here `noise` is that of a row of weight 1, and labels are numbers, one for each row. If the call
    `confines`, the limits hold for the whole tensor, and not only for the fills. Only `approximate`
    lowers the `tolerance`. The values may be `counts`, the `precedent` is that of the `choices`,
    and the clock of `max_time` runs since the options `began`.
    """

    family: Any = None
    prior: Any = None
    method: Any = "auto"
    rank: RankSpec | None = None
    max_rank: RankSpec | None = None
    smooth: Any = ()
    units: Any = "auto"
    outliers: Any = True
    real: Any = False
    limits: Any = None
    confines: bool = False
    noise: float | None = None
    undetermined: str = "fill"
    start: Any = None
    validation: Any = "auto"
    max_iter: int | None = None
    callback: Callable[[State], Any] | None = None
    progress: bool | None = None
    seed: Any = 0
    checkpoint: archive.PathLike | None = None
    client: Any = None
    tolerance: float = TOLERANCE
    max_time: float | None = None
    began: float = dataclasses.field(default_factory=time.monotonic)
    counts: bool = False
    choices: Any = None
    precedent: Precedent | None = None

    @property
    def budget(self) -> Budget:
        """That of `max_iter` and `max_time`."""
        return Budget.of(self.max_iter, self.max_time, self.began)

    @property
    def labelled(self) -> bool:
        """Whether `validation` names the rows that are held out together."""
        return np.ndim(self.validation) > 0

    @property
    def fraction(self) -> float | None:
        """The share of the rows to hold out; None leaves it to the run."""
        if self.labelled or (isinstance(self.validation, str) and self.validation == "auto"):
            return None
        return checks.checked_number(
            "validation, unless 'auto' or labels,", self.validation, 0, 0.9
        )

    @property
    def confining_limits(self) -> tuple[Any, Any] | None:
        """Those that hold for the whole tensor."""
        return self.limits if self.confines else None

    @property
    def confines_each_entry(self) -> bool:
        """Whether those are arrays."""
        return any(map(np.ndim, self.confining_limits or ()))

    @property
    def chooses(self) -> bool:
        """Whether the method leaves anything to held-out rows."""
        return getattr(self.method, "refit", True)

    @property
    def free_ranks(self) -> bool:
        """Whether the ranks are neither fixed nor capped."""
        return self.rank is None and self.max_rank is None

    @property
    def seeks_order(self) -> bool:
        """Whether it is left open which modes are ordered."""
        return self.smooth == () and self.family is None

    @property
    def searches(self) -> bool:
        """Whether the tree is to be learnt."""
        return isinstance(self.family, str) and self.family == "search"

    def checked(self, shape: Shape, numbered: Callable[[str, Any], Any]) -> "Options":
        """Refuse what is wrong whatever the rows, and return the options with `numbered` modes."""
        ndim, _ = len(shape), self.budget
        smooth, units = self.smooth, self.checked_units(ndim, numbered)
        if smooth is not False:
            name = option("smooth")
            smooth = checks.checked_modes(name, numbered(name, smooth), ndim)
        for name in "outliers", "real":
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise TypeError(f"{name} must be True or False, got {getattr(self, name)!r}")
        checks.check_choice("undetermined", self.undetermined, ("fill", "nan"))
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function of the state, got {self.callback!r}")
        if self.fraction == 0 and (smooth or self.searches):
            raise ValueError("smooth and family='search' need held-out data; allow validation")
        if self.labelled and self.client is not None:
            raise ValueError("client holds out single measurements; give validation a fraction")
        ranks = self.rank, self.max_rank
        if self.searches and (self.start is not None or any(map(np.iterable, ranks))):
            raise ValueError(
                option("family", "search")
                + " takes no "
                + option("start")
                + ", and only one rank for all sets"
            )
        limits = (
            self.limits
            if isinstance(self.limits, SliceLimits)
            else checked_limits(self.limits, shape)
        )
        checked = dataclasses.replace(self, smooth=smooth, units=units, limits=limits)
        reused = options_from(self.choices, shape, vars(checked))
        return dataclasses.replace(checked, **reused)._with_prior(ndim)

    def checked_units(self, ndim: int, numbered: Callable[[str, Any], Any]) -> Any:
        """Return `units` as the number of a mode, "auto" or None."""
        units, name = self.units, option("units")
        if units is None or units is False:
            return None
        if isinstance(units, str) and units == "auto":
            return units
        if len(modes := checks.checked_modes(name, numbered(name, units), ndim)) != 1:
            raise ValueError(name + f" is {units}; name one mode, or pass 'auto' or None")
        return modes[0]

    def _with_prior(self, ndim: int) -> "Options":
        """Return the options with `prior` as a tuple, and the family and order that it names."""
        prior = listed(self.prior)
        if prior and self.fraction == 0 and not on_networks(prior, alone=True):
            raise ValueError("prior needs held-out data to choose its strength; allow validation")
        if prior and (self.family is not None or self.smooth):
            raise ValueError(
                "prior replaces family and smooth; leave those out, and put "
                "priors.LowRank(family) or priors.Smooth(modes) into it"
            )
        named = family_and_order(prior, ndim)
        return dataclasses.replace(self, prior=prior, **named)
