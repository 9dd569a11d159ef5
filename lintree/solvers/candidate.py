"""What is fitted, what fits it, and what comes of it."""

import abc
import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lintree.base.scalars import rms
from lintree.priors.given import is_built_in, ordered_by
from lintree.priors.penalty import Penalty
from lintree.problem.folds import Fold, Folds
from lintree.problem.standard import AS_GIVEN, Standardise
from lintree.problem.units import Iterate
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor


class Stepper(abc.ABC):
    """A candidate at work on one fold.

    Attributes
    ----------
    iterate
        The latest one, in terms that only its solver reads; never changed once handed out.
    residual, misfit
        Its relative error on the fitted rows, and the size of their misses in standard units.
    """

    iterate: Iterate
    residual = misfit = 0.0

    @abc.abstractmethod
    def step(self, gamma: float, noise: float) -> None:
        """Do one iteration or sweep; `noise` is the estimated variance in standard units."""

    @abc.abstractmethod
    def test(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the held-out misses in standard units, and the predicted values within limits."""

    def error(self, misses: np.ndarray, gamma: float) -> float:
        """Return the error in standard units, given the held-out misses of all folds."""
        return rms(misses)

    def spectrum(self, gamma: float) -> tuple[list[np.ndarray], list[int]]:
        """Return the singular values and the rank for each set of the family, if they are known."""
        return [], []

    def state(self) -> dict[str, Any]:
        """Return all that the next step depends on, as plain data."""
        return {}

    def restore(self, state: dict[str, Any]) -> None:  # noqa: B027 (not every stepper has one)
        """Undo `state`."""


class Schedule(abc.ABC):
    """The `gamma` and the `noise` of the next step, and whether a descent is `done`."""

    #: The attributes that change on the way.
    changing: tuple[str, ...]
    gamma = noise = 0.0
    done = False

    @abc.abstractmethod
    def advance(self, latest: "Fit", best: "Fit") -> "Fit":
        """Take note of a step, and return the best fit after it."""

    def state(self) -> dict[str, Any]:
        """Return all that the next steps depend on, as plain data."""
        return {name: getattr(self, name) for name in ("gamma", "noise", "done", *self.changing)}

    def restore(self, state: dict[str, Any]) -> None:
        """Undo `state`."""
        vars(self).update(state)


class Solver(abc.ABC):
    """A way to fit candidates. Each is a frozen dataclass."""

    #: That of the method in a result.
    name = "irls"
    #: Whether its fits are baselines.
    simple = False

    @property
    def determines(self) -> bool:
        """Whether the rows fix its fits by construction."""
        return False

    @abc.abstractmethod
    def begin(self, candidate: "Candidate", fold: Fold, rng: np.random.Generator) -> Stepper:
        """Return the stepper of a candidate, whose start has met this fold alone."""

    @abc.abstractmethod
    def tensor(self, fit: "Fit") -> Iterate:
        """Return the tensor of a fit's first fold, in the user's shape, units and limits."""

    def shown_gamma(self, fit: "Fit") -> float:
        """Return a fit's gamma in units of the tensor's squared norm."""
        return fit.gamma


@dataclasses.dataclass(frozen=True)
class Candidate:
    """The `penalties` that a `solver` is to minimise in some `units`, as a `schedule` leads it.

    Attributes
    ----------
    start
        An earlier fit, a tensor of the solver's slices in the user's units, or the solver's own.
    stage
        That of its steps in the history. A simple fit has none, and takes nothing of `max_iter`.
    name
        It seeds the random choices.
    """

    penalties: tuple[Penalty, ...]
    solver: Solver
    schedule: Callable[[Any, "Fit"], Schedule]
    units: Standardise = AS_GIVEN
    start: "Fit | TreeTensor | None" = None
    stage: str | None = None
    name: str = ""

    def but(self, **changes: Any) -> "Candidate":
        """Return the candidate with these fields replaced."""
        return dataclasses.replace(self, **changes)

    def solved(self, **changes: Any) -> "Candidate":
        """Return the candidate with these fields of its solver replaced."""
        solver: Any = self.solver
        return self.but(solver=dataclasses.replace(solver, **changes))

    def on(self, number: int) -> "Candidate":
        """Return the candidate for one of several folds."""
        return self.but(start=self.start.on(number)) if isinstance(self.start, Fit) else self

    @property
    def label(self) -> str:
        """Text by which a checkpoint knows it again."""
        kinds = [each if is_built_in(each) else type(each).__name__ for each in self.penalties]
        return f"{self.stage} {self.name} {type(self.solver).__name__} {kinds} {self.units}"


@dataclasses.dataclass(frozen=True, eq=False)
class Fit:
    """A candidate after some step, with one of the `iterates` for each of its `folds`.

    Attributes
    ----------
    gamma, noise
        Those of the step.
    residual, misfit, spectra, ranks
        As the steppers give them.
    misses, predicted
        The same, for the held-out rows of all folds; empty if there are none.
    error
        In standard units. Without held-out rows it is a guess.
    score
        The logarithm of the held-out error, by which candidates are compared.
    trace
        The state in which the schedule ended.
    """

    candidate: Candidate
    folds: Folds
    iterates: list[Any]
    gamma: float
    noise: float
    residual: float
    misfit: float
    spectra: list[np.ndarray]
    ranks: list[int]
    misses: np.ndarray
    predicted: np.ndarray
    error: float
    score: float = math.inf
    trace: dict[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def fold(self) -> Fold:
        """The first one."""
        return self.folds[0]

    @property
    def iterate(self) -> Any:
        """That of the first fold."""
        return self.iterates[0]

    @property
    def tensor(self) -> Iterate:
        """That of the first fold, in the user's shape, units and limits."""
        return self.candidate.solver.tensor(self)

    @property
    def units(self) -> Standardise:
        """The candidate's."""
        return self.candidate.units

    @property
    def simple(self) -> bool:
        """Whether it is a baseline."""
        return self.candidate.solver.simple

    @property
    def validated(self) -> bool:
        """Whether held-out rows have tested it."""
        return len(self.predicted) > 0

    @property
    def relative_error(self) -> float:
        """That of the held-out rows, or else of the fitted ones."""
        return self.folds.score.relative(self.predicted) if self.validated else self.residual

    @property
    def finished(self) -> bool:
        """Whether its descent came to its own end."""
        return self.trace["done"]

    @property
    def order(self) -> set[int]:
        """The modes whose order it uses."""
        return ordered_by(self.candidate.penalties, self.fold.shape)

    def beats(self, other: "Fit") -> bool:
        """Tell whether its held-out misses are clearly smaller than another fit's."""
        return self.validated and other.folds.score.clearly_better(self.predicted, other.predicted)

    def by(self, kind: Any) -> bool:
        """Tell whether its solver is of some kind."""
        return isinstance(self.candidate.solver, kind)

    def has(self, kind: type) -> bool:
        """Tell whether any of its penalties is of some kind."""
        return any(isinstance(penalty, kind) for penalty in self.candidate.penalties)

    def but(self, **changes: Any) -> "Fit":
        """Return the fit with these fields replaced."""
        return dataclasses.replace(self, **changes)

    def on(self, number: int) -> "Fit":
        """Return the fit with one of its folds as the first."""
        return self.but(folds=Folds(self.folds[number:]), iterates=self.iterates[number:])

    def stored(self) -> dict[str, Any]:
        """Return all but the candidate and the folds as plain data."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)[2:]}
        spectra = [values.tolist() for values in self.spectra]
        return fields | {"iterates": list(map(stored_iterate, self.iterates)), "spectra": spectra}

    @classmethod
    def restored(cls, stored: dict[str, Any], candidate: Candidate, folds: Folds) -> "Fit":
        """Undo `stored`."""
        iterates = [restored_iterate(each, folds[0].problem.tree) for each in stored["iterates"]]
        arrays: Any = {"iterates": iterates, "spectra": list(map(np.array, stored["spectra"]))}
        return cls(candidate, folds, **stored | arrays)


def stored_iterate(iterate: Iterate) -> Any:
    """Return an array as it is, and a network as its cores."""
    return iterate.cores if isinstance(iterate, TreeTensor) else iterate


def restored_iterate(stored: Any, tree: Tree) -> Iterate:
    """Undo `stored_iterate`."""
    return stored if isinstance(stored, np.ndarray) else TreeTensor(tree, stored)
