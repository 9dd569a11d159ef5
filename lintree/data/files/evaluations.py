"""The evaluations of a function that have been paid for."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from lintree.base import archive, checks
from lintree.tensors.indexing import words_of

_VERSION = 2


class FunctionError(Exception):
    """The user's function has raised its cause."""


class Evaluations:
    """Calls a function and keeps its `indices` and `values`, in a file too if there is a `path`.

    The values are a vector, or for several outputs a matrix with a row for each position.
    """

    def __init__(
        self,
        function: Callable[[np.ndarray], Any],
        shape: tuple[int, ...],
        path: archive.PathLike | None,
    ) -> None:
        self._function, self.shape, self._path = function, shape, path
        self.indices, self.values = np.empty((0, len(shape)), np.intp), np.empty(0)
        self._known = dict[int, int]()
        self._saver = archive.Saver("evaluations", _VERSION)
        if path is None:
            return
        archive.check_writable(path)
        if Path(path).exists():
            with archive.reading(path, "evaluations", _VERSION) as content:
                stored, self.indices, self.values = (
                    content[k] for k in ("shape", "indices", "values")
                )
            if tuple(stored) != shape:
                raise ValueError(
                    f"checkpoint {path} holds evaluations for the shape {tuple(stored)}; choose "
                    "another path"
                )

    def __len__(self) -> int:
        return len(self.values)

    def at(self, positions: np.ndarray, batch: int, budget: float = math.inf) -> np.ndarray | None:
        """Return values, and evaluate the new ones; None if they would exceed the `budget`."""
        words, known = words_of(positions).tolist(), self._numbers()
        new = {word: row for row, word in enumerate(words) if word not in known}
        if new and len(self) + len(new) > budget:
            return None
        wanted = positions[list(new.values())]
        for start in range(0, len(wanted), batch):
            try:
                self._evaluate(wanted[start : start + batch])
            except Exception as error:
                raise FunctionError from error
        return self.values[list(map(self._numbers().__getitem__, words))]

    def _numbers(self) -> dict[int, int]:
        """Return the number of the evaluation for each position's word."""
        if (count := len(self._known)) < len(self):
            words = words_of(self.indices[count:]).tolist()
            self._known.update(zip(words, range(count, len(self)), strict=True))
        return self._known

    def _evaluate(self, indices: np.ndarray) -> None:
        """Add one batch."""
        values = checks.number_array("the output of f", self._function(indices.copy()))
        values = values.ravel() if values.shape[1:] == (1,) else values
        outputs = self.values.shape[1:] if len(self) else values.shape[1:2]
        if values.shape != (len(indices), *outputs) or not values.size:
            raise ValueError(
                f"f returned the shape {values.shape} for {len(indices)} positions; it must return "
                "one value for each row of its argument, or always the same number of them"
            )
        # Both are built before either is replaced, in case of Ctrl-C.
        before = self.values.reshape(-1, *outputs)
        more = np.vstack([self.indices, indices]), np.concatenate([before, values])
        self.indices, self.values = more
        self.save()

    def save(self) -> bool:
        """Write all evaluations, and tell whether they are safe."""
        content = {"shape": self.shape, "indices": self.indices, "values": self.values}
        return self._path is not None and self._saver.save(self._path, content)
