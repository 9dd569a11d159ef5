"""A function as a tensor of coefficients in a product basis."""

import dataclasses

import numpy as np

from lintree.base.scalars import nonzero
from lintree.data.result import Result
from lintree.operators.measurements.rank_one import RankOne
from lintree.sklearn.adapted import Adapted
from lintree.sklearn.bases import Basis
from lintree.tensors.formats import scaled_along
from lintree.tensors.outputs import outputs_at, with_outputs
from lintree.tensors.tree_tensor import TreeTensor

#: The share of a normal distribution that lies within one standard deviation.
ONE_DEVIATION = 0.6827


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

    def orders(self, mode: int) -> np.ndarray:
        """Return that of each function of one input; categories have none."""
        orders = np.arange(self.sizes[mode])
        categorical = getattr(self.bases[mode], "kind", "") == "categorical"
        return np.minimum(orders, 1) if categorical else orders

    def decays(self, mode: int) -> np.ndarray:
        """Return the factor of each function of one input."""
        return self.decay ** self.orders(mode)

    def designs(self, points: np.ndarray) -> list[np.ndarray]:
        """Return the functions of each input at the points."""
        inputs = enumerate(zip(self.bases, points.T, self.sizes, strict=True))
        return [basis(x, size) * self.decays(mode) for mode, (basis, x, size) in inputs]

    def rows(self, points: np.ndarray, outputs: int) -> RankOne:
        """Return the map from the coefficients to the values."""
        factors = self.designs(points)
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
                total = np.hypot(total, (x - np.clip(x, low, high)) / nonzero(high - low))
        return total


@dataclasses.dataclass(frozen=True)
class Expansion:
    """A `result` with a mode for each input, and one for the outputs if there are several.

    It holds each output over its entry of `scales`. Several have their standard `errors` too.
    """

    features: Features
    scales: np.ndarray
    result: Result
    errors: np.ndarray | None = None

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

    def of_each_output(self) -> TreeTensor:
        """Return them in the outputs' own units, with a last mode for even a single one."""
        tensor, inputs = self.coefficients(), len(self.features.bases)
        if tensor.tree.ndim == inputs:
            return with_outputs(tensor, self.scales)
        return scaled_along(tensor, inputs, self.scales)

    def predicted(self, points: np.ndarray) -> np.ndarray:
        """Return the values, ``(points, outputs)``."""
        if len(self.scales) > 1:
            return outputs_at(self.result.tensor, self.features.designs(points)) * self.scales
        return self.features.rows(points, 1).measure(self.result.tensor)[:, None]

    def deviations(self, points: np.ndarray) -> np.ndarray:
        """Return their standard deviations."""
        if self.errors is not None:
            return np.tile(self.errors, (len(points), 1))
        rows = self.features.rows(points, len(self.scales))
        low, high = self.result.interval(ONE_DEVIATION, rows)
        return (high - low).reshape(len(points), -1) * self.scales / 2
