"""What the stages of a run hand on. Nothing here is ever changed, only replaced."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lintree.evidence.exactness import exact_cut
from lintree.evidence.kinds import (
    EXACT,
    Evidence,
    HeldOut,
    NoEvidence,
    restored_evidence,
    stored_evidence,
)
from lintree.priors import given
from lintree.priors.penalty import Penalty
from lintree.problem.model import Model
from lintree.problem.problem import Problem
from lintree.problem.standard import Standard
from lintree.problem.units import Iterate
from lintree.solvers.method import Iteration
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor

# Large outliers hide smaller ones, so the rows are screened up to so many times.
_SCREENINGS = 3
_EVIDENCE = "evidence", "solver_evidence"


class Fit(NamedTuple):
    """An iterate and its figures; `error` is measured if `held_out`, and a guess otherwise."""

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
        error = max(held_out.error(iteration.iterate), iteration.residual / 2)
        return cls.of(iteration, gamma, error, True)

    def exact_ranks(self, model: Model, error: float) -> list[int]:
        """Return the ranks without the singular values that are only this rounding `error`."""
        return model.ranks_above(self.spectra, exact_cut(error))

    def stored(self) -> dict[str, Any]:
        """Return the fit as plain data, under the names of its fields."""
        iterate = self.iterate.cores if isinstance(self.iterate, TreeTensor) else self.iterate
        return self._asdict() | {"iterate": iterate, "spectra": [v.tolist() for v in self.spectra]}

    @classmethod
    def restored(cls, stored: dict[str, Any], tree: Tree) -> "Fit":
        """Undo `stored`."""
        iterate, spectra = stored["iterate"], list(map(np.array, stored["spectra"]))
        iterate = iterate if isinstance(iterate, np.ndarray) else TreeTensor(tree, iterate)
        return cls(**stored)._replace(iterate=iterate, spectra=spectra)


class Blend(NamedTuple):
    """The outcome of the race. Values are divided by the units' scale.

    Attributes
    ----------
    share, rest
        The result is `share` times the solver's fit, plus `rest`: a network on the solver's slices,
        or an array of the user's shape.
    evidence, solver_evidence
        That on the result, and that which the record gave the solver's fit.
    baseline, over_baseline
        The modes along which the best baseline is smooth, and the result's error over its error.
    variable_errors
        The root mean square of each variable's held-out misses.
    smooth, windows
        Those of the candidates in the blend.
    ranks, link, prior, units
        Those of the candidate with the largest share.
    draws, noise
        Draws of the error, each of the user's shape, and the size of the measurements' noise.
    """

    share: float
    rest: Iterate | None
    evidence: HeldOut
    solver_evidence: Evidence
    baseline: Sequence[int]
    over_baseline: float
    variable_errors: np.ndarray
    ranks: list[int] | None = None
    link: str = "none"
    smooth: Sequence[int] = ()
    windows: Sequence[Sequence[int]] = ()
    prior: tuple[Penalty, ...] = ()
    units: int | None = None
    draws: np.ndarray | None = None
    noise: float = 0.0

    def stored(self) -> dict[str, Any]:
        """Return the blend as plain data, under the names of its fields."""
        rest = self.rest.cores if isinstance(self.rest, TreeTensor) else self.rest
        evidence = {name: stored_evidence(getattr(self, name)) for name in _EVIDENCE}
        return self._asdict() | evidence | {"rest": rest, "prior": given.stored(self.prior)}

    @classmethod
    def restored(cls, stored: dict[str, Any], tree: Tree) -> "Blend":
        """Undo `stored`."""
        rest = stored["rest"]
        rest = TreeTensor(tree, rest) if isinstance(rest, list) else rest
        fields: dict[str, Any] = {name: restored_evidence(stored[name]) for name in _EVIDENCE}
        fields |= {"rest": rest, "prior": given.restored(stored["prior"])}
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
        The units of `best`, and of the evidence.
    blend
        What the other candidates add to `best`.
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
    null
        Directions that the rows of an inexact fit do not notice.
    start
        The best of an earlier attempt, from whose iterate and gamma the first descents go on.
    determined
        Whether the rows are known to fix `best`, so that it need not be probed.
    on_network
        Whether the ranks are so plainly low that AIRLS has taken over from IRLS.
    """

    best: Fit | None = None
    evidence: Evidence = dataclasses.field(default_factory=NoEvidence)
    standard: Standard | None = None
    blend: Blend | None = None
    misses: np.ndarray | None = None
    outliers: np.ndarray | None = None
    screenings: int = _SCREENINGS
    smoothing: float = 0.0
    pooled_gamma: float | None = None
    ranks_settled: bool = False
    searches: int = 0
    cut_short: bool = False
    null: tuple[TreeTensor, ...] = ()
    start: Fit | None = None
    determined: bool = False
    on_network: bool = False

    @property
    def fit(self) -> Fit:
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
    def reported(self) -> Evidence:
        """The evidence on the whole result, in the user's units."""
        if self.blend is None or (self.best is not None and not self.validated):
            return self.evidence
        blended, now, then = self.blend.evidence, self.evidence, self.blend.solver_evidence
        if self.share < 1 or not (isinstance(now, HeldOut) and isinstance(then, HeldOut)):
            return blended
        # Further splits, or the rows left out one by one, may have corrected both figures since.
        bar = blended.to_beat * now.to_beat / then.to_beat if then.to_beat else blended.to_beat
        return HeldOut(blended.error * (now.error / then.error), bar)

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
            "null": [direction.cores for direction in self.null],
            "start": self.start and self.start.stored(),
        }

    @classmethod
    def restored(cls, stored: dict[str, Any], tree: Tree) -> "Record":
        """Undo `stored`."""
        return cls(**stored).but(
            best=stored["best"] and Fit.restored(stored["best"], tree),
            evidence=restored_evidence(stored["evidence"]),
            standard=stored["standard"] and Standard(**stored["standard"]),
            blend=stored["blend"] and Blend.restored(stored["blend"], tree),
            null=tuple(TreeTensor(tree, cores) for cores in stored["null"]),
            start=stored["start"] and Fit.restored(stored["start"], tree),
        )
