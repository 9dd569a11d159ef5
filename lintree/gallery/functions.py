"""Standard test functions of surrogate modelling."""

import dataclasses
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from lintree.base import checks


@dataclasses.dataclass(frozen=True)
class Function:
    """A function on a box.

    Attributes
    ----------
    name : str
    bounds : tuple of (float, float)
        The usual range of each input.
    """

    name: str
    bounds: tuple[tuple[float, float], ...]
    _formula: Callable[[np.ndarray], np.ndarray] = dataclasses.field(repr=False)

    @property
    def ndim(self) -> int:
        """The number of inputs."""
        return len(self.bounds)

    def __call__(self, points: ArrayLike) -> np.ndarray:
        """Return the values at `points`, of shape ``(count, ndim)``."""
        array = checks.finite_array("points", points, real=True)
        if array.ndim != 2 or array.shape[1] != self.ndim:
            raise ValueError(
                f"points has shape {array.shape}; {self.name} needs (count, {self.ndim})"
            )
        return self._formula(array.T)

    def on_grid(self, indices: ArrayLike, size: int) -> np.ndarray:
        """Return the values on a uniform grid that includes the bounds.

        Parameters
        ----------
        indices : array_like of int, shape (count, ndim)
            0-based positions.
        size : int
            The number of grid points for each input.

        Returns
        -------
        numpy.ndarray, shape (count,)
        """
        shape = (checks.checked_integer("size", size, 2),) * self.ndim
        low, high = np.array(self.bounds).T
        return self(low + (high - low) * checks.checked_indices(indices, shape).T / (size - 1))


def _borehole(x: np.ndarray) -> np.ndarray:
    radius, reach, upper, upper_head, lower, lower_head, length, conductivity = x
    resistance = np.log(reach / radius) * (1 / upper + 1 / lower)
    resistance += 2 * length / (radius**2 * conductivity)
    return 2 * np.pi * (upper_head - lower_head) / resistance


def _piston(x: np.ndarray) -> np.ndarray:
    mass, area, first_volume, spring, pressure, ambient, filling = x
    energy = pressure * first_volume * ambient / filling
    force = pressure * area + 19.62 * mass - spring * first_volume / area
    stroke = (np.sqrt(force**2 + 4 * spring * energy) - force) / (2 * spring)
    return 2 * np.pi * np.sqrt(mass / (spring + energy / stroke**2))


def _friedman(x: np.ndarray) -> np.ndarray:
    return 10 * (np.sin(np.pi * x[0] * x[1]) + x[3]) + 5 * ((2 * x[2] - 1) ** 2 + x[4])


def _inverse_norm(x: np.ndarray) -> np.ndarray:
    return np.sum(x**2, axis=0) ** -0.5


def _rosenbrock(x: np.ndarray) -> np.ndarray:
    return np.sum((x[:-1] - 1) ** 2 + 100 * (x[:-1] ** 2 - x[1:]) ** 2, axis=0)


def _ishigami(x: np.ndarray) -> np.ndarray:
    return np.sin(x[0]) * (1 + x[2] ** 4 / 10) + 7 * np.sin(x[1]) ** 2


_AQUIFERS = (63070, 115600), (990, 1110), (63.1, 116), (700, 820)
_GAS = (90000, 110000), (290, 296), (340, 360)

#: The flow of water through a borehole; 8 inputs.
borehole = Function(
    "borehole", ((0.05, 0.15), (100, 50000), *_AQUIFERS, (1120, 1680), (9855, 12045)), _borehole
)
#: The cycle time of a piston; 7 inputs.
piston = Function("piston", ((30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000), *_GAS), _piston)
#: Friedman's function; 5 inputs.
friedman = Function("friedman", ((0, 1),) * 5, _friedman)
#: One over the Euclidean norm; 10 inputs.
inverse_norm = Function("inverse_norm", ((1, 10),) * 10, _inverse_norm)
#: Rosenbrock's valley; 10 inputs.
rosenbrock = Function("rosenbrock", ((-2.048, 2.048),) * 10, _rosenbrock)
#: Ishigami's function with a = 7 and b = 0.1; 3 inputs.
ishigami = Function("ishigami", ((-np.pi, np.pi),) * 3, _ishigami)
