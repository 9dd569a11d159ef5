"""The known entries of a tensor, whatever they came in."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lintree.base import checks
from lintree.base.messages import either
from lintree.data.measured import broadcast_noise, by_labels
from lintree.data.naming import Naming
from lintree.operators.measurements.sampling import Mask, Sampling, flat_entries, seen_entries


@dataclasses.dataclass(frozen=True)
class Observations:
    """Positions with their values; `wrap` turns a dense array into the kind they came in.

    `notes` tell how they were read, `cautions` what to warn of, and `doubts` why the order of some
    modes is unknown. `variables` names the column that each slice of the last mode came from, or
    the only one.
    """

    operator: Sampling
    values: np.ndarray
    naming: Naming = dataclasses.field(default_factory=Naming)
    wrap: Callable[[np.ndarray], Any] = np.asarray
    notes: tuple[str, ...] = ()
    doubts: dict[int, str] = dataclasses.field(default_factory=dict)
    cautions: tuple[str, ...] = ()
    variables: tuple[Any, ...] = ()

    @classmethod
    def of_entries(
        cls, shape: Any, indices: np.ndarray, values: np.ndarray, **more: Any
    ) -> "Observations":
        """Drop the NaN among listed entries, and sort them so that their order has no effect."""
        sizes = checks.checked_shape(shape, "the shape of data")
        naming = more.get("naming", Naming())
        if np.isinf(values).any():
            first = indices[np.isinf(values).argmax()]
            where = ", ".join(
                naming.slices(mode, first[mode : mode + 1]) for mode in range(len(sizes))
            )
            remedy = either("make that NaN", "leave that empty")
            raise ValueError(f"data is infinite at {where}; " + remedy + " if it is unknown")
        known = np.flatnonzero(~np.isnan(values))
        if len(known) == 0:
            raise ValueError("data has no observations: every entry is NaN, masked or absent")
        keys = list(indices[known].T[::-1])
        if math.prod(sizes) < 2**63 and len(sizes) < 32:
            keys = [np.ravel_multi_index(keys[::-1], sizes)]
        # Repeated entries are put in the order of their values.
        order = np.lexsort(keys)
        if np.all([key[order[1:]] == key[order[:-1]] for key in keys], axis=0).any():
            order = np.lexsort((values[known], *keys))
        order = known[order]
        return cls(Sampling(sizes, indices[order]), values[order], **more)

    @classmethod
    def of_array(cls, array: np.ndarray, **more: Any) -> "Observations":
        """Take the entries of a float array that are not NaN; one series gets a second mode."""
        if array.ndim == 1:
            array, naming = array[:, None], more.get("naming", Naming())
            if naming.names and naming.labels:
                places = naming.places and (*naming.places, None)
                more["naming"] = Naming(
                    (*naming.names, "series"), (*naming.labels, np.zeros(1, int)), places
                )
        checks.checked_shape(array.shape, "the shape of data")
        known = ~np.isnan(array)
        if not known.any() or np.isinf(array).any():
            return cls.of_entries(array.shape, np.argwhere(known), array[known], **more)  # raises
        return cls(Mask(known), array[known], **more)

    @property
    def shape(self) -> tuple[int, ...]:
        """The tensor's shape."""
        return self.operator.tensor_shape

    @property
    def whole(self) -> bool:
        """Whether every entry is observed."""
        count, size = self.operator.shape
        return count >= size and bool(seen_entries(self.operator).all())

    @property
    def series(self) -> bool:
        """Whether these are one series, which only its order can complete."""
        return self.shape[1:] == (1,)

    def noting_repeats(self) -> "Observations":
        """Return sorted entries with a note if some are listed twice, which SciPy would add up."""
        indices = self.operator.indices
        if not (again := (indices[1:] == indices[:-1]).all(axis=1)).any():
            return self
        note = (
            f"{again.sum()} of the entries repeat a position, such as "
            f"{self.naming.entry(indices[again.argmax()])}. They count as repeated measurements "
            "and are averaged, not added as in SciPy."
        )
        return dataclasses.replace(self, notes=(*self.notes, note))

    def noise(self, noise: Any) -> np.ndarray:
        """Return the standard deviation of each observation, given those of the array's entries."""
        if np.size(noise) == 1:
            return broadcast_noise(np.ravel(noise)[0], self.values.shape, "data")
        noise = by_labels(noise, self.naming, self.shape)
        listed = not isinstance(self.operator, Mask)
        if listed and np.ndim(noise) == 1 and len(noise) != self.shape[-1] and not self.series:
            raise ValueError(
                f"noise has {len(noise)} values, but listed entries are sorted into an array of "
                f"shape {self.shape}; pass one that broadcasts against it, or a Series labelled "
                "by one mode. For a noise of each entry, use recover with a Sampling"
            )
        shape = self.shape[:1] if self.series and np.ndim(noise) == 1 else self.shape
        return broadcast_noise(noise, shape, "data")[flat_entries(self.operator)]

    def positions(self, rows: np.ndarray) -> np.ndarray:
        """Return those of some observations, ``(count, ndim)``."""
        if isinstance(self.operator, Mask):
            flat = flat_entries(self.operator)[rows] if len(rows) else rows
            return np.column_stack(np.unravel_index(flat, self.shape))
        return self.operator.indices[rows]

    def filled(self, array: np.ndarray) -> Any:
        """Put the observed entries into `array`, repeated ones as their mean, and wrap it."""
        array = np.asarray(array, np.result_type(array, self.values))
        if isinstance(self.operator, Mask):
            array[self.operator.seen] = self.values
        else:
            flat = flat_entries(self.operator)
            cells, first, counts = np.unique(flat, return_index=True, return_counts=True)
            array.flat[cells] = np.add.reduceat(self.values / np.repeat(counts, counts), first)
        return self.wrap(array)


def without_code(values: np.ndarray, code: float | None) -> np.ndarray:
    """Return values with NaN for a `code`, also as single precision has rounded it."""
    if code is None:
        return values
    with np.errstate(over="ignore"):
        return np.where((values == code) | (values == float(np.float32(code))), np.nan, values)
