"""The one place that decides whether a run goes on."""

import contextlib
import itertools
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from lintree.base.budget import Budget
from lintree.control.checkpoint import Checkpoint
from lintree.control.history import State, Status, Step
from lintree.control.progress import Progress
from lintree.operators.guard import on_failure
from lintree.solvers.candidate import Fit
from lintree.tensors.tree_tensor import TreeTensor

#: The held-out rows are few, so this many steps take them in.
REFIT_STEPS = 5
#: With fewer steps than this, they are better spent on a fit that can be validated.
STEPS_FOR_A_SEARCH = 200
#: Steps that do not count, as in a simulation, repeat the latest state after so many seconds.
LONGEST_SILENCE = 5.0

_T = TypeVar("_T")


class HaltError(Exception):
    """Work was asked for that the run may no longer do."""


def asks_to_stop(answer: Any) -> bool:
    """Tell whether a callback's answer is True, and not just some value that it happens to give."""
    return answer is True or answer is np.True_


class Control:
    """Counts the steps, shows them to the callback and the bar, and keeps the `checkpoint`.

    A descent that is cut short returns its best fit as any other does. The next piece of work then
    raises `HaltError`, which `interruptible` catches. So no stage has to look for the end.

    Attributes
    ----------
    halt : Status or None
        Set once the callback, the clock, Ctrl-C or a `failure` of the operator has ended the run.
    spent : bool
        Whether `max_iter` has refused a step.
    reserve : int
        The steps that are kept back for the refit, if the run `refits`.
    """

    def __init__(
        self,
        budget: Budget,
        refits: bool,
        callback: Callable[[State], Any] | None,
        progress: bool | None,
        checkpoint: Checkpoint,
    ) -> None:
        self._budget, self._callback, self._bar = budget, callback, Progress(progress)
        self.checkpoint, self.history = checkpoint, list[Step]()
        self.reserve = refits * int(min(REFIT_STEPS, self._budget.steps / REFIT_STEPS))
        self.halt: Status | None = None
        self.failure: Exception | None = None
        self.spent, self._work = checkpoint.spent, ""
        self._state: State | None = None
        self._heard = self._stepped = time.monotonic()
        self._numbers = itertools.count()
        self._take_over(checkpoint.inherited_steps)

    @property
    def steps_left(self) -> float:
        """Those that `max_iter` still allows."""
        return self._budget.steps - len(self.history)

    def affords(self, steps: int) -> bool:
        """Tell whether so many more steps are allowed."""
        return self.halt is None and steps <= self.steps_left

    def allows_a_step(self, stage: str | None) -> bool:
        """Tell whether a descent of this stage may go on; one without a stage costs nothing."""
        allowed = self.affords(0 if stage is None else 1 + self.reserve * (stage != "refit"))
        self.spent |= not (allowed or self.halt)
        return allowed

    @contextlib.contextmanager
    def interruptible(self) -> Iterator[None]:
        """Let Ctrl-C, a `HaltError` or the user's operator end the block."""
        try:
            with contextlib.suppress(HaltError), on_failure(self._fail):
                yield
        except KeyboardInterrupt:
            self.halt = Status.INTERRUPTED

    def _fail(self, error: Exception) -> None:
        self.halt, self.failure = Status.INTERRUPTED, error

    def stage(self, name: str, work: Callable[[], object]) -> None:
        """Do some work as far as the run allows, under this name in the bar."""
        with self.interruptible():
            if self.halt is None:
                self._bar.begin(name)
                work()

    def completed(self, work: Callable[[], _T]) -> _T:
        """Do work that the result needs. After Ctrl-C it begins again, and sees the halt."""
        with self.interruptible():
            self._bar.begin("verify")
            return work()
        return work()

    def once(self, name: str, work: Callable[[], Any], stage: str | None) -> Any:
        """Return the plain data that some work ends with; the checkpoint may already hold it."""
        self._work = name = f"{next(self._numbers)} {len(self.history)} {name}"
        if (saved := self.checkpoint.finished.get(name)) is not None:
            self._take_over(saved["steps"])
            self.spent = saved["spent"]
            return saved["outcome"]
        if not self.allows_a_step(stage):
            raise HaltError
        outcome = work()
        if self.halt is None:
            self.checkpoint.finish(name, self.history, self.spent, outcome)
        return outcome

    def resumed(self) -> dict[str, Any] | None:
        """Return the state in which the current work was saved, if it was."""
        if (state := self.checkpoint.under_way.pop(self._work, None)) is not None:
            self._take_over(len(self.checkpoint.history))
        return state

    def save(self, state: Callable[[], dict[str, Any]]) -> None:
        """Save the state of the current work, if that is due."""
        self.checkpoint.note(self._work, self.history, state)

    def _take_over(self, steps: int) -> None:
        """Go on after so many saved steps, without showing them to the callback."""
        self.history = self.checkpoint.history[:steps]

    def record(self, fit: Fit) -> None:
        """Note a step, and halt if the callback says so or another such step would end too late."""
        (steps, seconds, began), before = self._budget, self._stepped
        self._stepped = now = time.monotonic()
        self._bar.step(max(len(self.history) / steps, (now - began) / seconds))
        if now + (now - before) > began + seconds:
            self.halt = Status.MAX_TIME
        if fit.candidate.stage is None:
            if now > self._heard + LONGEST_SILENCE:
                self._tell()
            return
        problem = fit.fold.problem
        step = Step(
            len(self.history) + 1,
            fit.candidate.stage,
            fit.candidate.solver.shown_gamma(fit),
            fit.residual,
            fit.folds.score.relative(fit.predicted) if fit.validated else None,
            dict(zip(problem.model.family, fit.ranks, strict=True)),
            dict(zip(problem.model.family, fit.spectra, strict=True)),
        )
        self.history.append(step)
        error = step.validation_error
        figure = f"gamma {step.gamma:.1e}" if error is None else f"held-out error {error:.1e}"
        self._bar.describe(f"{figure}, ranks up to {max(fit.ranks)}")

        def tensor() -> TreeTensor:
            x = fit.tensor
            return x if isinstance(x, TreeTensor) else TreeTensor.from_dense(x, problem.tree)

        self._state = State(**vars(step), _tensor=tensor) if self._callback else None
        self._tell()

    def _tell(self) -> None:
        """Show the latest state to the callback."""
        if self._callback and self._state and asks_to_stop(self._callback(self._state)):
            self.halt = Status.STOPPED
        self._heard = time.monotonic()

    def ending(self, exact: bool) -> Status | None:
        """Return what cut the run short, if anything did; an `exact` fit needed no more steps."""
        return self.halt or (Status.MAX_ITER if self.spent and not exact else None)

    def close(self) -> None:
        """Remove the bar."""
        self._bar.close()
