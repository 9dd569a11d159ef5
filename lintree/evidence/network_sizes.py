"""How far off a network's measurements may be: by the noise, and by their leverage."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from lintree.base.scalars import TINY, normal, squared
from lintree.evidence.slice_scales import scales_at, slice_scales
from lintree.operators.local.jacobian import Jacobian
from lintree.operators.measurements.base import Measurement
from lintree.operators.measurements.sampling import Sampling
from lintree.operators.measurements.unstructured import on_tree
from lintree.problem.layout import Layout
from lintree.problem.linearisation import Linearisation
from lintree.problem.loss import evened
from lintree.problem.problem import Problem
from lintree.problem.rows import Rows
from lintree.tensors.tangents import Tangent
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor

# So many draws give a standard deviation to 15%.
_DRAWS = 24
# Entries are picked in proportion to their variance, so the noise of a few draws averages out.
_ROUGH_DRAWS, _ROUGH_STEPS = 4, 30
_CG_GAIN, _CG_STEPS = 1e-3, 100
# Even the largest directions get this much of a prior, which bounds what no row tells.
_LEAST_RIDGE = 1e-8


class LeftOut(NamedTuple):
    """Each row's weighted miss under the fit of all the others, and 1 less its leverage."""

    misses: np.ndarray
    spare: np.ndarray


def left_out(
    problem: Problem, network: TreeTensor, gamma: float, quick: bool = False
) -> LeftOut | None:
    """Linearise the fit of all rows and its penalty; None if too large, or too slow for `quick`."""
    linearisation = Linearisation(problem, network)
    if not (linearisation.is_small if quick else linearisation.has_leverages):
        return None
    spare = linearisation.spare(_ridge(linearisation, gamma))
    return LeftOut(linearisation.misses() / spare, spare)


def _ridge(linearisation: Linearisation, gamma: float) -> np.ndarray:
    return linearisation.tangent.weights(max(gamma, TINY)) + _LEAST_RIDGE


def _draws(
    problem: Problem, network: TreeTensor, gamma: float, rough: bool = False
) -> tuple[Linearisation, np.ndarray]:
    """Return changes of the fit such as noise of size 1 in the rows, and the prior, would cause."""
    linearisation, rng = Linearisation(problem, network), np.random.default_rng(0)
    ridge, count = _ridge(linearisation, gamma), problem.rows.count
    steps = _ROUGH_STEPS if rough else _CG_STEPS
    solve, draws = linearisation.solver(ridge, _CG_GAIN, steps, direct=not rough), []
    noise = functools.partial(normal, rng, dtype=linearisation.dtype)
    for _ in range(_ROUGH_DRAWS if rough else _DRAWS):
        prior = np.sqrt(ridge / count) * noise(len(ridge))
        draws.append(solve(linearisation.pulled_back(noise(count)) + prior))
    return linearisation, np.array(draws)


@dataclasses.dataclass(frozen=True)
class NetworkSizes:
    """A measurement's size is ``scale * sqrt(1 + leverage)``.

    Attributes
    ----------
    scales
        For each mode, a factor of each slice; they make up an entry's scale.
    entrywise
        Whether the noise is that of entries, so that a sum of entries has more.
    tangent, draws
        Vectors of a tangent space, whose measurements have the leverage as their mean square.
    entry
        The size of every entry, if the rows were no samples and so their noise is not an entry's.
    """

    scales: list[np.ndarray]
    entrywise: bool
    tangent: Tangent | None = None
    draws: np.ndarray | None = None
    entry: float | None = None

    @classmethod
    def even(cls, size: float, shape: tuple[int, ...], entrywise: bool) -> "NetworkSizes":
        """Return the same size everywhere."""
        return cls([np.full(shape[0], size), *map(np.ones, shape[1:])], entrywise)

    @classmethod
    def calibrated(
        cls,
        problem: Problem,
        layout: Layout,
        network: TreeTensor,
        gamma: float,
        held: tuple[Problem, Rows, np.ndarray] | None,
    ) -> "tuple[NetworkSizes, np.ndarray] | None":
        """Return the sizes in the user's terms, and the misses over theirs.

        The misses are those of the rows left out one by one, or else the `held` ones: the training
        problem, the held-out rows, and their misses in its units.
        """
        rows = problem.rows
        if held is None:
            if (omitted := left_out(problem, network, gamma)) is None:
                return None
            ratios = evened(
                omitted.misses * np.sqrt(omitted.spare) / rows.weigh(np.ones(rows.count)),
                rows.weights,
            )
        else:
            training, rows, misses = held
            tested = Linearisation(training.with_rows(Rows(rows.operator, rows.y)), network)
            changes = [tested.measured(draw) for draw in _draws(training, network, gamma)[1]]
            ratios = misses / np.sqrt(1 + np.mean(squared(np.array(changes)), axis=0))
        scales = [np.ones(size) for size in problem.shape]
        if rows.sampled:
            scales = slice_scales(rows.operator, ratios)
            ratios = ratios / scales_at(scales, rows.operator)
        if (standard := problem.units.standard) is not None:
            scales[standard.mode] = scales[standard.mode] * standard.scale
        scales[0] = scales[0] * problem.units.scale

        def of_user(vertex: int, core: np.ndarray) -> np.ndarray:
            return layout.expanded(vertex, problem.units.gain_at(vertex) * core)

        linearisation, draws = _draws(problem, network, gamma)
        tangent = linearisation.tangent
        cores = ([of_user(*pair).ravel() for pair in enumerate(tangent.changes(d))] for d in draws)
        scales = [layout.expanded(mode, scale) for mode, scale in enumerate(scales)]
        whole = np.array([np.concatenate(draw) for draw in cores])
        return cls(scales, rows.sampled, tangent.through(of_user), whole), ratios

    @classmethod
    def sketched(cls, problem: Problem, network: TreeTensor, gamma: float) -> "NetworkSizes":
        """Return rough leverages for the problem's slices, which are enough to choose samples."""
        linearisation, draws = _draws(problem, network, gamma, rough=True)
        tangent, gain = linearisation.tangent, problem.units.gain_at
        gains = np.repeat(
            list(map(gain, range(len(tangent.ends)))), np.diff(tangent.ends, prepend=0)
        )
        measured = tangent.through(lambda vertex, core: gain(vertex) * core)
        return cls(list(map(np.ones, problem.shape)), True, measured, gains * draws)

    def leverages(self, operator: Measurement) -> np.ndarray:
        """Return the variance of some measurements of the fit, over that of the noise."""
        if self.tangent is None or self.draws is None:
            return np.zeros(operator.shape[0])
        jacobian = Jacobian(on_tree(operator, self.tangent.tree), self.tangent)
        return np.mean([squared(jacobian.matvec(draw)) for draw in self.draws], axis=0)

    def at(self, operator: Measurement) -> np.ndarray:
        """Return the size of each row of an operator in its plain form."""
        if self.entry is not None and isinstance(operator, Sampling):
            return np.full(operator.shape[0], self.entry)
        noise = operator.row_norms() ** 2 if self.entrywise else 1.0
        if isinstance(operator, Sampling):
            scale: Any = scales_at(self.scales, operator)
        else:
            scale = math.prod(
                np.hypot.reduce(sizes) / math.sqrt(len(sizes)) for sizes in self.scales
            )
        return scale * np.sqrt(noise + self.leverages(operator))

    def stored(self) -> dict[str, Any]:
        """Return the sizes as plain data."""
        space = self.tangent
        tangent = space and {
            "inward": space.inward,
            "outward": space.outward,
            "values": space.values,
        }
        return vars(self) | {"tangent": tangent}

    @classmethod
    def restored(cls, stored: dict[str, Any], tree: Tree) -> "NetworkSizes":
        """Undo `stored`."""
        tangent = stored["tangent"] and Tangent(tree, **stored["tangent"])
        return cls(
            stored["scales"], stored["entrywise"], tangent, stored["draws"], stored.get("entry")
        )
