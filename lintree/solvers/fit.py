"""An iterate with what is known of it."""

import math
from typing import Any, NamedTuple

import numpy as np

from lintree.solvers.problem import Iterate, Problem
from lintree.solvers.solver import Iteration
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor


class Fit(NamedTuple):
    """`error` is measured on held-out rows if `held_out`, and is a guess otherwise."""

    iterate: Iterate
    gamma: float
    spectra: list[np.ndarray]
    ranks: list[int]
    residual: float
    error: float
    held_out: bool

    @classmethod
    def of(cls, iteration: Iteration, gamma: float, error: float, held_out: bool) -> "Fit":
        """Describe the latest iterate."""
        if not math.isfinite(error):
            raise FloatingPointError("the iterate left the range of float64; rescale the operator")
        spectra, ranks = iteration.spectra, iteration.ranks
        return cls(iteration.iterate, gamma, spectra, ranks, iteration.residual, error, held_out)

    @classmethod
    def validated(cls, iteration: Iteration, gamma: float, held_out: Problem) -> "Fit":
        """Describe it by its held-out error, which only luck puts far below the residual."""
        return cls.of(
            iteration, gamma, max(held_out.error(iteration.iterate), iteration.residual / 2), True
        )

    def stored(self) -> dict[str, Any]:
        """Return the fit as plain data."""
        iterate = self.iterate.cores if isinstance(self.iterate, TreeTensor) else self.iterate
        return {**self._asdict(), "iterate": iterate, "spectra": [s.tolist() for s in self.spectra]}

    @classmethod
    def restored(cls, stored: dict[str, Any], tree: Tree) -> "Fit":
        """Undo `stored`."""
        iterate, spectra = stored["iterate"], [np.array(values) for values in stored["spectra"]]
        if not isinstance(iterate, np.ndarray):
            iterate = TreeTensor(tree, iterate)
        return cls(**{**stored, "iterate": iterate, "spectra": spectra})
