"""The paper's detailed AIRLS algorithm: the cores, their messages and their penalty."""

import math
from typing import Any

import numpy as np

from lintree.base import scalars
from lintree.operators.dense.weights import smoothed_rank
from lintree.operators.local.edge_weights import EdgeWeights
from lintree.operators.normal import LocalNormal, assembled, improved_core
from lintree.problem.problem import Problem
from lintree.solvers.airls.settings import AIRLS
from lintree.solvers.momentum import extrapolate, momentum_for
from lintree.tensors import gauge
from lintree.tensors.cores import axis_to, svd, unfold
from lintree.tensors.tree_tensor import TreeTensor
from lintree.tensors.truncation import by_edge
from lintree.tensors.walks import ascent, hub, tour

# After so many sweeps that gain less than a hundredth, the spare directions are drawn anew.
_STALLED_SWEEPS = 5


class Sweeps:
    """Each `step` walks round the tree once and solves for every core on arrival."""

    def __init__(
        self, settings: AIRLS, problem: Problem, start: TreeTensor, rng: np.random.Generator
    ) -> None:
        self._settings, self._problem, self._rng = settings, problem, rng
        self._tree, self._root = problem.tree, hub(problem.tree)
        self._caps = by_edge(self._tree, problem.model.caps)
        self._messages = problem.rows.messages(self._tree)
        self._laplacians = problem.smoothness.laplacians
        self._penalty = EdgeWeights(
            self._tree, settings.p, settings.path_length, settings.lagged, self._laplacians
        )
        self._relaxation = problem.relaxation(settings.strength)
        start = start * problem.rows.dtype.type(1)
        self._previous, self._momentum, self._stalled = list(start.cores), 0.0, 0
        self._restart_from(list(start.cores))
        self._observe()

    @property
    def misfit(self) -> float:
        """The residual, since the iterate is of low rank itself."""
        return self.residual

    @property
    def ranks(self) -> list[int]:
        """The size of each edge."""
        return list(self.iterate.ranks.values())

    def step(self, gamma: float) -> None:
        """Sweep once."""
        before, objective, residual = list(self._cores), self.objective(gamma), self.residual
        if self._momentum > 0:
            ahead = extrapolate(self._tree, before, self._previous, self._root, self._momentum)
            self._restart_from(ahead)
        self.solve(self._root, gamma)
        for vertex, to, down in tour(self._tree, self._root):
            self.move(vertex, to, gamma, adapt=down)
            if down:
                if self._settings.decline_per == "core":
                    gamma /= self._settings.decline or 1.0
                self.solve(to, gamma)
        self._observe()
        stalled = self._settings.redraw and self.residual > 0.99 * residual
        self._stalled = self._stalled % _STALLED_SWEEPS + 1 if stalled else 0
        self._previous, self._momentum = before, 0.0
        if self.objective(gamma) < objective:
            self._momentum = momentum_for(self.residual, residual, self._settings.momentum)

    def fit_hub(self) -> None:
        """Fit the core at the hub alone, nearly without a penalty, to complete a start."""
        for _ in range(2):
            self.solve(self._root, 1e-6)
        self._observe()

    def objective(self, gamma: float) -> float:
        """Return the relaxed objective, per row."""
        if not self._relaxation:
            return self.residual**2
        penalty = sum(smoothed_rank(values, gamma, self._settings.p) for values in self.spectra)
        return self.residual**2 + self._relaxation * gamma * penalty

    def solve(self, root: int, gamma: float) -> None:
        """Replace the core at the root by the minimiser of the local problem."""
        core, gain, settings = self._cores[root], self._problem.units.gain_at(root), self._settings
        matrices = self._penalty.around(self._cores, root, gamma) if self._relaxation else []
        factor = self._relaxation * self._problem.rows.count / gain**2
        penalties = [factor * matrix for matrix in matrices]
        laplacian = factor * self._laplacians[root] if root in self._laplacians else None
        normal: LocalNormal = assembled(self._messages.fit(root, core * gain), penalties, laplacian)
        self._cores[root] = improved_core(normal, settings.cg_steps) / gain

    def move(self, vertex: int, to: int, gamma: float, adapt: bool) -> None:
        """Shift the root along an edge and, if asked, adapt that edge's rank."""
        basis, values, right = svd(unfold(self._cores[vertex], axis_to(self._tree, vertex, to)))
        rest = values[:, None] * right
        rank = kept = len(values)
        large = int(np.count_nonzero(values > math.sqrt(gamma) * self._settings.rank_threshold))
        if adapt:
            rank = self._caps[vertex, to]
            if not self._problem.model.fixed:
                # Rank 2 at least: no single edge of a core of size 1 x 1 x 1 could grow.
                rank = min(rank, max(2, large + self._settings.spare_ranks), kept + 1)
            kept = min(rank, kept)
        elif self._stalled == _STALLED_SWEEPS:
            # The spare directions may be caught in a corner with nothing left to find.
            kept = max(1, large)
        basis, values, rest = basis[:, :kept], values[:kept], rest[:kept]
        if (missing := min(rank, len(basis)) - kept) > 0:
            basis = np.hstack([basis, self._new_directions(basis, missing)])
            values = np.append(values, np.zeros(missing))
            rest = np.vstack([rest, np.zeros((missing, rest.shape[1]))])
        gauge.shift(self._tree, self._cores, vertex, to, basis, rest)
        self._send(vertex, to)
        if self._relaxation:
            self._penalty.cross(self._cores, vertex, to, values, gamma)

    def _new_directions(self, basis: np.ndarray, count: int) -> np.ndarray:
        widened = np.hstack([basis, scalars.normal(self._rng, (len(basis), count), basis.dtype)])
        return np.linalg.qr(widened)[0][:, -count:]

    def state(self) -> dict[str, Any]:
        """Return all that the next sweep depends on."""
        return {
            "cores": self._cores,
            "previous": self._previous,
            "momentum": self._momentum,
            "stalled": self._stalled,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Undo `state`."""
        self._cores, self._previous = list(state["cores"]), state["previous"]
        self._momentum, self._stalled = state["momentum"], state["stalled"]
        self._send_all()
        self._observe()

    def _restart_from(self, cores: list[np.ndarray]) -> None:
        self._cores = cores
        gauge.orthonormalize(self._tree, cores, self._root)
        self._send_all()

    def _send(self, vertex: int, to: int) -> None:
        self._messages.send(vertex, to, self._cores[vertex] * self._problem.units.gain_at(vertex))

    def _send_all(self) -> None:
        for vertex, parent in ascent(self._tree, self._root):
            self._send(vertex, parent)

    def _observe(self) -> None:
        root, problem = self._root, self._problem
        self.spectra = gauge.singular_values(self._tree, self._cores, root)
        self.iterate = TreeTensor(self._tree, self._cores)
        fit = self._messages.fit(root, self._cores[root] * problem.units.gain_at(root))
        self.residual = math.sqrt(fit.squared_residual() / problem.rows.count)
        self._penalty.forget()
