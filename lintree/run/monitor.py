"""The history of a run, its progress bar, and the user's say in when it ends."""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from lintree.problem.units import Iterate
from lintree.result import State, Status, Step
from lintree.run.record import Candidate
from lintree.tensors.families import Family
from lintree.tensors.tree_tensor import TreeTensor

_QUIET_SECONDS = 2.0


def progress_bar(progress: bool | None, **options: Any) -> Any:
    """Return a tqdm bar; for None, one that shows up for long runs in a terminal or notebook."""
    with warnings.catch_warnings():
        # Without widgets a notebook gets the text bar, which is nothing to warn of.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    delay = _QUIET_SECONDS if progress is None else 0
    shown = watched if progress is None else progress
    return tqdm(disable=not shown, delay=delay, leave=False, **options)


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
        to_tensor: Callable[[Iterate], TreeTensor],
        max_iter: int | None,
        callback: Callable[[State], Any] | None,
        progress: bool | None,
    ) -> None:
        self._family, self._to_tensor = family, to_tensor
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

    def replay(self, history: list[Step]) -> None:
        """Take over the steps of an earlier attempt, without showing them to the callback."""
        self._bar.update(len(history) - len(self.history))
        self.history = list(history)

    def record(self, stage: str, fit: Candidate) -> None:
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
            self._bar.set_description_str(stage, refresh=False)
            self._bar.set_postfix_str(f"{error}, ranks up to {max(fit.ranks)}", refresh=False)
            self._bar.update()
        if self._callback is not None:
            state = State(**vars(step), _tensor=lambda: self._to_tensor(fit.iterate))
            answer = self._callback(state)
            if answer is True or answer is np.True_:
                self.halt = Status.STOPPED

    def close(self) -> None:
        """Remove the bar."""
        self._bar.close()
