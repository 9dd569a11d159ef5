"""What a race leaves to be judged: one tensor, and all that was measured of it."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from lintree.evidence.choices import Choices, restored_choices, stored_choices
from lintree.evidence.verdict import Basis, Verdict
from lintree.problem.layout import Layout
from lintree.problem.problem import Problem
from lintree.problem.standard import Standard
from lintree.problem.units import Iterate
from lintree.solvers.candidate import restored_iterate, stored_iterate
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor

_NO_VALUES = functools.partial(np.empty, 0)


@dataclasses.dataclass(frozen=True)
class Solution:
    """The sum of an ensemble's members, in the user's shape and units.

    Attributes
    ----------
    choices, method, gamma, spectra, ranks, standard
        What the largest member was fitted with, and what it found.
    low_rank
        The share of the members that were fitted for their ranks.
    null, determined
        Directions that the rows do not notice, and whether they are known to fix the tensor.
    verdict
        What the race has shown: a proof, the held-out error, or nothing.
    misses, variable_errors
        Those of the held-out rows, and the root mean square of each variable's; both are divided
        by the units' scale.
    baseline, over_baseline
        The modes along which the best baseline is smooth, and the held-out error over its error.
    draws, noise
        Simulated errors of the tensor, if there are any, and the size of the rows' noise.
    blown_up
        Whether closer fits were given up, since they could not be trusted.
    """

    tensor: Iterate
    choices: Choices
    method: str
    gamma: float
    spectra: list[np.ndarray]
    ranks: list[int]
    standard: Standard | None
    low_rank: float
    null: tuple[TreeTensor, ...]
    determined: bool
    verdict: Verdict = dataclasses.field(default_factory=Verdict)
    misses: np.ndarray = dataclasses.field(default_factory=_NO_VALUES)
    variable_errors: np.ndarray | None = None
    baseline: tuple[int, ...] = ()
    over_baseline: float = math.nan
    draws: np.ndarray = dataclasses.field(default_factory=_NO_VALUES)
    noise: float = 0.0
    blown_up: bool = False

    @property
    def exact(self) -> bool:
        """Whether the fit is certified."""
        return self.verdict.basis is Basis.EXACT

    @property
    def validated(self) -> bool:
        """Whether held-out rows are the evidence."""
        return self.verdict.basis is Basis.HELD_OUT

    def network(
        self, tensor: TreeTensor, ranks: list[int], problem: Problem, layout: Layout
    ) -> tuple[Problem, TreeTensor]:
        """Return the problem, and the returned `tensor` at some ranks, in the standard units."""
        problem = problem.standardised(self.standard)
        return problem, problem.network(problem.units.iterate(layout.restrict(tensor)), ranks)

    def stored(self) -> dict[str, Any]:
        """Return the solution as plain data."""
        return vars(self) | {
            "tensor": stored_iterate(self.tensor),
            **stored_choices(self.choices),
            "standard": self.standard and self.standard.stored(),
            "null": [direction.cores for direction in self.null],
            "verdict": (self.verdict.basis.value, *self.verdict[1:]),
        }

    @classmethod
    def restored(cls, stored: dict[str, Any], tree: Tree) -> "Solution":
        """Undo `stored`."""
        fields, (basis, error, success) = dict(stored), stored["verdict"]
        del fields["prior"]
        return dataclasses.replace(
            cls(**fields),
            tensor=restored_iterate(stored["tensor"], tree),
            choices=restored_choices(stored),
            spectra=list(map(np.array, stored["spectra"])),
            standard=stored["standard"] and Standard(**stored["standard"]),
            null=tuple(TreeTensor(tree, cores) for cores in stored["null"]),
            verdict=Verdict(Basis(basis), error, success),
        )
