"""The steps of a run, and how it ended."""

import dataclasses
import enum
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lintree.tensors.families import Modes
from lintree.tensors.tree_tensor import TreeTensor


class Status(enum.Enum):
    """How a run ended.

    Attributes
    ----------
    EXACT
        A tensor of low rank reproduces the measurements but for any outliers, they are too many
        for chance, and they determine every entry.
    APPROXIMATE
        The tensor predicts held-out measurements clearly better than a constant, or a simulation
        finds it close.
    FAILED
        It does not.
    UNVERIFIED
        No rows were held out and the fit does not speak for itself, or most of what was sought is
        undetermined.
    MAX_ITER
        `max_iter` ended the run.
    MAX_TIME
        `max_time` ended the run.
    STOPPED
        The callback ended the run.
    INTERRUPTED
        Ctrl-C or a failure of the operator ended the run.
    """

    EXACT = "exact"
    APPROXIMATE = "approximate"
    FAILED = "failed"
    UNVERIFIED = "unverified"
    MAX_ITER = "max_iter"
    MAX_TIME = "max_time"
    STOPPED = "stopped"
    INTERRUPTED = "interrupted"


@dataclasses.dataclass(frozen=True, eq=False)
class Step:
    """One iteration or sweep, as kept in `Result.history`.

    Attributes
    ----------
    iteration : int
        Counted from 1 through all stages.
    stage : str
        "search" for an exact fit of all data, "validate" against held-out data, "post" at fixed
        ranks, "refit" on all rows, or "trial" in a short descent with other penalties or units.
    gamma : float
        In units of the tensor's expected squared norm.
    residual : float
        The relative error on the fitted rows.
    validation_error : float or None
        The relative error on the held-out measurements, if there are any.
    ranks : dict
        The rank for each set of modes.
    singular_values : dict
        Those of each set, in units of the tensor's expected norm.
    """

    iteration: int
    stage: str
    gamma: float
    residual: float
    validation_error: float | None
    ranks: dict[Modes, int]
    singular_values: dict[Modes, np.ndarray] = dataclasses.field(repr=False)


def stored_history(history: Sequence[Step]) -> dict[str, Any]:
    """Return steps as plain data; all of them have the same family."""
    steps = [
        {
            **vars(step),
            "ranks": list(step.ranks.values()),
            "singular_values": [values.tolist() for values in step.singular_values.values()],
        }
        for step in history
    ]
    return {"family": list(history[0].ranks) if history else [], "steps": steps}


def restored_history(stored: dict[str, Any]) -> list[Step]:
    """Undo `stored_history`."""
    family, history = [tuple(modes) for modes in stored["family"]], []
    for step in stored["steps"]:
        ranks = dict(zip(family, step["ranks"], strict=True))
        values = dict(zip(family, map(np.array, step["singular_values"]), strict=True))
        history.append(Step(**{**step, "ranks": ranks, "singular_values": values}))
    return history


@dataclasses.dataclass(frozen=True, eq=False)
class State(Step):
    """What a callback receives: the `Step`, and the current `tensor`."""

    _tensor: Callable[[], TreeTensor] = dataclasses.field(repr=False)

    @functools.cached_property
    def tensor(self) -> TreeTensor:
        """The current iterate, built on first use."""
        return self._tensor()
