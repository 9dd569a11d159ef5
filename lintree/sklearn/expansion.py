"""A function as a tensor of coefficients in a product basis."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from lintree.data.result import Result
from lintree.operators.measurements.rank_one import RankOne
from lintree.sklearn.adapted import Adapted
from lintree.sklearn.bases import Basis
from lintree.tensors.formats import scaled_along
from lintree.tensors.tree_tensor import TreeTensor

_ONE_DEVIATION = 0.6827


@dataclasses.dataclass(frozen=True)
class Features:
    """Each input's basis up to its own degree; the order k is multiplied by ``decay**k``."""

    bases: list[Basis | Adapted]
    degrees: list[int]
    decay: float = 1.0

    @property
    def sizes(self) -> list[int]:
        """The number of functions of each input."""
        return [basis.size(degree) for basis, degree in zip(self.bases, self.degrees, strict=True)]

    def decays(self, mode: int) -> np.ndarray:
        """Return the factor of each function of one input; categories have no order."""
        orders = np.arange(self.sizes[mode])
        categorical = getattr(self.bases[mode], "kind", "") == "categorical"
        return self.decay ** (np.minimum(orders, 1) if categorical else orders)

    def rows(self, points: np.ndarray, outputs: int) -> RankOne:
        """Return the map from the coefficients to the values."""
        inputs = enumerate(zip(self.bases, points.T, self.sizes, strict=True))
        factors = [basis(x, size) * self.decays(mode) for mode, (basis, x, size) in inputs]
        if outputs > 1 or len(factors) == 1:  # a tensor needs two modes
            factors = [factor.repeat(outputs, axis=0) for factor in factors]
            factors.append(np.tile(np.eye(outputs), (len(points), 1)))
        return RankOne(factors)

    def overshoot(self, points: np.ndarray) -> np.ndarray:
        """Return how far each point lies where the functions are held, in ranges of the inputs."""
        total = np.zeros(len(points))
        for basis, x in zip(self.bases, points.T, strict=True):
            if isinstance(basis, Adapted) or basis.held:
                low, high = basis.levels[[0, -1]]
                total = np.hypot(total, (x - np.clip(x, low, high)) / (high - low or 1.0))
        return total


@dataclasses.dataclass(frozen=True)
class Expansion:
    """A `result` with a mode for each input, and one for the outputs if there are several."""

    features: Features
    scales: np.ndarray
    result: Result

    @property
    def error(self) -> float:
        """The estimate of the relative error."""
        return self.result.error_estimate

    def coefficients(self) -> TreeTensor:
        """Return those in the orthonormal bases, each output over its scale."""
        tensor = self.result.tensor
        for mode in range(len(self.features.bases)):
            tensor = scaled_along(tensor, mode, self.features.decays(mode))
        return tensor

    def tensors(self) -> Iterator[TreeTensor]:
        """Yield the coefficients of each output."""
        tensor, last = self.coefficients(), len(self.features.bases)
        for output, scale in enumerate(self.scales):
            cores = list(tensor.cores)
            if len(self.scales) > 1:
                cores[last] = cores[last][[output]]
            yield scale * TreeTensor(tensor.tree, cores)

    def predicted(self, points: np.ndarray) -> np.ndarray:
        """Return the values, ``(points, outputs)``."""
        values = self.features.rows(points, len(self.scales)).measure(self.result.tensor)
        return values.reshape(len(points), -1) * self.scales

    def deviations(self, points: np.ndarray) -> np.ndarray:
        """Return their standard deviations."""
        rows = self.features.rows(points, len(self.scales))
        low, high = self.result.interval(_ONE_DEVIATION, rows)
        return (high - low).reshape(len(points), -1) * self.scales / 2
