"""Checkpoints.

One holds the outcome of each finished descent and the state of the one under way, by name. A
resumed run goes through its stages again, and skips those descents. A finished run holds its
solution instead.
"""

import dataclasses
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from lintree.base import archive
from lintree.base.messages import joined, option
from lintree.control.history import Step, restored_history, stored_history

VERSION = 5
#: Saves are so many seconds apart at least, and take no more than this share of the time.
LEAST_SECONDS, TIME_SHARE = 1.0, 0.05


def stored_content(path: archive.PathLike | None) -> dict[str, Any] | None:
    """Return what a checkpoint of any version holds; None if there is none yet."""
    if path is None or not Path(path).is_file():
        return None
    with archive.reading(path, "checkpoint", VERSION) as content:
        return dict(content)


def refusal(path: archive.PathLike | None, changed: list[str]) -> ValueError:
    """Return the error for the checkpoint of another call, which names what has `changed`."""
    return ValueError(
        option("checkpoint")
        + f" {path} belongs to other data or options"
        + (" (" + joined(", ", map(option, changed)) + ")") * bool(changed)
        + "; repeat the call that wrote it, or choose another path"
    )


@dataclasses.dataclass
class Checkpoint:
    """How far a run has come, and the file that keeps that; without a `path` nothing is kept.

    Attributes
    ----------
    identity
        Names the data and each option that is not at its default, so a release that adds one
        leaves all files valid.
    recognised
        Whether an operator is treated as the samples that it takes.
    responses
        Those of the rows, by which an operator is known again though its rounding varies.
    history
        All steps up to the last save.
    inherited_steps, outliers, start
        What the run begins with: the steps that are not gone through again, the numbers of the rows
        that are left out, and the cores and the gamma of an earlier release's best fit.
    finished, under_way
        The outcome of each finished piece of work, and the state of the current one.
    solution, spent
        That of a finished run, and whether `max_iter` cut it short.
    """

    path: archive.PathLike | None = None
    identity: dict[str, str] = dataclasses.field(default_factory=dict)
    recognised: bool = False
    responses: np.ndarray | None = None
    history: list[Step] = dataclasses.field(default_factory=list)
    inherited_steps: int = 0
    outliers: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0, np.intp))
    start: dict[str, Any] | None = None
    finished: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)
    under_way: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)
    solution: dict[str, Any] | None = None
    spent: bool = False
    _due = -math.inf

    def __post_init__(self) -> None:
        self._saver = archive.Saver("checkpoint", VERSION)

    def take_up(self, content: dict[str, Any]) -> list[str] | None:
        """Go on from a file of today's version, or else name how its call differs from this one."""
        if changed := dict(set(content["identity"].items()) ^ set(self.identity.items())):
            return sorted(changed)
        vars(self).update(content, history=restored_history(content["history"]))
        return None

    def note(self, name: str, history: list[Step], state: Callable[[], Any]) -> None:
        """Save the state of the work under way, if a save is due."""
        if self.path is not None and time.monotonic() >= self._due:
            self._save(history, under_way={name: state()})

    def finish(self, name: str, history: list[Step], spent: bool, outcome: Any) -> None:
        """Keep the outcome of some work, and save if that is due."""
        if self.path is not None:
            self.finished[name] = {"outcome": outcome, "steps": len(history), "spent": spent}
            self.note(name, history, lambda: None)

    def end(self, history: list[Step], **changes: Any) -> None:
        """Save a finished run with its `solution`, its `outliers` and whether it is `spent`."""
        if self.path is not None:
            work: dict[str, Any] = {"finished": {}, "under_way": {}, "start": None}
            self._save(history, inherited_steps=len(history), **work, **changes)

    def _save(self, history: list[Step], **changes: Any) -> None:
        assert self.path is not None
        began = time.monotonic()
        content = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)[1:]}
        content |= {"history": stored_history(history), **changes}
        self._saver.save(self.path, content)
        self._due = began + max(LEAST_SECONDS, (time.monotonic() - began) / TIME_SHARE)
