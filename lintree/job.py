"""A call with its rows ready: from a family to a run, and from its record to a result."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from lintree import checks, memory
from lintree.compiled.threads import borrowed_cores
from lintree.inputs.coverage import Coverage
from lintree.operators.measurements.base import Measurement, Weighted
from lintree.operators.measurements.sampling import Sampling
from lintree.operators.measurements.unstructured import Unstructured
from lintree.problem.model import Model
from lintree.problem.priors import Prior
from lintree.problem.problem import Problem
from lintree.problem.rows import Rows
from lintree.problem.units import Iterate
from lintree.result import Result
from lintree.run import migration, plan
from lintree.run.checkpoint import Checkpoint, Position, fingerprint
from lintree.run.choice import choose
from lintree.run.context import Run
from lintree.run.descents import Descents
from lintree.run.monitor import Monitor
from lintree.run.options import Options
from lintree.run.record import Candidate
from lintree.run.verdict import verdict
from lintree.solvers.solver import Solver
from lintree.tensors.tree_tensor import TreeTensor

# Dense products on smaller tensors are slower on several BLAS threads than on one.
_THREADED_BLAS_FROM = 50_000


@dataclasses.dataclass(frozen=True)
class Job:
    """`given` holds the user's operator and values, and `rows` their plain form on `coverage`."""

    options: Options
    given: tuple[Measurement, Any]
    rows: Rows
    coverage: Coverage
    start: TreeTensor | None
    seed: int

    def solve(self, family: Any) -> Result:
        """Run the solver on a family."""
        options = self.options
        solver, problem = self._posed(self.rows, self.coverage, family, options.method)
        if options.fraction and problem.distinct_rows < 2:
            raise ValueError("validation needs two distinct measurements or more; set it to 0")

        def to_tensor(iterate: Iterate) -> TreeTensor:
            return self.coverage.expand(problem.tensor(iterate))

        sets = problem.model.family
        start = self.start and problem.units.iterate(self.coverage.restrict(self.start))
        checkpoint = Checkpoint()
        if options.checkpoint is not None:
            checkpoint = Checkpoint(options.checkpoint, self._identity(solver, problem, start))
        threaded_blas = solver.dense and problem.operator.shape[1] >= _THREADED_BLAS_FROM
        monitor = Monitor(sets, to_tensor, options.max_iter, options.callback, options.progress)
        descents = Descents(solver, monitor, checkpoint, self.seed)
        run = Run(solver, problem, start, options.fraction, self.seed, monitor, descents)
        with (
            contextlib.closing(monitor),
            contextlib.nullcontext() if threaded_blas else borrowed_cores(),
        ):
            if options.checkpoint is not None:
                checkpoint.resume(problem.tree, lambda old: self._migrated(old, run, family))
            record = plan.execute(run, checkpoint)
        status, message = verdict(record, monitor)
        return Result(
            tensor=to_tensor(record.fit.iterate),
            success=bool(record.evidence.success),
            status=status,
            message=message,
            error_estimate=float(record.evidence.error),
            ranks=dict(zip(sets, record.fit.ranks, strict=True)),
            history=tuple(monitor.history),
            method=solver.name,
        )

    def _posed(
        self, rows: Rows, coverage: Coverage, family: Any, method: Any
    ) -> tuple[Solver, Problem]:
        options, seen = self.options, coverage.seen
        model = Model.of("ht" if family is None else family, tuple(map(len, seen)))
        prior = Prior({mode: seen[mode] for mode in coverage.smooth if len(seen[mode]) > 1})
        problem = Problem.of(rows, model, prior)
        return choose(problem, method, family is not None, options.rank, options.max_rank)

    def _identity(
        self, solver: Solver, problem: Problem, start: TreeTensor | None
    ) -> dict[str, str]:
        """Name all that determines a run, but for what is at its default."""
        model, settings, usual = problem.model, solver.settings, type(solver.settings)()
        facts = {
            "data": (fingerprint(problem.rows, problem.units.scale), self.coverage.shape),
            "family": model.listed,
            "rank" if model.fixed else "max_rank": model.caps,
            "method": solver.name,
            "seed": self.seed,
            "smooth": self.coverage.smooth or None,
            "start": start and f"{start.norm():.9e}",
            "validation": self.options.fraction,
            "max_iter": self.options.max_iter and int(self.options.max_iter),
        }
        for name, value in vars(settings).items():
            if not np.array_equal(value, getattr(usual, name)):
                # A function's text holds its address, which differs from process to process.
                facts[f"method.{name}"] = str(callable(value) or np.asarray(value).tolist())
        return {name: str(fact) for name, fact in facts.items() if fact is not None}

    def _migrated(self, content: dict[str, Any], run: Run, family: Any) -> Position | None:
        """Return the position in a file of version 1 or 2, if it is of this call."""
        options = self.options
        for coverage, solver, old in self._as_once_posed(family):
            start = self.start and f"{old.units.iterate(coverage.restrict(self.start)).norm():.9e}"
            facts = coverage.shape, start, options.fraction, options.max_iter, self.seed
            if content["identity"] == migration.old_identity(solver, old, facts):
                break
        else:
            return None

        def restore(stored: dict[str, Any]) -> Candidate:
            fit = Candidate.restored(stored, old.tree)
            if old.units == run.problem.units and solver.dense == run.solver.dense:
                return fit
            tensor = self.coverage.restrict(coverage.expand(old.tensor(fit.iterate)))
            return fit._replace(iterate=run.problem.units.iterate(tensor))

        return migration.migrated(content, run, restore)

    def _as_once_posed(self, family: Any) -> Iterator[tuple[Coverage, Solver, Problem]]:
        """Yield the ways in which those versions may have seen the call: with its wrappers on."""
        operator, y = self.given
        forms = [(self.rows, self.coverage)]
        if not isinstance(operator, Sampling):
            shape, values = operator.tensor_shape, checks.checked_values(y, operator.shape[0])
            whole = dataclasses.replace(self.coverage, seen=[np.arange(size) for size in shape])
            forms = [(Rows(operator, values), whole)]
            if isinstance(operator, Weighted) and memory.fits(4 * operator.shape[1]):
                forms.append((Rows(Unstructured(operator, shape), values), whole))
        chosen = self.options.method
        for rows, coverage in forms:
            for method in ("irls", "airls") if chosen == "auto" else (chosen,):
                with contextlib.suppress(ValueError, MemoryError):
                    yield coverage, *self._posed(rows, coverage, family, method)
