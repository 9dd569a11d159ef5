"""AIRLS-0K as a run sees it: its starts, its first gamma and its cost."""

import math

import numpy as np

from lintree.base.messages import option
from lintree.base.scalars import nonzero
from lintree.operators.measurements.unstructured import Unstructured
from lintree.problem.problem import TOLERANCE, Problem
from lintree.problem.units import Iterate
from lintree.solvers.airls.settings import AIRLS
from lintree.solvers.airls.sweeps import Sweeps
from lintree.solvers.airls.whitening import WhitenedSweeps, whitening
from lintree.solvers.method import Iteration, Method
from lintree.solvers.starts import spectral
from lintree.solvers.starts.blocks import inverted_blocks
from lintree.solvers.starts.leading import leading_product
from lintree.solvers.starts.separable import separable_start
from lintree.solvers.starts.simple import additive_start, projected_start, random_start
from lintree.tensors.tree_tensor import TreeTensor

# The cost of a sweep, measured on the machine of the benchmarks.
_SECONDS_PER_VERTEX = 1.5e-3
_SECONDS_PER_ROW_AND_ENTRY = 5e-9
_EXPECTED_RANK = 25
# The first gamma suits an error of this multiple of the start's residual.
_ROUGH_START, _FITTED_START = 3.0, 0.1


class _FromBlocks(Sweeps):
    """They keep the ranks that the blocks have shown, and so need hardly any penalty."""


class NetworkMethod(Method):
    """Begins sweeps over a network."""

    patience, dense = (0.9, 15), False
    settings: AIRLS

    def __init__(self, settings: AIRLS) -> None:
        self.settings, self.name = settings, "airls" if settings.strength else "als"

    def begin(
        self, problem: Problem, start: Iterate | None, rng: np.random.Generator, retry: int = 0
    ) -> Sweeps:
        assert not isinstance(start, np.ndarray)
        if start is not None and start.tree != problem.tree:
            raise ValueError(
                option("start")
                + " is on another tree than "
                + option("family")
                + "; leave "
                + option("family")
                + " out"
            )
        model = problem.model
        ranks = model.caps if model.fixed else [min(2, cap) for cap in model.caps]
        if start is not None and any(
            1 == r < wanted for r, wanted in zip(start.ranks.values(), ranks, strict=True)
        ):
            # No single edge of a core of size 1 x 1 x 1 could grow.
            start += 1e-9 * random_start(problem, [1] * len(ranks), rng)
        if self.settings.start == "random":
            return Sweeps(self.settings, problem, start or random_start(problem, ranks, rng), rng)
        ones = problem.rows.sample.operator.constant_functions()
        if start is None and not retry and (inverted := inverted_blocks(problem)):
            known = list(inverted.ranks.values()) if not model.fixed else model.caps
            return _FromBlocks(self.settings, problem.limited(known, True), inverted, rng)
        product = leading_product(problem)
        if product is not None and (bases := whitening(problem, product)):
            start = start or additive_start(problem, product)
            return WhitenedSweeps(self.settings, problem, start, rng, bases)
        if ones is None and spectral.applies(problem):
            sizes = spectral.SizeModel(problem)
            sweeps = Sweeps(self.settings, sizes.balanced(), start or sizes.start(rng), rng)
            if start is None:
                sweeps.fit_hub()
            return sweeps
        if start is None and (vectors := ones or product):
            start = additive_start(problem, vectors)
        elif start is None and isinstance(problem.operator, Unstructured):
            start = projected_start(problem, ranks)
        return Sweeps(self.settings, problem, start or random_start(problem, ranks, rng), rng)

    def second_start(
        self, problem: Problem, rng: np.random.Generator
    ) -> tuple[Problem, TreeTensor] | None:
        if self.settings.start != "auto":
            return None
        if inverted := inverted_blocks(problem):  # they may be too small to show all ranks
            return problem, inverted
        return separable_start(problem, rng)

    def noise_level(self, problem: Problem, ranks: list[int]) -> float:
        # A singular pair has this many parameters, each of which soaks up 1 / rows of the noise.
        parameters = 2 * problem.model.dimension(ranks) / sum(ranks)
        return parameters / problem.rows.count / nonzero(problem.relaxation(self.settings.strength))

    def first_gamma(self, problem: Problem, iteration: Iteration) -> float:
        if not self.settings.strength:
            return 0.0
        slack = _FITTED_START if isinstance(iteration, _FromBlocks) else _ROUGH_START
        error = min(1.0, max(slack * iteration.residual, TOLERANCE))
        return self.noise_level(problem, iteration.ranks) * error**2

    def declines_per_step(self, problem: Problem) -> int:
        return len(problem.tree.neighbors) if self.settings.decline_per == "core" else 1

    def seconds(self, problem: Problem) -> float:
        tree, rows = problem.tree, problem.rows.count
        rank = [min(cap, _EXPECTED_RANK) for cap in problem.model.on_tree(problem.model.caps)]
        entries = [1] * len(tree.neighbors)
        for size, edge in zip(rank, tree.edges, strict=True):
            for vertex in edge:
                entries[vertex] *= size
        if not problem.rows.sampled:
            for mode, size in enumerate(problem.shape):
                entries[mode] *= size
        # The ranks are unknown, but the rows can support only so many parameters.
        work = min(sum(entries), rows / 5) + math.prod(problem.shape) * isinstance(
            problem.operator, Unstructured
        )
        return len(entries) * _SECONDS_PER_VERTEX + rows * work * _SECONDS_PER_ROW_AND_ENTRY
