"""Checkpoints.

One holds the record with which the current stage began, the outcome of each descent that this stage
has finished, and the state of the one under way, all by name. Resuming runs that stage again with
those descents skipped.
"""

import dataclasses
import hashlib
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from lintree.base import archive
from lintree.base.messages import joined, option
from lintree.compiled.hashes import scramble
from lintree.data.result import Step, restored_history, stored_history
from lintree.problem.rows import Rows
from lintree.run.record import Record
from lintree.tensors.formats import random_probe
from lintree.tensors.tree import Tree

_VERSION = 4
#: The stage of a run that has ended.
FINISHED = "finished"
# Saves are this far apart at least, and take no more than this share of the time.
_LEAST_SECONDS, _SHARE = 1.0, 0.05


@dataclasses.dataclass
class Position:
    """How far a run has come.

    Attributes
    ----------
    stage, record, steps
        The current stage, None before the first; and the record and the steps before it.
    history
        All steps up to the last save.
    finished
        For each finished descent of the stage, its outcome and the number of steps after it.
    under_way
        The state of the next descent, under its name.
    """

    stage: str | None = None
    record: Record = dataclasses.field(default_factory=Record)
    steps: int = 0
    history: list[Step] = dataclasses.field(default_factory=list)
    finished: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)
    under_way: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)


def fingerprint(rows: Rows, scale: float) -> str:
    """Return a digest of rows in any order, whose values have been divided by `scale`."""

    def digest(block: Rows) -> int:
        words = block.keys
        for column in block.y, block.weighted[1]:
            for part in (column.real, column.imag)[: 1 + np.iscomplexobj(column)]:
                words = scramble(scramble(words) + part.astype(np.float32).view(np.uint32))
        return int(words.sum())

    return hashlib.sha256(f"{sum(rows.parts(digest)) % 2**64} {scale:.9e}".encode()).hexdigest()


def orientation(rows: Rows) -> str | None:
    """Return a figure that changes with the signs of the rows, which their keys ignore."""
    if rows.sampled:
        return None
    operator = rows.operator
    probe = random_probe(operator.tensor_shape, operator.tree, np.random.default_rng(0))
    total = sum(rows.parts(lambda block: np.vdot(block.y, block.operator.measure(probe))))
    return f"{total.real + math.e * total.imag:.4e}"


def recognises(path: archive.PathLike | None) -> bool:
    """Tell whether a run may treat an operator as the samples that it takes.

    One that was begun before version 4 did not, and goes on as it began.
    """
    if path is None or not Path(path).is_file():
        return True
    with archive.reading(path, "checkpoint", _VERSION) as content:
        return bool(content.get("recognised"))


def _changed(content: dict[str, Any], identity: dict[str, str]) -> list[str]:
    """Name what differs. Version 3 looked for no order in complex or weighted samples."""
    names = dict(set(content["identity"].items()) ^ set(identity.items()))
    older = "recognised" not in content and "coordinates" not in content["identity"]
    return sorted(name for name in names if not (older and name == "coordinates"))


class Checkpoint:
    """Keeps a run's position in a file; without a path it keeps nothing.

    `identity` names the data and each option that is not at its default, so a release that adds
    one leaves all files valid. `migrate` returns the position for the content of an older
    version, or None if that is another problem's. `recognised` is as `recognises` returns it.
    """

    def __init__(
        self,
        path: archive.PathLike | None = None,
        identity: dict[str, str] | None = None,
        recognised: bool = False,
    ) -> None:
        self._path, self._identity, self._due = path, identity or {}, -math.inf
        self.position, self._recognised = Position(), recognised

    def resume(self, tree: Tree, migrate: Callable[[dict[str, Any]], Position | None]) -> None:
        """Take up the position in the file, if there is one."""
        assert self._path is not None
        archive.check_writable(self._path)
        if not Path(self._path).exists():
            return
        differing = ""
        with archive.reading(self._path, "checkpoint", _VERSION) as content:
            if "record" not in content:
                position = migrate(content)
            elif changed := _changed(content, self._identity):
                position, differing = None, " (" + joined(", ", map(option, changed)) + ")"
            elif "recognised" not in content:
                position = migrate(content)
            else:
                position = Position(
                    content["stage"],
                    Record.restored(content["record"], tree),
                    content["steps"],
                    restored_history(content["history"]),
                    content["finished"],
                    content["under_way"],
                )
        if position is None:
            raise ValueError(
                option("checkpoint")
                + f" {self._path} belongs to other data or options"
                + differing
                + "; repeat the call that wrote it, or choose another path"
            )
        self.position = position

    def enter(self, stage: str, record: Record, history: list[Step]) -> None:
        """Note that a stage begins, unless it is the one that is being resumed."""
        if stage != self.position.stage:
            self.position = Position(stage, record, len(history))
            if self._path is not None and stage == FINISHED:
                self._save(history, {})

    def note(self, name: str, history: list[Step], state: Callable[[], dict[str, Any]]) -> None:
        """Save the state of the descent under way, if a save is due."""
        if self._path is not None and time.monotonic() >= self._due:
            self._save(history, {name: state()})

    def finish(self, name: str, history: list[Step], outcome: dict[str, Any]) -> None:
        """Keep the outcome of a descent, and save if that is due."""
        if self._path is not None:
            self.position.finished[name] = {"outcome": outcome, "steps": len(history)}
            if time.monotonic() >= self._due:
                self._save(history, {})

    def _save(self, history: list[Step], under_way: dict[str, Any]) -> None:
        assert self._path is not None
        began, position = time.monotonic(), self.position
        content = {
            "identity": self._identity,
            "recognised": self._recognised,
            "stage": position.stage,
            "record": position.record.stored(),
            "steps": position.steps,
            "history": stored_history(history),
            "finished": position.finished,
            "under_way": under_way,
        }
        archive.write(self._path, "checkpoint", _VERSION, content)
        self._due = began + max(_LEAST_SECONDS, (time.monotonic() - began) / _SHARE)
