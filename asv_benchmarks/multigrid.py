"""Algebraic multigrid against Jacobi, and against a sparse factorisation."""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import cg

from .problems import QUICK, fastest, internal, sizes


class Grids:
    def setup(self, *_):
        self.grids, self.kernel = (
            internal(f"operators.dense.{m}") for m in ("laplacian", "kernel")
        )

    def laplacian(self, shape):
        paths = {k: self.grids.path_laplacian(np.arange(n)) for k, n in enumerate(shape)}
        return self.grids.grid_laplacian(shape, paths).matrix


class Hole(Grids):
    """The Laplacian on the unknown pixels, shifted by the weights over the smoothing."""

    params = (sizes(0.0, 0.015, 0.15, 1.5), ["multigrid", "jacobi"])
    param_names = ("shift", "preconditioner")

    def track_seconds_with_set_up(self, shift, preconditioner):
        side = 40 if QUICK else 500
        unknown = np.random.default_rng(0).random((side, side)) > 0.1
        unknown[side // 5 : -side // 5, side // 5 : -side // 5] = True
        system = self.laplacian((side, side))[unknown.ravel()][:, unknown.ravel()]
        system += shift * scipy.sparse.eye_array(system.shape[0])

        def solve():
            jacobi = scipy.sparse.diags_array(1 / system.diagonal())
            chosen = self.grids.multigrid(system) if preconditioner == "multigrid" else jacobi
            cg(system, np.ones(system.shape[0]), rtol=1e-6, M=chosen)

        return fastest(solve, 2)


class Projection(Grids):
    """The set-up and 20 solves with L L^T, as in three IRLS steps, for a third of L's rows."""

    params = (sizes("differences", "blur"), ["multigrid", "factorisation"])
    param_names = ("rows", "solver")

    def track_seconds(self, rows, solver):
        side, rng = 8 if QUICK else 40, np.random.default_rng(0)
        size = side**3
        if rows == "blur":
            matrix = abs(self.laplacian((side,) * 3))
        else:
            steps = [scipy.sparse.eye_array(size, k=k) for k in (1, side, side**2)]
            matrix = scipy.sparse.vstack(
                [step - scipy.sparse.eye_array(size) for step in steps], "csr"
            )
        matrix = matrix[np.sort(rng.choice(matrix.shape[0], size // 3, replace=False))]
        y = matrix @ rng.standard_normal(size)

        def by_multigrid():
            gram = matrix @ matrix.T + 1e-10 * scipy.sparse.eye_array(len(y))
            cycle = self.grids.multigrid(gram)
            return [matrix.T @ cg(gram, y, rtol=1e-12, M=cycle)[0] for _ in range(20)]

        def by_factorisation():
            inverse = self.kernel._sparse_pseudoinverse(matrix)
            return [inverse @ y for _ in range(20)]

        return fastest(by_multigrid if solver == "multigrid" else by_factorisation, 1)
