"""The settings of AIRLS-0K and of plain ALS."""

import dataclasses
import math
from typing import Any, Literal

import numpy as np

from lintree import checks
from lintree.operators.sampling import Sampling
from lintree.operators.unstructured import Unstructured
from lintree.solvers import spectral
from lintree.solvers.problem import Iterate, Problem
from lintree.solvers.schedule import TOLERANCE
from lintree.solvers.separable import separable_start
from lintree.solvers.solver import Iteration, Solver
from lintree.solvers.starts import additive_start, projected_start, random_start
from lintree.solvers.sweeps import Sweeps
from lintree.tensors.tree_tensor import TreeTensor

# The cost of a sweep, measured on the machine of the benchmarks.
_SECONDS_PER_VERTEX = 1.5e-3
_SECONDS_PER_ROW_AND_ENTRY = 5e-9
_EXPECTED_RANK = 25


@dataclasses.dataclass(frozen=True, kw_only=True)
class AIRLS(Solver):
    """Alternating IRLS on a tree tensor network, which never forms the dense tensor.

    Pass an instance as ``method``. Gamma is in units of the tensor's expected squared norm.

    Parameters
    ----------
    decline : float, optional
        The divisor of gamma. By default a fast decline is tried first, and
        slower ones where that fails and they are affordable.
    gamma : float, optional
        The first gamma.
    bounds : (float, float) or None
        Keep gamma between these multiples of the level at which singular values drown in the
        current error. None leaves the constant decline alone, and the run never gives up early.
    momentum : float
        How far to extrapolate the cores before a sweep, from 0 to 1.
    p : float
        The weight strength: 0 for the log-det objective, up to 1 for the nuclear norm.
    post_iteration : bool
        Finish with sweeps at the ranks found, without the spare ones. Together with `refit`, also
        try smaller ranks and joint Gauss-Newton steps on a network that overfits.
    refit : bool
        Finish with sweeps on all rows, the held-out ones included.
    strength : float or "paper"
        The constant c_L, as a multiple of the operator's squared Frobenius norm over the tensor's
        size. The paper's is a quarter over the number of edges.
    spare_ranks : int
        How many small singular values an adapted rank keeps.
    rank_threshold : float
        A singular value is small below this multiple of the square root of gamma.
    redraw : bool
        Replace the directions of small singular values by random ones when the fit stalls.
    path_length : int, optional
        Count only the weights of edges within this distance of the core being solved for; 1 is
        the paper's "Neigh". By default all count.
    lagged : bool
        Reuse the weights of distant edges until the sweep comes by, so that its time is linear
        in the number of modes and not quadratic.
    start : {"auto", "random"}
        "auto" is the additive start for samples and for bases that hold the constants, the
        spectral start for other rows of low rank, and the back-projection for a matrix. Samples
        without a mean that defeat the additive start get a second, separable one.
    decline_per : {"sweep", "core"}
        Whether gamma is divided after each sweep or, as in the paper, after each core.
    cg_steps : int or None
        The most CG steps for a local system too large to solve directly; None solves all directly.
    """

    _patience = 0.9, 15

    bounds: tuple[float, float] | None = (0.3, 3.0)
    momentum: float = 0.8
    strength: float | Literal["paper"] = 1.0
    spare_ranks: int = 1
    rank_threshold: float = 1.0
    redraw: bool = True
    path_length: int | None = None
    lagged: bool = True
    start: Literal["auto", "random"] = "auto"
    decline_per: Literal["sweep", "core"] = "sweep"
    cg_steps: int | None = 6

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.strength != "paper":
            checks.checked_number("strength", self.strength, 0)
        checks.checked_integer("spare_ranks", self.spare_ranks)
        checks.checked_number("rank_threshold", self.rank_threshold, 0)
        for name in ("path_length", "cg_steps"):
            if getattr(self, name) is not None:
                checks.checked_integer(name, getattr(self, name))
        self._check_choice("start", "auto", "random")
        self._check_choice("decline_per", "sweep", "core")
        if self.decline_per == "core" and self.decline is None:
            raise ValueError("decline_per='core' needs a decline; set one, such as 1.02")

    @classmethod
    def as_printed(cls, **changes: Any) -> "AIRLS":
        """Return the paper's method, with every improvement off.

        Parameters
        ----------
        **changes
            Settings to differ in, such as ``decline``.

        Returns
        -------
        AIRLS
        """
        printed = cls(
            decline=1.2,
            gamma=1.0,
            bounds=None,
            momentum=0.0,
            post_iteration=False,
            refit=False,
            strength="paper",
            spare_ranks=2,
            rank_threshold=0.5,
            redraw=False,
            lagged=False,
            start="random",
            decline_per="core",
            cg_steps=None,
        )
        return dataclasses.replace(printed, **changes)

    @property
    def _name(self) -> str:
        return "airls" if self.strength else "als"

    def _begin(
        self, problem: Problem, start: Iterate | None, rng: np.random.Generator, retry: int = 0
    ) -> Sweeps:
        assert not isinstance(start, np.ndarray)
        if start is not None and start.tree != problem.tree:
            raise ValueError("start is on another tree than family; leave family out")
        model = problem.model
        ranks = model.caps if model.fixed else [min(2, cap) for cap in model.caps]
        if start is not None and any(
            1 == r < wanted for r, wanted in zip(start.ranks.values(), ranks, strict=True)
        ):
            # No single edge of a core of size 1 x 1 x 1 could grow.
            start += 1e-9 * random_start(problem, [1] * len(ranks), rng)
        if self.start == "random":
            return Sweeps(self, problem, start or random_start(problem, ranks, rng), rng)
        ones = problem.rows.sample.operator._constants()
        if ones is None and spectral.applies(problem):
            sizes = spectral.SizeModel(problem)
            sweeps = Sweeps(self, sizes.balanced(), start or sizes.start(rng), rng)
            if start is None:
                sweeps.fit_hub()
            return sweeps
        if start is None and ones is not None:
            start = additive_start(problem, ones)
        elif start is None and isinstance(problem.operator, Unstructured):
            start = projected_start(problem, ranks)
        return Sweeps(self, problem, start or random_start(problem, ranks, rng), rng)

    def _second_start(
        self, problem: Problem, rng: np.random.Generator
    ) -> tuple[Problem, TreeTensor] | None:
        return separable_start(problem, rng) if self.start == "auto" else None

    def _noise_level(self, problem: Problem, ranks: list[int]) -> float:
        # A singular pair has this many parameters, each of which soaks up 1 / rows of the noise.
        parameters = 2 * problem.model.dimension(ranks) / sum(ranks)
        return parameters / problem.rows.count / (problem.strength(self.strength) or 1.0)

    def _first_gamma(self, problem: Problem, iteration: Iteration) -> float:
        if not self.strength:
            return 0.0
        error = min(1.0, max(3 * iteration.residual, TOLERANCE))
        return self._noise_level(problem, iteration.ranks) * error**2

    def _declines_per_step(self, problem: Problem) -> int:
        return len(problem.tree.neighbors) if self.decline_per == "core" else 1

    def _seconds(self, problem: Problem) -> float:
        tree, rows = problem.tree, problem.rows.count
        rank = [min(cap, _EXPECTED_RANK) for cap in problem.model.on_tree(problem.model.caps)]
        entries = [1] * len(tree.neighbors)
        for size, edge in zip(rank, tree.edges, strict=True):
            for vertex in edge:
                entries[vertex] *= size
        if not isinstance(problem.operator, Sampling):
            for mode, size in enumerate(problem.shape):
                entries[mode] *= size
        # The ranks are unknown, but the rows can support only so many parameters.
        work = min(sum(entries), rows / 5) + math.prod(problem.shape) * isinstance(
            problem.operator, Unstructured
        )
        return len(entries) * _SECONDS_PER_VERTEX + rows * work * _SECONDS_PER_ROW_AND_ENTRY


#: Plain alternating least squares: no penalty, no momentum, a random start.
ALS = AIRLS(
    strength=0.0, momentum=0.0, redraw=False, start="random", post_iteration=False, decline=1.0
)
