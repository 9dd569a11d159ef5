"""Checkpoints.

A run is a sequence of legs, each determined by the outcomes of those before it. So a checkpoint
holds the outcome of each finished leg and the state of the one under way, and resuming is running
the same plan again with those legs skipped.
"""

import hashlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from lintree import archive
from lintree.solvers.problem import Problem
from lintree.solvers.result import Step, restored_history, stored_history
from lintree.solvers.rows import Rows, scramble

_VERSION = 2
# Saves are this far apart at least, and take no more than this share of the time.
_LEAST_SECONDS, _SHARE = 1.0, 0.05


def fingerprint(problem: Problem, settings: object) -> str:
    """Return a digest of the rows, in any order, and of all else that determines a run."""

    def digest(rows: Rows) -> int:
        values = rows.y.astype(np.float32).view(np.uint32)
        return int(scramble(scramble(rows.keys) + values).sum())

    data = sum(problem.rows.parts(digest)) % 2**64, f"{problem.scale:.9e}"
    facts = data, problem.model, sorted(problem.laplacians), settings
    return hashlib.sha256(repr(facts).encode()).hexdigest()


class Journal:
    """What a run has done so far; without a path it keeps nothing.

    Attributes
    ----------
    plan : int
        The version under which the run began. Version 1 has no second start and no pruning.
    finished : list
        The outcome of each leg, with the length of the history after it.
    under_way : dict or None
        The state of the next leg.
    history : list of Step
        All steps up to that state.
    """

    def __init__(self, path: archive.PathLike | None = None, identity: str = "") -> None:
        self._path, self._identity, self.plan = path, identity, _VERSION
        self.finished: list[dict[str, Any]] = []
        self.under_way: dict[str, Any] | None = None
        self.history: list[Step] = []
        self._due = 0.0
        if path is None:
            return
        archive.check_writable(path)
        if Path(path).exists():
            with archive.reading(path, "checkpoint", _VERSION) as content:
                theirs, self.finished = content["identity"], content["finished"]
                self.under_way, self.plan = content["under_way"], content.get("plan", 1)
                self.history = restored_history(content["history"])
            if theirs != identity:
                raise ValueError(
                    f"checkpoint {path} belongs to other data or options; repeat the call that "
                    "wrote it, or choose another path"
                )

    def note(self, history: list[Step], state: Callable[[], dict[str, Any]]) -> None:
        """Save the state of the leg under way, if a save is due."""
        if self._path is not None and time.monotonic() >= self._due:
            self._save(history, state())

    def finish(self, history: list[Step], outcome: Callable[[], dict[str, Any]]) -> None:
        """Save the outcome of a leg."""
        self.under_way = None
        if self._path is not None:
            self.finished.append({"fit": outcome(), "steps": len(history)})
            self._save(history, None)

    def _save(self, history: list[Step], state: dict[str, Any] | None) -> None:
        assert self._path is not None
        began = time.monotonic()
        content = {
            "identity": self._identity,
            "plan": self.plan,
            "finished": self.finished,
            "under_way": state,
            "history": stored_history(history),
        }
        archive.write(self._path, "checkpoint", _VERSION, content)
        self._due = began + max(_LEAST_SECONDS, (time.monotonic() - began) / _SHARE)
