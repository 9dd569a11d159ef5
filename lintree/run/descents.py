"""The two things a stage does with a solver: descend in gamma, and take a few steps more."""

import contextlib
import math
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from lintree.data.result import Status
from lintree.evidence import exactness
from lintree.problem.layout import Layout
from lintree.problem.problem import TOLERANCE, Problem
from lintree.problem.units import Iterate
from lintree.run.checkpoint import Checkpoint
from lintree.run.monitor import Monitor
from lintree.run.record import Fit
from lintree.solvers.airls.newton import JointSweeps
from lintree.solvers.airls.settings import AIRLS
from lintree.solvers.method import Iteration, Method
from lintree.solvers.schedule import Schedule
from lintree.tensors.tree_tensor import TreeTensor

#: The solver's own start, a tensor whose error is to be guessed, or an iterate with its gamma.
Start = TreeTensor | Fit | None
# A warm start may remember the held-out rows, so gamma waits until it has forgotten them.
_WARM_STEPS = 4


class Descents:
    """Runs each descent, or skips it if the checkpoint has its outcome.

    A descent's name is its own within its stage, and seeds its random choices.
    """

    def __init__(
        self, solver: Method, monitor: Monitor, checkpoint: Checkpoint, layout: Layout, seed: int
    ) -> None:
        self._solver, self._monitor, self._checkpoint = solver, monitor, checkpoint
        self._layout, self._seed = layout, seed

    def by(self, solver: Method) -> "Descents":
        """Return those of another solver, in the same run."""
        return Descents(solver, self._monitor, self._checkpoint, self._layout, self._seed)

    def once(self, name: str, work: Callable[[], dict[str, Any]]) -> dict[str, Any] | None:
        """Return the plain data that some work ends with; None if Ctrl-C cuts it short."""
        position, monitor = self._checkpoint.position, self._monitor
        if (saved := position.finished.get(name)) is not None:
            monitor.replay(position.history[: saved["steps"]])
            return saved["outcome"]
        with self.interruptible():
            outcome = work()
            if monitor.halt is None:
                self._checkpoint.finish(name, monitor.history, outcome)
            return outcome
        return None

    def iterate(
        self,
        name: str,
        begin: Callable[[], Any],
        every: int,
        report: Callable[[Any], None],
        reserve: int,
    ) -> dict[str, Any] | None:
        """Run a trial, and `report` after `every` so many steps; return its best as plain data."""
        monitor, checkpoint = self._monitor, self._checkpoint

        def work() -> dict[str, Any]:
            trial, going = begin(), True
            if (saved := checkpoint.position.under_way.get(name)) is not None:
                trial.restore(saved)
                monitor.replay(checkpoint.position.history)
            with self.interruptible():
                while going and monitor.steps_left > reserve:
                    going = all(trial.step() for _ in range(every))
                    report(trial)
                    if going:
                        checkpoint.note(name, monitor.history, trial.state)
            return trial.best._asdict()

        return self.once(name, work)

    def _fit(
        self, name: str, problem: Problem, work: Callable[[np.random.Generator], Fit]
    ) -> Fit | None:
        rng = np.random.default_rng([self._seed, zlib.crc32(name.encode())])
        outcome = self.once(name, lambda: work(rng).stored())
        return None if outcome is None else Fit.restored(outcome, problem.tree)

    def _record(self, stage: str, problem: Problem, fit: Fit) -> None:
        self._monitor.record(stage, fit, lambda: self._layout.expand(problem.tensor(fit.iterate)))

    def report(self, stage: str, problem: Problem, fit: Fit) -> None:
        """Enter a fit that took no descent as one step; it stands even after Ctrl-C."""
        with self.interruptible():
            self._record(stage, problem, fit)

    def descend(
        self,
        name: str,
        problem: Problem,
        held_out: Problem | None,
        start: Start,
        decline: float,
        *,
        reserve: int = 0,
        retry: int = 0,
        gives_up: Callable[[int, Fit], bool] = lambda steps, best: False,
    ) -> Fit:
        """Lower gamma for as long as it pays, leaving `reserve` steps; return the best iterate."""
        solver, monitor, checkpoint = self._solver, self._monitor, self._checkpoint
        bounded = solver.settings.bounds is not None and not problem.model.fixed
        chooses, before = held_out is not None or bounded, len(monitor.history)

        def work(rng: np.random.Generator) -> Fit:
            first = start.iterate if isinstance(start, Fit) else start
            iteration, gamma = solver.begin(problem, first, rng, retry), solver.settings.gamma
            if isinstance(start, Fit):
                gamma = start.gamma or gamma
            if isinstance(start, TreeTensor) and gamma is None:
                error = max(exactness.error_of_start(problem, start), TOLERANCE)
                gamma = 10 * solver.noise_level(problem, iteration.ranks) * error**2
            schedule = Schedule(solver, problem, iteration, decline, gamma)

            def observe() -> Fit:
                if held_out is None:
                    return Fit.of(iteration, schedule.gamma, schedule.guess(), False)
                return Fit.validated(iteration, schedule.gamma, held_out)

            def state() -> dict[str, Any]:
                return {
                    "iteration": iteration.state(),
                    "schedule": schedule.state(),
                    "generator": rng.bit_generator.state,
                    "best": best.stored(),
                    "unproven": unproven,
                }

            best, unproven = observe(), 1 if start is None else _WARM_STEPS
            if (saved := checkpoint.position.under_way.get(name)) is not None:
                iteration.restore(saved["iteration"])
                schedule.restore(saved["schedule"])
                rng.bit_generator.state = saved["generator"]
                best, unproven = Fit.restored(saved["best"], problem.tree), saved["unproven"]
                monitor.replay(checkpoint.position.history)
            # An overflow ends the descent; its best iterate stands.
            with contextlib.suppress(FloatingPointError), self.interruptible():
                while monitor.steps_left > reserve:
                    iteration.step(schedule.gamma)
                    latest = observe()
                    if unproven > 0 or not chooses or latest.error <= best.error:
                        best, unproven = latest, unproven - 1
                    self._record("search" if held_out is None else "validate", problem, latest)
                    if unproven <= 0 and not schedule.advance(latest.error, latest.held_out):
                        break
                    if gives_up(len(monitor.history) - before, best):
                        break
                    checkpoint.note(name, monitor.history, state)
            return best

        if (fit := self._fit(name, problem, work)) is None:
            raise KeyboardInterrupt  # before the first iterate
        return fit

    @contextlib.contextmanager
    def interruptible(self) -> Iterator[None]:
        """Let Ctrl-C end the block and halt the run, which keeps what it has."""
        try:
            yield
        except KeyboardInterrupt:
            self._monitor.halt = Status.INTERRUPTED

    def go_on(
        self,
        name: str,
        problem: Problem,
        held_out: Problem | None,
        start: Iterate | None,
        gammas: list[float],
        *,
        refit: bool = False,
        joint: bool = False,
    ) -> Fit | None:
        """Take one step for each gamma, unless the run halts; only a `refit` goes on if it stalls.

        With `joint`, which is for AIRLS, they are Gauss-Newton steps.
        """
        solver, monitor = self._solver, self._monitor
        # The error must fall by this factor within this many steps.
        progress, patience = (0.9, 3) if joint else (0.7, 1)

        def work(rng: np.random.Generator) -> Fit:
            errors = [math.inf] * patience
            if joint:
                assert isinstance(solver.settings, AIRLS)
                assert isinstance(start, TreeTensor)
                iteration: Iteration = JointSweeps(solver.settings, problem, start, rng)
            else:
                iteration = solver.begin(problem, start, rng)
            for gamma in gammas:
                iteration.step(gamma)
                latest = Fit.of(iteration, gamma, iteration.residual, False)
                if held_out is not None:
                    latest = Fit.validated(iteration, gamma, held_out)
                errors.append(latest.error)
                self._record("refit" if refit else "post", problem, latest)
                if monitor.halt or not (
                    refit or problem.tolerance < latest.error < progress * errors.pop(0)
                ):
                    break
            return latest

        fit = None if monitor.halt else self._fit(name, problem, work)
        return None if monitor.halt else fit
