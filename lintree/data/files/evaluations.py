"""The evaluations of a function that have been paid for."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from lintree.base import archive, checks

_VERSION = 1


class Evaluations:
    """Calls a function and keeps its `indices` and `values`, in a file too if there is a `path`."""

    def __init__(
        self,
        function: Callable[[np.ndarray], Any],
        shape: tuple[int, ...],
        path: archive.PathLike | None,
    ) -> None:
        self._function, self._shape, self._path = function, shape, path
        self.indices, self.values = np.empty((0, len(shape)), np.intp), np.empty(0)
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

    def evaluate(self, indices: np.ndarray) -> None:
        """Add one batch."""
        values = checks.number_array("the output of f", self._function(indices.copy()))
        if values.shape not in ((len(indices),), (len(indices), 1)):
            raise ValueError(
                f"f returned the shape {values.shape} for {len(indices)} positions; it must return "
                "one value for each row of its argument"
            )
        # Both are built before either is replaced, in case of Ctrl-C.
        more = np.vstack([self.indices, indices]), np.append(self.values, values)
        self.indices, self.values = more
        self.save()

    def save(self) -> bool:
        """Write all evaluations, and tell whether they are safe."""
        content = {"shape": self._shape, "indices": self.indices, "values": self.values}
        return self._path is not None and self._saver.save(self._path, content)
