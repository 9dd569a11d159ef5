"""What the stages of a run hand on. Nothing here is ever changed, only replaced."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from lintree.problem.problem import Problem
from lintree.problem.units import Iterate
from lintree.run.evidence import Evidence, NoEvidence, restored_evidence, stored_evidence
from lintree.run.policy import EXACT
from lintree.solvers.solver import Iteration
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor


class Candidate(NamedTuple):
    """An iterate and its figures; `error` is measured if `held_out`, and a guess otherwise."""

    iterate: Iterate
    gamma: float
    spectra: list[np.ndarray]
    ranks: list[int]
    residual: float
    error: float
    held_out: bool

    @classmethod
    def of(cls, iteration: Iteration, gamma: float, error: float, held_out: bool) -> "Candidate":
        """Describe the latest iterate."""
        if not math.isfinite(error):
            raise FloatingPointError("the iterate left the range of float64; rescale the operator")
        spectra, ranks = iteration.spectra, iteration.ranks
        return cls(iteration.iterate, gamma, spectra, ranks, iteration.residual, error, held_out)

    @classmethod
    def validated(cls, iteration: Iteration, gamma: float, held_out: Problem) -> "Candidate":
        """Describe it by its held-out error, which only luck puts far below the residual."""
        error = max(held_out.error(iteration.iterate), iteration.residual / 2)
        return cls.of(iteration, gamma, error, True)

    def stored(self) -> dict[str, Any]:
        """Return the candidate as plain data."""
        return {
            "iterate": self.iterate.cores if isinstance(self.iterate, TreeTensor) else self.iterate,
            "gamma": self.gamma,
            "spectra": [values.tolist() for values in self.spectra],
            "ranks": self.ranks,
            "residual": self.residual,
            "error": self.error,
            "held_out": self.held_out,
        }

    @classmethod
    def restored(cls, stored: dict[str, Any], tree: Tree) -> "Candidate":
        """Undo `stored`."""
        iterate = stored["iterate"]
        return cls(
            iterate if isinstance(iterate, np.ndarray) else TreeTensor(tree, iterate),
            stored["gamma"],
            [np.array(values) for values in stored["spectra"]],
            stored["ranks"],
            stored["residual"],
            stored["error"],
            stored["held_out"],
        )


@dataclasses.dataclass(frozen=True)
class Record:
    """The state of a run between two stages.

    Attributes
    ----------
    best
        What to return if the run ends now.
    evidence
        What is known of its error.
    smoothing
        The chosen multiple of the Laplacians.
    pooled_gamma
        The gamma to refit at, where several splits chose it.
    ranks_settled
        Whether a post-iteration has shown that the ranks of `best` are enough.
    searches
        How many searches for an exact fit were made.
    cut_short
        Whether `max_iter` ended a descent.
    start
        The best of an earlier attempt, from whose iterate and gamma the first descents go on.
    """

    best: Candidate | None = None
    evidence: Evidence = dataclasses.field(default_factory=NoEvidence)
    smoothing: float = 0.0
    pooled_gamma: float | None = None
    ranks_settled: bool = False
    searches: int = 0
    cut_short: bool = False
    start: Candidate | None = None

    @property
    def fit(self) -> Candidate:
        """The best candidate, once there is one."""
        assert self.best is not None
        return self.best

    @property
    def exact(self) -> bool:
        """Whether the error is too small for any other choice to matter."""
        return self.evidence.error <= EXACT

    def but(self, **changes: Any) -> "Record":
        """Return the record with these fields replaced."""
        return dataclasses.replace(self, **changes)

    def stored(self) -> dict[str, Any]:
        """Return the record as plain data."""
        return {
            "best": self.best and self.best.stored(),
            "evidence": stored_evidence(self.evidence),
            "smoothing": self.smoothing,
            "pooled_gamma": self.pooled_gamma,
            "ranks_settled": self.ranks_settled,
            "searches": self.searches,
            "cut_short": self.cut_short,
            "start": self.start and self.start.stored(),
        }

    @classmethod
    def restored(cls, stored: dict[str, Any], tree: Tree) -> "Record":
        """Undo `stored`."""
        return cls(
            best=stored["best"] and Candidate.restored(stored["best"], tree),
            evidence=restored_evidence(stored["evidence"]),
            smoothing=stored["smoothing"],
            pooled_gamma=stored["pooled_gamma"],
            ranks_settled=stored["ranks_settled"],
            searches=stored["searches"],
            cut_short=stored["cut_short"],
            start=stored["start"] and Candidate.restored(stored["start"], tree),
        )
