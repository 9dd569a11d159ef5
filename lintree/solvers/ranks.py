"""Low rank as a candidate: the stepper of IRLS or AIRLS with the paper's penalty."""

import dataclasses
import functools
import math
from typing import Any, cast

import numpy as np

from lintree.base.scalars import rms
from lintree.problem.folds import Fold
from lintree.problem.problem import Problem
from lintree.problem.rows import Rows
from lintree.problem.standard import AS_GIVEN, Standardise
from lintree.problem.units import Iterate
from lintree.solvers.airls.newton import JointSweeps
from lintree.solvers.airls.settings import AIRLS
from lintree.solvers.candidate import Candidate, Fit, Solver, Stepper
from lintree.solvers.kept import Unmoved
from lintree.solvers.method import Iteration, Method


@dataclasses.dataclass(frozen=True)
class LowRankSolver(Solver):
    """A `method` that finds the ranks, up to the `ranks` if there are any, or at them if `fixed`.

    Attributes
    ----------
    smoothing
        The multiple of the Laplacians of the ordered modes.
    noiseless, retry
        Whether only an exact fit is of interest, and how many searches for one came before.
    """

    method: Method
    ranks: list[int] | None = None
    fixed: bool = False
    smoothing: float = 0.0
    noiseless: bool = False
    retry: int = 0

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.method.name

    @property
    def determines(self) -> bool:
        return self.method.interpolates

    def problem(self, candidate: Candidate, fold: Fold) -> Problem:
        """Return a fold's problem as the method is to see it."""
        problem = _in_units(fold, candidate.units)
        smoothness = problem.smoothness.smoothed(self.smoothing)
        problem = dataclasses.replace(problem, smoothness=smoothness)
        if self.noiseless:
            problem = dataclasses.replace(problem, noiseless=True, noise=None)
        return problem if self.ranks is None else problem.limited(self.ranks, self.fixed)

    def iteration(self, problem: Problem, start: Any, rng: np.random.Generator) -> Iteration:
        """Return the method at work."""
        return self.method.begin(problem, start, rng, self.retry)

    def begin(self, candidate: Candidate, fold: Fold, rng: np.random.Generator) -> Stepper:
        problem, given = self.problem(candidate, fold), candidate.start
        untested = fold.held_out is None and self.ranks is None and not self.method.dense
        if isinstance(given, Fit) and untested:  # nothing would tell further ranks from noise
            problem = problem.limited(given.ranks, problem.model.fixed)
        start = given.iterate if isinstance(given, Fit) else given and problem.units.iterate(given)
        return LowRankStepper(
            self.method, problem, fold, start, self.iteration(problem, start, rng)
        )

    def tensor(self, fit: Fit) -> Iterate:
        problem = problem_of(fit)
        network = fit.fold.lattice.layout.expand(problem.tensor(fit.iterate))
        if problem.limits is None:
            return network
        dense = network.to_dense() / problem.units.scale
        confined = problem.confined(dense)
        return network if np.array_equal(confined, dense) else confined * problem.units.scale


class JointSolver(LowRankSolver):
    """Gauss-Newton steps on all cores of a network at once."""

    def iteration(self, problem: Problem, start: Any, rng: np.random.Generator) -> Iteration:
        return JointSweeps(cast(AIRLS, self.method.settings), problem, start, rng)


class ProductSolver(LowRankSolver):
    """Keeps a start of rank one as it is, since a sweep would lose its small factors."""

    determines = True

    def iteration(self, problem: Problem, start: Any, rng: np.random.Generator) -> Iteration:
        return Unmoved(problem, start)


class LowRankStepper(Stepper):
    """The `iteration` of a `method` on a `problem`, from a `start` in that problem's units."""

    def __init__(
        self,
        method: Method,
        problem: Problem,
        fold: Fold,
        start: Iterate | None,
        iteration: Iteration,
    ) -> None:
        self.method, self.problem, self.start, self.iteration = method, problem, start, iteration
        self._fold = fold
        self._observe()

    @functools.cached_property
    def _converted(self) -> Rows:
        return (
            self._fold.problem.with_rows(cast(Rows, self._fold.held_out))
            .standardised(self.problem.units.standard)
            .rows
        )

    def _observe(self) -> None:
        self.iterate, self.residual = self.iteration.iterate, self.iteration.residual

    def step(self, gamma: float, noise: float) -> None:
        self.iteration.step(gamma)
        self._observe()

    def test(self) -> tuple[np.ndarray, np.ndarray]:
        problem, held, converted = self.problem, cast(Rows, self._fold.held_out), self._converted
        values = problem.measured(self.iterate, held)
        misses = problem.relative(held.weigh(values - converted.y), converted)
        if problem.units.standard or problem.limits:
            values = problem.predicted(self.iterate, held)
        return misses, values

    def error(self, misses: np.ndarray, gamma: float) -> float:
        """Without held-out rows, guess the error as generalised cross-validation does."""
        if len(misses):
            return max(rms(misses), self.residual / 2)  # only luck puts it far below the residual
        if self.problem.model.fixed:
            return self.residual
        return self.iteration.misfit / max(1 - self.load(math.sqrt(gamma)), 0.05)

    def load(self, cut: float) -> float:
        """Return the parameters for each row, of the singular values above a `cut`."""
        model = self.problem.model
        ranks = model.ranks_above(self.iteration.spectra, cut)
        return model.dimension(ranks) / self.problem.rows.count

    def spectrum(self, gamma: float) -> tuple[list[np.ndarray], list[int]]:
        return self.iteration.spectra, self.iteration.ranks

    def state(self) -> dict[str, Any]:
        return self.iteration.state()

    def restore(self, state: dict[str, Any]) -> None:
        self.iteration.restore(state)


def solver_of(fit: Fit) -> LowRankSolver:
    """Return that of a fit of low rank."""
    return cast(LowRankSolver, fit.candidate.solver)


def problem_of(fit: Fit) -> Problem:
    """Return the first fold's problem, in the units of such a fit and without its own ranks."""
    return _in_units(fit.fold, fit.units)


def _in_units(fold: Fold, units: Standardise) -> Problem:
    return fold.problem if units == AS_GIVEN else fold.problem.standardised(fold.standard(units))
