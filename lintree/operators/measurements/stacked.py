"""The rows of several measurements as one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from lintree.operators.local.maps import LocalMap, StackedMap
from lintree.operators.measurements.base import Joined, Measurement
from lintree.tensors.tree import Tree


class Stacked(Joined):
    """The rows of several operators, one after the other."""

    def __init__(self, parts: Sequence[Measurement]) -> None:
        self._ends = np.cumsum([part.shape[0] for part in parts])
        super().__init__(parts, self._ends[-1])

    def local_map(self, tree: Tree, vertex: int, incoming: dict[int, list[Any]]) -> LocalMap:
        """Return the local maps of the parts, stacked."""
        return StackedMap(self.local_maps(tree, vertex, incoming))

    def row_norms(self) -> np.ndarray:
        """Return the 2-norm of each row."""
        return np.concatenate([part.row_norms() for part in self.parts])

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([part.matvec(x.ravel()) for part in self.parts])

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        pieces = zip(self.parts, np.split(values.ravel(), self._ends[:-1]), strict=True)
        return np.sum([part.rmatvec(piece) for part, piece in pieces], axis=0)

    def sampled_entries(self) -> np.ndarray | None:
        parts = [part.sampled_entries() for part in self.parts]
        return None if any(entries is None for entries in parts) else np.vstack(parts)  # type: ignore[arg-type]

    def row_factors(self) -> list[np.ndarray] | None:
        parts = [factors for part in self.parts if (factors := part.row_factors())]
        whole = len(parts) == len(self.parts)
        return [np.vstack(same) for same in zip(*parts, strict=True)] if whole else None

    def stored_matrix(self) -> Any:
        matrices = [part.stored_matrix() for part in self.parts]
        if all(scipy.sparse.issparse(matrix) for matrix in matrices):
            return scipy.sparse.vstack(matrices, format="csr")
        return np.vstack(matrices) if all(isinstance(m, np.ndarray) for m in matrices) else None

    def select_rows(self, rows: np.ndarray) -> Measurement:
        owners = np.searchsorted(self._ends, rows, side="right")
        if len(rows) == 0 or np.any(np.diff(owners) < 0):
            return super().select_rows(rows)
        starts = np.append(0, self._ends)
        owned = [
            self.parts[k].select_rows(rows[owners == k] - starts[k]) for k in np.unique(owners)
        ]
        return Stacked(owned)
