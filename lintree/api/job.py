"""A call with its rows ready: from a family to a run, and from its record to a result."""

import contextlib
import dataclasses
import zlib
from typing import Any

import numpy as np

from lintree.compiled.threads import borrowed_cores
from lintree.data.naming import Naming
from lintree.data.result import Result
from lintree.operators.measurements.base import Measurement
from lintree.priors.given import checksum
from lintree.problem.layout import Layout
from lintree.problem.problem import Problem
from lintree.problem.rows import Rows
from lintree.problem.units import Units
from lintree.run import plan
from lintree.run.checkpoint import Checkpoint, fingerprint, orientation
from lintree.run.choice import posed, posed_again
from lintree.run.context import Run
from lintree.run.descents import Descents
from lintree.run.migration import migrated
from lintree.run.monitor import Monitor
from lintree.run.old_calls import OldCall
from lintree.run.options import Options
from lintree.run.outcome import result_of
from lintree.run.outliers import Outliers
from lintree.run.scope import Scope
from lintree.samples.scope import informed
from lintree.selection.lattice import Lattice
from lintree.selection.splits import Splits, usual_fraction
from lintree.solvers.method import Method
from lintree.tensors.tree_tensor import TreeTensor

# Dense products on smaller tensors are slower on several BLAS threads than on one.
_THREADED_BLAS_FROM = 50_000


@dataclasses.dataclass(frozen=True)
class Job:
    """`given` holds the user's operator and values; `rows` are their plain form in `units`.

    `operator` is the given one, as samples if it was recognised to take those.
    """

    options: Options
    given: tuple[Measurement, Any]
    operator: Measurement
    rows: Rows
    units: Units
    scope: Scope
    naming: Naming
    start: TreeTensor | None
    seed: int

    def solve(self, family: Any) -> tuple[Result, list[str]]:
        """Run the solver on a family; return the result, and what to warn of."""
        options, layout = self.options, self.scope.layout
        solver, problem = posed(options, family, self.rows, self.units, layout, self._smooth)
        priors = self._checked_prior(problem)
        if options.fraction and problem.distinct_rows < 2:
            raise ValueError("validation needs two distinct measurements or more; set it to 0")
        checkpoint = Checkpoint()
        if options.checkpoint is not None:
            identity = self._identity(solver, problem) | priors
            checkpoint = Checkpoint(
                options.checkpoint, identity, self.operator is not self.given[0]
            )
        monitor = Monitor(
            problem.model.family, options.max_iter, options.callback, options.progress
        )
        whole = self._run(solver, problem, monitor, checkpoint)

        def run_without(outliers: np.ndarray | None) -> Run:
            if outliers is None:
                return whole
            job = self._without(outliers)
            rest = posed_again(solver, problem, job.rows, job.units, job.scope.layout, job._smooth)
            run = job._run(solver, rest, monitor, checkpoint)
            return dataclasses.replace(run, dropped=self._outliers(outliers))

        # Penalties on the dense tensor run in the compiled loops, which want the cores.
        large = problem.operator.shape[1] >= _THREADED_BLAS_FROM
        threaded_blas = (
            solver.dense and large and not (self.scope.dense or problem.rows.fill_an_array)
        )
        with (
            contextlib.closing(monitor),
            contextlib.nullcontext() if threaded_blas else borrowed_cores(),
        ):
            if options.checkpoint is not None:
                call = OldCall(options, family, *self.given, self.start)
                checkpoint.resume(problem.tree, lambda content: migrated(content, whole, call))
            run, record = plan.execute(run_without, checkpoint)
            monitor.announce("verify")
            samples = self.rows.sampled and self.operator is self.given[0]
            result, notes = result_of(run, record, options, self.naming, samples)
        if (outliers := run.dropped) is None:
            return result, notes
        notes.insert(0, outliers.note(self.naming))
        return dataclasses.replace(result, outliers=np.sort(outliers.numbers)), notes

    def _checked_prior(self, problem: Problem) -> dict[str, str]:
        """Try the user's penalties before any work is spent; return them as a checkpoint's fact."""
        scope = self.scope
        if scope.automatic or not scope.dense:
            return {"prior": repr(scope.prior)} if scope.prior else {}
        if not (scope.seeks_ranks or self.options.fraction or usual_fraction(problem, True)):
            raise ValueError("prior needs ten measurements or more, to hold some of them out")
        shape = Lattice.of(scope.layout, tuple(range(len(problem.shape)))).shape
        return {"prior": str([checksum(each, shape, problem.rows.dtype) for each in scope.prior])}

    @property
    def _smooth(self) -> tuple[int, ...]:
        """The modes whose Laplacian the solver gets; on the dense tensor it is a candidate."""
        return () if self.scope.dense else self.options.smooth or ()

    def _run(
        self, solver: Method, problem: Problem, monitor: Monitor, checkpoint: Checkpoint
    ) -> Run:
        layout, fraction = self.scope.layout, self.options.fraction
        if fraction is None:
            fraction = usual_fraction(problem, self.scope.dense) if solver.settings.refit else 0.0
        splits = Splits(problem, fraction, self.seed, layout.steps, self.scope.dense)
        start = self.start and layout.restrict(self.start)
        descents = Descents(solver, monitor, checkpoint, layout, self.seed)
        return Run(solver, splits, self.scope, start, self.options.fraction, monitor, descents)

    def _without(self, outliers: np.ndarray) -> "Job":
        """Prepare the other rows anew, since outliers distort the units and hide the order."""
        kept = np.ones(self.rows.count, dtype=bool)
        kept[outliers] = False
        layout = dataclasses.replace(self.scope.layout, smooth=self.options.smooth or ())
        layout, rows = layout.narrowed(self.rows.take(kept))
        rows, units, scope = converted(self.options, rows, layout, self.naming)
        units = dataclasses.replace(units, scale=units.scale * self.units.scale)
        return dataclasses.replace(self, rows=rows, units=units, scope=scope)

    def _outliers(self, outliers: np.ndarray) -> Outliers:
        return Outliers.of(outliers, self.operator, self.rows, self.units, self.scope.layout)

    def _identity(self, solver: Method, problem: Problem) -> dict[str, str]:
        """Name all that determines a run, but for what is at its default."""
        model, settings, usual = problem.model, solver.settings, type(solver.settings)()
        facts = {
            "data": (fingerprint(problem.rows, problem.units.scale), self.scope.layout.shape),
            "operator": orientation(problem.rows),
            "family": model.listed,
            "rank" if model.fixed else "max_rank": model.caps,
            "method": solver.name,
            "seed": self.seed,
            "smooth": None if self.options.smooth == () else self.options.smooth,
            "units": None if self.options.units == "auto" else [self.options.units],
            "coordinates": _digest(self.scope),
            "start": self.start and f"{self.scope.layout.restrict(self.start).norm():.9e}",
            "outliers": None if self.options.outliers else False,
            "limits": self.scope.limits,
            "noise": self.options.noise,
            "validation": self.options.fraction,
            "max_iter": self.options.max_iter and int(self.options.max_iter),
        }
        for name, value in vars(settings).items():
            if not np.array_equal(value, getattr(usual, name)):
                # A function's text holds its address, which differs from process to process.
                facts[f"method.{name}"] = str(callable(value) or np.asarray(value).tolist())
        return {name: str(fact) for name, fact in facts.items() if fact is not None}


def converted(
    options: Options, rows: Rows, layout: Layout, naming: Naming
) -> tuple[Rows, Units, Scope]:
    """Return compacted rows in their units, and what a run on them may try."""
    units = Units.of(rows)
    scope = Scope.of(options, rows := units.converted(rows), layout, naming.arbitrary)
    return rows, units, informed(scope, options, rows, naming.arbitrary)


def _digest(scope: Scope) -> int | None:
    """Return a checksum of the coordinates that matter, if any do."""
    used = [scope.layout.coordinates[mode] for mode in scope.ordered]
    return zlib.crc32(np.concatenate(used).tobytes()) if used else None
