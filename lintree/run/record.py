"""What the stages of a run hand on. Nothing here is ever changed, only replaced."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lintree.problem.problem import Problem
from lintree.problem.standard import Standard
from lintree.problem.units import Iterate
from lintree.run.evidence import Evidence, HeldOut, NoEvidence, restored_evidence, stored_evidence
from lintree.run.policy import EXACT, SCREENINGS
from lintree.solvers.solver import Iteration
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor

_EVIDENCE = "evidence", "solver_evidence"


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


class Blend(NamedTuple):
    """The outcome of the solver's contest with its rivals. Values are divided by the units' scale.

    Attributes
    ----------
    share, rest
        The result is `share` times the solver's fit, plus `rest`: a network on the solver's slices,
        or an array of the user's shape.
    evidence, solver_evidence
        That on the result, and that which the record gave the solver's fit.
    floor, over_floor
        The mode along which the best simple fill interpolates, or None for effects; and the
        result's error over its error.
    variable_errors
        The root mean square of each variable's held-out misses.
    ranks, link, smooth, windows
        Those of the rivals in the blend; the first two of the one with the largest share.
    """

    share: float
    rest: Iterate | None
    evidence: HeldOut
    solver_evidence: HeldOut
    floor: int | None
    over_floor: float
    variable_errors: np.ndarray
    ranks: list[int] | None = None
    link: str = "none"
    smooth: Sequence[int] = ()
    windows: Sequence[Sequence[int]] = ()

    def stored(self) -> dict[str, Any]:
        """Return the blend as plain data, under the names of its fields."""
        rest = self.rest.cores if isinstance(self.rest, TreeTensor) else self.rest
        evidence = {name: stored_evidence(getattr(self, name)) for name in _EVIDENCE}
        return self._asdict() | evidence | {"rest": rest}

    @classmethod
    def restored(cls, stored: dict[str, Any], tree: Tree) -> "Blend":
        """Undo `stored`."""
        rest = stored["rest"]
        rest = TreeTensor(tree, rest) if isinstance(rest, list) else rest
        fields: dict[str, Any] = {name: restored_evidence(stored[name]) for name in _EVIDENCE}
        fields["rest"] = rest
        return cls(**stored | fields)


@dataclasses.dataclass(frozen=True)
class Record:
    """The state of a run between two stages.

    Attributes
    ----------
    best
        What to return if the run ends now.
    evidence
        What is known of its error.
    standard
        The units of `best`, and of the evidence until that is reported.
    blend
        What the rivals add to `best`.
    misses
        Those of the held-out rows of the first splits, divided by the units' scale; None once
        they no longer describe the fit.
    outliers, screenings
        The numbers of the rows that are left out, and how often the rest may yet be screened.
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
    blind
        Directions that the rows of an inexact fit do not notice.
    start
        The best of an earlier attempt, from whose iterate and gamma the first descents go on.
    """

    best: Candidate | None = None
    evidence: Evidence = dataclasses.field(default_factory=NoEvidence)
    standard: Standard | None = None
    blend: Blend | None = None
    misses: np.ndarray | None = None
    outliers: np.ndarray | None = None
    screenings: int = SCREENINGS
    smoothing: float = 0.0
    pooled_gamma: float | None = None
    ranks_settled: bool = False
    searches: int = 0
    cut_short: bool = False
    blind: tuple[TreeTensor, ...] = ()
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

    @property
    def validated(self) -> bool:
        """Whether held-out rows are the evidence."""
        return isinstance(self.evidence, HeldOut)

    @property
    def share(self) -> float:
        """The part of the result that `best` makes up."""
        return 1.0 if self.blend is None else self.blend.share

    def but(self, **changes: Any) -> "Record":
        """Return the record with these fields replaced."""
        return dataclasses.replace(self, **changes)

    def stored(self) -> dict[str, Any]:
        """Return the record as plain data."""
        return vars(self) | {
            "best": self.best and self.best.stored(),
            "evidence": stored_evidence(self.evidence),
            "standard": self.standard and self.standard.stored(),
            "blend": self.blend and self.blend.stored(),
            "blind": [direction.cores for direction in self.blind],
            "start": self.start and self.start.stored(),
        }

    @classmethod
    def restored(cls, stored: dict[str, Any], tree: Tree) -> "Record":
        """Undo `stored`."""
        return cls(**stored).but(
            best=stored["best"] and Candidate.restored(stored["best"], tree),
            evidence=restored_evidence(stored["evidence"]),
            standard=stored["standard"] and Standard(**stored["standard"]),
            blend=stored["blend"] and Blend.restored(stored["blend"], tree),
            blind=tuple(TreeTensor(tree, cores) for cores in stored["blind"]),
            start=stored["start"] and Candidate.restored(stored["start"], tree),
        )
