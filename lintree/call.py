"""One call of `recover` or `complete`: check the options, prepare the rows, run, report."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from lintree import archive, checks, tree_search
from lintree.choice import choose
from lintree.compiled.threads import borrowed_cores
from lintree.inputs.coverage import Coverage
from lintree.inputs.naming import Naming
from lintree.inputs.warm_start import checked_start
from lintree.operators.measurement import Measurement
from lintree.operators.smoothness import path_laplacian
from lintree.solvers.airls import AIRLS
from lintree.solvers.cluster import shard
from lintree.solvers.driver import Run
from lintree.solvers.journal import Journal, fingerprint
from lintree.solvers.model import Model
from lintree.solvers.monitor import Monitor
from lintree.solvers.problem import Iterate, Problem
from lintree.solvers.result import RecoveryWarning, Result, State, Status
from lintree.solvers.rows import Rows
from lintree.solvers.solver import Solver
from lintree.solvers.verdict import verdict
from lintree.tensors.families import RankSpec
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor

# Dense products on smaller tensors are slower on several BLAS threads than on one.
_THREADED_BLAS_FROM = 50_000
# The steps that each candidate of a search for the tree gets.
_TRIAL_STEPS = 25


@dataclasses.dataclass(frozen=True, kw_only=True)
class Call:
    """The options of `recover`, which see."""

    family: Any = None
    method: Any = "auto"
    rank: RankSpec | None = None
    max_rank: RankSpec | None = None
    smooth: Any = ()
    start: Any = None
    validation: Any = "auto"
    max_iter: int | None = None
    callback: Callable[[State], Any] | None = None
    progress: bool | None = None
    seed: Any = 0
    checkpoint: archive.PathLike | None = None
    client: Any = None

    def run(self, operator: Measurement, y: Any, naming: Naming) -> Result:
        """Recover, and warn of whatever went wrong."""
        shape, fraction = operator.tensor_shape, self._fraction()
        smooth = checks.checked_modes("smooth", naming.modes("smooth", self.smooth), len(shape))
        start = checked_start(self.start, shape, naming)
        self._check(smooth, fraction)
        seed = int(checks.checked_generator(self.seed).integers(2**63))
        if self.client is None:
            rows = Rows(operator, checks.checked_values(y, operator.shape[0]))
        else:
            rows = shard(self.client, operator, y)
        coverage = Coverage.of(rows, smooth)
        rows = coverage.compact(rows)
        job = _Job(self, rows, coverage, start and coverage.restrict(start), fraction, seed)
        notes = coverage.warnings(rows, naming)
        family = job.family(operator.tree)
        result = family if isinstance(family, Result) else job.solve(family)
        failed = result.status in (Status.FAILED, Status.INTERRUPTED)
        for note in [result.message] * failed + notes:
            warnings.warn(note, RecoveryWarning, stacklevel=3)
        message = " ".join([result.message, *notes])
        return dataclasses.replace(result, message=message, **naming._asdict())

    def _fraction(self) -> float | None:
        if isinstance(self.validation, str) and self.validation == "auto":
            return None
        return checks.checked_number("validation, unless 'auto',", self.validation, 0, 0.9)

    def _check(self, smooth: tuple[int, ...], fraction: float | None) -> None:
        if self.max_iter is not None:
            checks.checked_integer("max_iter", self.max_iter)
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function of the state, got {self.callback!r}")
        if fraction == 0 and (smooth or self.searches):
            raise ValueError("smooth and family='search' choose by held-out rows; allow validation")
        limits = self.rank, self.max_rank
        if self.searches and (self.start is not None or any(map(np.iterable, limits))):
            raise ValueError("family='search' takes no start, and only one rank for all sets")

    @property
    def searches(self) -> bool:
        """Whether the tree is to be learnt."""
        return isinstance(self.family, str) and self.family == "search"


@dataclasses.dataclass(frozen=True)
class _Job:
    """A call with its rows ready."""

    call: Call
    rows: Rows
    coverage: Coverage
    start: TreeTensor | None
    fraction: float | None
    seed: int

    def family(self, bound_to: Tree | None) -> Any:
        """Return the family, None for the default, or the result of an interrupted search."""
        if self.call.family is None:
            return self.start.tree if self.start else bound_to
        if not self.call.searches:
            return self.call.family
        first = bound_to or Tree("ht", len(self.coverage.shape))
        if bound_to or first.ndim <= 3:
            return first
        method = "airls" if self.call.method == "auto" else self.call.method
        short = Call(
            method=method,
            rank=self.call.rank,
            max_rank=self.call.max_rank,
            max_iter=_TRIAL_STEPS,
            progress=self.call.progress,
        )
        coverage = dataclasses.replace(self.coverage, smooth=())
        trial = dataclasses.replace(self, call=short, coverage=coverage)
        return tree_search.search(trial.solve, first, np.random.default_rng(self.seed))

    def solve(self, family: Any) -> Result:
        """Run the solver on a family."""
        call, seen = self.call, self.coverage.seen
        model = Model.of("ht" if family is None else family, tuple(map(len, seen)))
        laplacians = {k: path_laplacian(seen[k]) for k in self.coverage.smooth if len(seen[k]) > 1}
        problem = Problem.scaled(self.rows, model, laplacians)
        solver, problem = choose(problem, call.method, family is not None, call.rank, call.max_rank)
        if self.fraction and problem.distinct_rows < 2:
            raise ValueError("validation needs two distinct measurements or more; set it to 0")

        def to_tensor(iterate: Iterate) -> TreeTensor:
            return self.coverage.expand(problem.tensor(iterate))

        sets, journal = problem.model.family, self._journal(solver, problem)
        network = isinstance(solver, AIRLS)
        threaded_blas = not network and problem.operator.shape[1] >= _THREADED_BLAS_FROM
        monitor = Monitor(sets, to_tensor, call.max_iter, call.callback, call.progress)
        start = self.start and problem.iterate(self.start)
        run = Run(solver, problem, start, monitor, journal, self.seed)
        with (
            contextlib.closing(monitor),
            contextlib.nullcontext() if threaded_blas else borrowed_cores(),
        ):
            run.execute(self.fraction)
        assert run.best is not None
        status, message = verdict(run)
        return Result(
            tensor=to_tensor(run.best.iterate),
            success=bool(run.success),
            status=status,
            message=message,
            error_estimate=float(run.error_estimate),
            ranks=dict(zip(sets, run.best.ranks, strict=True)),
            history=tuple(monitor.history),
            method=solver._name,
        )

    def _journal(self, solver: Solver, problem: Problem) -> Journal:
        if self.call.checkpoint is None:
            return Journal()
        start = self.start and f"{problem.iterate(self.start).norm():.9e}"
        # A function's repr holds its address, which differs from process to process.
        settings = {name: callable(value) or value for name, value in vars(solver).items()}
        facts = settings, self.coverage.shape, start, self.fraction, self.call.max_iter, self.seed
        return Journal(self.call.checkpoint, fingerprint(problem, facts))
