"""Joint Gauss-Newton steps on all cores, for the narrow valleys in which sweeps crawl."""

from typing import Any

import numpy as np

from lintree.problem.linearisation import Linearisation
from lintree.solvers.airls.sweeps import Sweeps

# Levenberg and Marquardt's damping, beside eigenvalues near 1.
_FIRST_DAMPING, _LEAST_DAMPING = 1e-7, 1e-9
_ATTEMPTS = 3
_CG_GAIN, _CG_STEPS = 1e-3, 200


class JointSweeps(Sweeps):
    """Each `step` moves all cores at once, and a sweep then brings them back into the valley."""

    _damping = _FIRST_DAMPING

    def step(self, gamma: float) -> None:
        """Lower the residual, by a plain sweep if no damping of the joint step does."""
        cores, residual = list(self._cores), self.residual
        linearisation = Linearisation(self._problem, self.iterate)
        descent, ranks = linearisation.descent(), self.iterate.ranks
        for _ in range(_ATTEMPTS):
            step = linearisation.solver(self._damping, _CG_GAIN, _CG_STEPS, direct=True)(descent)
            moved = linearisation.tangent.network(step, moved=True).truncate(max_rank=ranks, tol=0)
            self._sweep_from(list(moved.cores), gamma)
            if self.residual < residual:
                self._damping = max(self._damping / 10, _LEAST_DAMPING)
                return
            self._damping *= 30
        self._sweep_from(cores, gamma)

    def state(self) -> dict[str, Any]:
        """Return all that the next step depends on."""
        return super().state() | {"damping": self._damping}

    def restore(self, state: dict[str, Any]) -> None:
        """Undo `state`."""
        super().restore(state)
        self._damping = state["damping"]

    def _sweep_from(self, cores: list[np.ndarray], gamma: float) -> None:
        self._restart_from(cores)
        self._momentum = 0.0
        super().step(gamma)
