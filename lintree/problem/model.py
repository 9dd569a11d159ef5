"""Which ranks are to be low, how high they may go, and how many parameters they imply."""

import dataclasses
import functools
import math
import sys
from collections.abc import Iterable, Sequence

import numpy as np

from lintree.base.checks import Shape
from lintree.base.messages import option
from lintree.tensors.families import (
    Family,
    RankSpec,
    checked_ranks,
    hierarchical_part,
    listed_family,
    split,
    without_complements,
)
from lintree.tensors.tree import Tree, as_tree

# Asked several times a step, mostly for the same ranks.
_dimension = functools.lru_cache(maxsize=256)(Tree.dimension)


@dataclasses.dataclass(frozen=True)
class Model:
    """A family with limits on its ranks.

    Attributes
    ----------
    shape
        The tensor's shape.
    listed
        The sets as the user gave them, perhaps some along with their complement.
    family
        One set for each rank.
    tree
        The family's tree, or that of a part if the family is not hierarchical.
    caps
        The highest rank allowed for each set of `family`; the ranks themselves if `fixed`.
    """

    shape: Shape
    listed: Family
    family: Family
    tree: Tree
    caps: list[int]
    fixed: bool = False

    @classmethod
    def of(cls, family: str | Tree | Iterable[Iterable[int]], shape: Shape) -> "Model":
        """Return the model of a user's family, its ranks limited only by what is feasible."""
        ndim = len(shape)
        if isinstance(family, Tree):
            listed, sets, tree = family.family, family.family, as_tree(family, ndim)
        else:
            listed = listed_family(family, ndim)
            sets = without_complements(listed, ndim)
            tree = Tree(hierarchical_part(sets, ndim), ndim)
        size = math.prod(shape)
        sides = (math.prod(shape[mode] for mode in modes) for modes in sets)
        return cls(shape, listed, sets, tree, [min(n, size // n, sys.maxsize) for n in sides])

    @functools.cached_property
    def _positions(self) -> list[int | None]:
        """Where each set of the tree stands in the family, if it does."""
        ndim = len(self.shape)
        position = {split(modes, ndim): k for k, modes in enumerate(self.family)}
        return [position.get(split(modes, ndim)) for modes in self.tree.family]

    @property
    def hierarchical(self) -> bool:
        """Whether the tree has an edge for every set."""
        return len(self.family) == sum(position is not None for position in self._positions)

    def on_tree(self, ranks: Sequence[int]) -> list[int]:
        """Return the ranks of the tree's edges, unlimited where the family has none."""
        return [sys.maxsize if k is None else ranks[k] for k in self._positions]

    def limited(self, ranks: RankSpec, fixed: bool) -> "Model":
        """Return the model with these ranks, or this cap on them, clipped to what is feasible."""
        name = "rank" if fixed else option("max_rank")
        wanted = checked_ranks(name, ranks, self.family, len(self.shape))
        caps = [min(pair) for pair in zip(wanted, self.caps, strict=True)]
        feasible = self.tree.feasible_ranks(self.shape, self.on_tree(caps))
        for position, rank in zip(self._positions, feasible.values(), strict=True):
            if position is not None:
                caps[position] = rank
        return dataclasses.replace(self, caps=caps, fixed=fixed)

    def ranks_above(self, spectra: Sequence[np.ndarray], threshold: float) -> list[int]:
        """Count the singular values of each set that exceed `threshold`; at least one does."""
        counts = (int(np.count_nonzero(values > threshold)) for values in spectra)
        return [max(1, min(count, cap)) for count, cap in zip(counts, self.caps, strict=True)]

    def dimension(self, ranks: Sequence[int]) -> int:
        """Return the degrees of freedom at these ranks; an upper bound unless hierarchical."""
        return _dimension(self.tree, self.shape, tuple(self.on_tree(ranks)))
