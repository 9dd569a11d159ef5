"""Which choices a call leaves to the race."""

import dataclasses
from typing import Any

from lintree.priors.given import on_networks
from lintree.priors.penalty import Penalty
from lintree.solvers.method import Method
from lintree.solvers.precedent import Precedent
from lintree.tensors.tree_tensor import TreeTensor


@dataclasses.dataclass(frozen=True)
class Scope:
    """What the race may try.

    Attributes
    ----------
    method, free_method
        That which seeks the ranks, and whether the user left it open.
    prior, units, start
        The user's penalties, option for the units and start; `units=None` allows no offsets, roots
        or logarithms.
    precedent
        How those penalties were fitted to similar data, if that is to be repeated.
    gamma
        That which the start was fitted at, if that is known.
    free_ranks
        Whether offsets and blends may add to the ranks.
    free_split
        Whether the user left it open how many rows are held out.
    ordered, unordered
        The modes on which to try windows, the most promising first; and those that might have an
        order all the same.
    presumed
        The first of the ordered modes, if they show no order but have many skipped slices.
    picture
        Whether two modes are as smooth as those of a picture.
    """

    method: Method
    free_method: bool = False
    prior: tuple[Penalty, ...] = ()
    precedent: Precedent | None = None
    units: Any = None
    start: TreeTensor | None = None
    gamma: float | None = None
    free_ranks: bool = False
    free_split: bool = True
    ordered: tuple[int, ...] = ()
    unordered: tuple[int, ...] = ()
    presumed: tuple[int, ...] = ()
    picture: bool = False

    def seeks_ranks(self, dense: bool) -> bool:
        """Tell whether low rank is a candidate; on the `dense` tensor, `Smooth` is a trial."""
        return not self.prior or (on_networks(self.prior, alone=dense) and not self.precedent)
