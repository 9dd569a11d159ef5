"""Each operator's products, and one local solve."""

import functools

import numpy as np
import scipy.sparse
from threadpoolctl import threadpool_limits

from lintree import compose, gallery

from .problems import fastest, internal, relative, sizes

SHAPE, ROWS = (12,) * 4, 500


def measurement(kind):
    if kind == "samples":
        return gallery.sampling(SHAPE, ROWS)
    if kind.startswith("rank"):
        return gallery.low_rank_gaussian(SHAPE, ROWS, int(kind[-1]))
    if kind == "marginals":
        return compose.stack(compose.marginals(SHAPE, over) for over in [(0, 1), (2, 3)])
    if kind == "sparse":
        matrix = scipy.sparse.random_array((ROWS, 12**4), density=0.002, rng=0)
        return compose.as_measurement(matrix, SHAPE)
    return compose.as_measurement(gallery.gaussian(SHAPE, ROWS), SHAPE)


class Measurements:
    params = sizes("samples", "rank 1", "rank 2", "marginals", "sparse", "dense")
    param_names = ("kind",)

    def setup(self, kind):
        self.operator, self.tensor = measurement(kind), gallery.random_tensor(SHAPE, 5)
        self.x, self.y = self.tensor.to_dense().ravel(), self.operator.measure(self.tensor)
        self.basis = internal("operators.dense.kernel").kernel_basis(self.operator)

    def time_measure_a_network(self, kind):
        self.operator.measure(self.tensor)

    def time_product_and_adjoint(self, kind):
        self.operator.rmatvec(self.operator.matvec(self.x))

    def time_projection(self, kind):
        self.basis.matvec(self.basis.rmatvec(self.x))

    def peakmem_measure_a_network(self, kind):
        self.operator.measure(self.tensor)

    def track_projection_error(self, kind):
        projected = self.basis.matvec(self.basis.rmatvec(self.x))
        return relative(self.operator.matvec(self.x - projected), self.y)


class Weights:
    params = sizes(1.0, 0.5)
    param_names = ("share",)

    def setup(self, share):
        self.x = np.random.default_rng(0).standard_normal(60**3)
        self.weights = self.build(share)

    def build(self, share):
        weights, tensors = internal("operators.dense.weights"), internal("tensors.matricization")
        layouts = [tensors.Matricization((60,) * 3, (mode,)) for mode in range(3)]
        return weights.WeightSum(
            [weights.scaled_weight(self.x, layout, 1.0, share) for layout in layouts]
        )

    def time_build(self, share):
        self.build(share)

    def time_product(self, share):
        self.weights.matvec(self.x)

    def peakmem_product(self, share):
        self.weights.matvec(self.x)


class InnerVertex:
    params = sizes(8, 4, 16)
    param_names = ("rank",)

    def setup(self, rank):
        rng = np.random.default_rng(0)
        self.local = internal("operators.local.maps").ProductMap(
            list(rng.standard_normal((3, rank, 26_000)))
        )
        self.truth = rng.standard_normal(rank**3)
        fit = internal("operators.local.fit").LocalFit(
            self.local, self.local @ self.truth, np.zeros((1, rank, rank, rank))
        )
        normal = internal("operators.normal")
        self.solve = functools.partial(
            normal.improved_core, normal.assembled(fit, [1e-6 * np.eye(rank)] * 3), 6
        )
        self.local.gradient(self.truth)

    def time_local_solve(self, rank):
        self.solve()

    def peakmem_local_solve(self, rank):
        self.solve()

    def track_local_solve_error(self, rank):
        return relative(self.solve().ravel(), self.truth)

    def track_share_of_dgemm(self, rank):
        square = np.ones((1000, 1000))
        with threadpool_limits(1):
            dgemm = 2e9 / fastest(lambda: square @ square)
            return (
                4 * 26_000 * rank**3 / fastest(lambda: self.local.gradient(self.truth), 30) / dgemm
            )
