"""The two things a run does with a solver: descend in gamma, and take a few steps more."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lintree.solvers import evidence
from lintree.solvers.airls import AIRLS
from lintree.solvers.fit import Fit
from lintree.solvers.journal import Journal
from lintree.solvers.monitor import Monitor
from lintree.solvers.newton import JointSweeps
from lintree.solvers.problem import Iterate, Problem
from lintree.solvers.schedule import TOLERANCE, Schedule
from lintree.solvers.solver import Iteration, Solver
from lintree.tensors.tree_tensor import TreeTensor

# A warm start may remember the held-out rows, so gamma waits until it has forgotten them.
_WARM_STEPS = 4


class Legs:
    """Runs one leg after the other, or skips it if the journal has its outcome."""

    def __init__(self, solver: Solver, monitor: Monitor, journal: Journal, seed: int) -> None:
        self._solver, self._monitor, self._journal, self._seed = solver, monitor, journal, seed
        self._count = 0

    def _leg(self, problem: Problem, work: Callable[[np.random.Generator], Fit]) -> Fit:
        journal, index = self._journal, self._count
        self._count += 1
        if index < len(journal.finished):
            self._monitor.replay(journal.history[: journal.finished[index]["steps"]])
            return Fit.restored(journal.finished[index]["fit"], problem.tree)
        fit = work(np.random.default_rng([self._seed, index]))
        journal.finish(self._monitor.history, fit.stored)
        return fit

    def descend(
        self,
        problem: Problem,
        held_out: Problem | None,
        start: TreeTensor | None,
        decline: float,
        offer: Callable[[Fit], None],
        *,
        reserve: int = 0,
        retry: int = 0,
    ) -> Fit:
        """Lower gamma for as long as it pays, leaving `reserve` steps, and return the best fit.

        Each fit that is the best so far goes to `offer`.
        """
        solver, monitor, journal = self._solver, self._monitor, self._journal
        chooses = held_out is not None or (solver.bounds is not None and not problem.model.fixed)

        def work(rng: np.random.Generator) -> Fit:
            iteration, gamma = solver._begin(problem, start, rng, retry), solver.gamma
            if start is not None and gamma is None:
                error = max(evidence.error_of_start(problem, start), TOLERANCE)
                gamma = 10 * solver._noise_level(problem, iteration.ranks) * error**2
            schedule = Schedule(solver, problem, iteration, decline, gamma)

            def observe() -> Fit:
                if held_out is None:
                    return Fit.of(iteration, schedule.gamma, schedule.guess(), False)
                return Fit.validated(iteration, schedule.gamma, held_out)

            def state() -> dict[str, Any]:
                parts = iteration.state(), schedule.state(), rng.bit_generator.state
                return {"parts": parts, "best": best.stored(), "unproven": unproven}

            best, unproven = observe(), 1 if start is None else _WARM_STEPS
            if (saved := journal.under_way) is not None:
                iteration.restore(saved["parts"][0])
                schedule.restore(saved["parts"][1])
                rng.bit_generator.state = saved["parts"][2]
                best, unproven = Fit.restored(saved["best"], problem.tree), saved["unproven"]
                monitor.replay(journal.history)
            offer(best)
            # An overflow ends the descent; its best iterate stands.
            with contextlib.suppress(FloatingPointError):
                while monitor.steps_left > reserve:
                    iteration.step(schedule.gamma)
                    fit = observe()
                    if unproven > 0 or not chooses or fit.error <= best.error:
                        best, unproven = fit, unproven - 1
                        offer(best)
                    monitor.record("search" if held_out is None else "validate", fit)
                    if unproven <= 0 and not schedule.advance(fit.error, fit.held_out):
                        break
                    journal.note(monitor.history, state)
            return best

        best = self._leg(problem, work)
        offer(best)
        return best

    def go_on(
        self,
        stage: str,
        problem: Problem,
        held_out: Problem | None,
        start: Iterate | None,
        gammas: list[float],
        *,
        joint: bool = False,
    ) -> Fit:
        """Take one step for each gamma; a post-iteration ends sooner if it stalls.

        With `joint`, which is for AIRLS, they are Gauss-Newton steps.
        """
        # The error must fall by this factor within this many steps.
        progress, patience = (0.9, 3) if joint else (0.7, 1)

        def work(rng: np.random.Generator) -> Fit:
            solver, errors = self._solver, [math.inf] * patience
            if joint:
                assert isinstance(solver, AIRLS)
                assert isinstance(start, TreeTensor)
                iteration: Iteration = JointSweeps(solver, problem, start, rng)
            else:
                iteration = solver._begin(problem, start, rng)
            for gamma in gammas:
                iteration.step(gamma)
                fit = Fit.of(iteration, gamma, iteration.residual, False)
                if held_out is not None:
                    fit = Fit.validated(iteration, gamma, held_out)
                errors.append(fit.error)
                self._monitor.record(stage, fit)
                if stage == "post" and not TOLERANCE < fit.error < progress * errors.pop(0):
                    break
            return fit

        return self._leg(problem, work)
