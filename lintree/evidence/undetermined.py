"""The part of the user's tensor that the rows leave open."""

import dataclasses

import numpy as np

from lintree.operators.measurements.base import Measurement
from lintree.problem.null_space import MOVED, moved_entries
from lintree.tensors.formats import additive_network
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor


@dataclasses.dataclass(frozen=True)
class Undetermined:
    """Whatever one of these random `directions` moves is undetermined."""

    directions: list[TreeTensor]

    @classmethod
    def between(cls, groups: list[np.ndarray], tree: Tree) -> "Undetermined":
        """Return the entries whose slices are not all of one group; -1 is none."""
        count, directions = max(group.max() for group in groups) + 1, []
        if count == 1 and min(group.min() for group in groups) == 0:
            return cls([])
        for rng in map(np.random.default_rng, range(2)):
            # The terms of one group cancel over the modes, and those in the last column never do.
            terms = rng.standard_normal((len(groups), count + 1))
            terms[:, :-1] -= terms[:, :-1].mean(axis=0)
            effects = [term[group] for term, group in zip(terms, groups, strict=True)]
            directions.append(
                additive_network(tree, [np.ones(len(group)) for group in groups], effects)
            )
        return cls(directions)

    def __add__(self, other: "Undetermined") -> "Undetermined":
        return Undetermined(self.directions + other.directions)

    def at(self, operator: Measurement) -> np.ndarray:
        """Mark the rows that are undetermined."""
        marks = np.zeros(operator.shape[0], dtype=bool)
        for direction in self.directions:
            marks |= np.abs(operator.measure(direction)) > MOVED * operator.row_norms()
        return marks

    def dense(self, shape: tuple[int, ...]) -> np.ndarray:
        """Mark the entries that are undetermined."""
        return moved_entries(self.directions, shape)

    def slices(self, mode: int) -> np.ndarray:
        """Return the slices of a mode that hold undetermined entries."""
        cores = (direction.orthonormalize(mode).cores[mode] for direction in self.directions)
        sizes = sum(np.linalg.norm(core.reshape(len(core), -1), axis=1) for core in cores)
        return np.flatnonzero(sizes > MOVED * np.max(sizes))
