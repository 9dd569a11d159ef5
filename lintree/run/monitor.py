"""The history of a run, its progress bar, and the user's say in when it ends."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from lintree.base.progress import progress_bar
from lintree.data.result import State, Status, Step
from lintree.run.record import Fit
from lintree.tensors.families import Family
from lintree.tensors.tree_tensor import TreeTensor


class Monitor:
    """Records every step and passes it on to the callback and the bar.

    Attributes
    ----------
    halt : Status or None
        Set once the callback or Ctrl-C has ended the run.
    """

    def __init__(
        self,
        family: Family,
        max_iter: int | None,
        callback: Callable[[State], Any] | None,
        progress: bool | None,
    ) -> None:
        self._family = family
        self.max_iter, self._callback = max_iter, callback
        self._bar = progress_bar(progress, total=max_iter, unit=" steps")
        self.history: list[Step] = []
        self.halt: Status | None = None

    @property
    def steps_left(self) -> int:
        """How many more steps `max_iter` allows; none after a halt."""
        if self.halt is not None:
            return 0
        return sys.maxsize if self.max_iter is None else self.max_iter - len(self.history)

    def announce(self, stage: str) -> None:
        """Name the stage of the plan in the bar."""
        self._bar.set_description_str(stage)

    def replay(self, history: list[Step]) -> None:
        """Take over the steps of an earlier attempt, without showing them to the callback."""
        self._bar.update(len(history) - len(self.history))
        self.history = list(history)

    def record(self, stage: str, fit: Fit, tensor: Callable[[], TreeTensor]) -> None:
        """Note a step, and halt if the callback says so."""
        family = self._family
        step = Step(
            len(self.history) + 1,
            stage,
            fit.gamma,
            fit.residual,
            fit.error if fit.held_out else None,
            dict(zip(family, fit.ranks, strict=True)),
            dict(zip(family, fit.spectra, strict=True)),
        )
        self.history.append(step)
        if not self._bar.disable:
            error = f"held-out error {fit.error:.1e}" if fit.held_out else f"gamma {fit.gamma:.1e}"
            self._bar.set_postfix_str(f"{error}, ranks up to {max(fit.ranks)}", refresh=False)
            self._bar.update()
        if self._callback is not None:
            state = State(**vars(step), _tensor=tensor)
            answer = self._callback(state)
            if answer is True or answer is np.True_:
                self.halt = Status.STOPPED

    def close(self) -> None:
        """Remove the bar."""
        self._bar.close()
