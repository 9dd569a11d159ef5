"""Intervals: a size for each measurement, times a quantile of the held-out misses over theirs."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.special

from lintree.base import checks, memory
from lintree.evidence.array_sizes import ArraySizes
from lintree.evidence.choices import Choices
from lintree.evidence.network_sizes import NetworkSizes
from lintree.evidence.simulated_sizes import DrawnSizes
from lintree.evidence.suggestions import suggestions
from lintree.evidence.undetermined import Undetermined
from lintree.operators.measurements.base import Measurement
from lintree.operators.measurements.plain import plain_form
from lintree.operators.measurements.sampling import Sampling, slice_numbers
from lintree.operators.measurements.unstructured import as_measurement
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor

# Beyond the held-out misses, the tail goes on like Student's with these degrees of freedom.
_TAIL = 4
_KEPT_RATIOS = 2000
_ENTRIES_AT_ONCE = 2**16

Sizes = ArraySizes | NetworkSizes | DrawnSizes


@dataclasses.dataclass(frozen=True)
class Bands:
    """`ratios` holds the held-out misses over their `sizes`, ascending; none if nothing tells.

    `known` has a word for each entry that was sampled.
    """

    sizes: Sizes
    ratios: np.ndarray
    undetermined: Undetermined
    known: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0, np.uint64))

    @classmethod
    def of(cls, sizes: Sizes, ratios: np.ndarray, undetermined: Undetermined) -> "Bands":
        """Keep enough of the ratios, in order."""
        if len(ratios := np.sort(np.abs(ratios))) > _KEPT_RATIOS:
            ratios = np.quantile(ratios, np.arange(1, _KEPT_RATIOS + 1) / (_KEPT_RATIOS + 1))
        return cls(sizes, ratios, undetermined)

    def multiple(self, level: float) -> float:
        """Return the multiple of a size that a new miss stays within, by split conformal ranks."""
        if not (count := len(self.ratios)):
            return math.inf
        if (rank := level * (count + 1)) <= count:
            return float(np.interp(rank, np.arange(count + 1), np.append(0, self.ratios)))
        wanted, last = scipy.special.stdtrit(
            _TAIL, (1 + np.array([level, count / (count + 1)])) / 2
        )
        return float(self.ratios[-1] * wanted / last)

    def around(
        self, tensor: TreeTensor, choices: Choices, level: Any, at: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the bounds for some measurements, or for all entries."""
        if not 0 < checks.checked_number("level", level, 0, 1) < 1:
            raise ValueError(f"level is {level}; choose a probability such as 0.9")
        if at is not None:
            return self._bounds(tensor, choices, level, measurement_at(at, tensor.shape))
        size = math.prod(tensor.shape)
        memory.require(3 * size, "an interval for every entry", "pass at=indices")
        bounds = np.empty((2, size), tensor.dtype)
        for start in range(0, size, _ENTRIES_AT_ONCE):
            part = np.arange(start, min(start + _ENTRIES_AT_ONCE, size))
            entries = Sampling(tensor.shape, np.column_stack(np.unravel_index(part, tensor.shape)))
            bounds[:, part] = self._bounds(tensor, choices, level, entries)
        return bounds[0].reshape(tensor.shape), bounds[1].reshape(tensor.shape)

    def _bounds(
        self, tensor: TreeTensor, choices: Choices, level: float, operator: Measurement
    ) -> tuple[np.ndarray, np.ndarray]:
        plain, multiples = plain_form(operator)
        if plain.dtype.kind == "c" != tensor.dtype.kind:
            level = math.sqrt(level)  # the misses were those of single parts, and both must hold
        centre, multiple = plain.measure(tensor), self.multiple(level)
        unknown = self.undetermined.at(plain) | math.isinf(multiple)
        width = 0 if unknown.all() else multiple * self.sizes.at(plain)
        if np.iscomplexobj(centre) or np.iscomplexobj(multiples):
            # The corners of the square around the disc that holds the measurement.
            corner = np.zeros(len(centre), complex)
            corner.real = corner.imag = np.where(unknown, np.inf, np.abs(multiples) * width)
            return multiples * centre - corner, multiples * centre + corner
        limits = (
            limits_at(choices.limits, plain) if isinstance(plain, Sampling) else (-np.inf, np.inf)
        )
        centre = np.clip(centre, *limits)
        ends = np.sort(multiples * np.clip([centre - width, centre + width], *limits), axis=0)
        return np.where(unknown, -np.inf, ends[0]), np.where(unknown, np.inf, ends[1])

    def suggest(self, shape: tuple[int, ...], count: Any, seed: Any) -> np.ndarray:
        """Return the positions that are most worth measuring."""
        count, rng = checks.checked_integer("count", count), checks.checked_generator(seed)
        return suggestions(self.sizes, self.undetermined, shape, self.known, count, rng)

    def stored(self) -> dict[str, Any]:
        """Return the bands as plain data."""
        directions = [direction.cores for direction in self.undetermined.directions]
        fields = {"ratios": self.ratios, "undetermined": directions, "known": self.known}
        return fields | self.sizes.stored()

    @classmethod
    def restored(cls, stored: dict[str, Any], tree: Tree) -> "Bands":
        """Undo `stored`."""
        sizes: Sizes
        if "draw" in stored:
            sizes = DrawnSizes(stored["draw"], stored["sizes"], stored["noise"])
        elif "sizes" in stored:
            sizes = ArraySizes(stored["sizes"])
        else:
            sizes = NetworkSizes.restored(stored, tree)
        undetermined = Undetermined([TreeTensor(tree, cores) for cores in stored["undetermined"]])
        return cls(sizes, stored["ratios"], undetermined, stored["known"])


class Deferred:
    """Builds the bands when they are first needed, and then lets go of the rows."""

    def __init__(self, source: Callable[[], Bands] | Bands) -> None:
        self._source = source

    def __call__(self) -> Bands:
        """Return the bands."""
        if not isinstance(self._source, Bands):
            self._source = self._source()
        return self._source

    def __reduce__(self) -> tuple[Any, ...]:
        # The rows may hold an operator that cannot be pickled.
        return Deferred, (self(),)


def limits_at(limits: tuple[Any, Any], entries: Measurement) -> list[Any]:
    """Return the lower and the upper limit of some entries."""

    def at(end: np.ndarray) -> Any:
        modes = np.flatnonzero(np.greater(end.shape, 1)) + len(entries.tensor_shape) - end.ndim
        return end.squeeze()[tuple(slice_numbers(entries, mode) for mode in modes.tolist())]

    return [at(np.asarray(end)) for end in limits]


def measurement_at(at: Any, shape: tuple[int, ...]) -> Measurement:
    """Return the operator that positions, or an operator of any kind, stand for."""
    if (
        hasattr(at, "matvec")
        or hasattr(at, "tocsr")
        or np.shape(at)[1:] == (math.prod(shape),) != (len(shape),)
    ):
        return as_measurement(at, shape)
    return Sampling(shape, at)
