"""The product with a window's weight, and how a completion grows with its array."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

import lintree as lt

from .problems import QUICK, fastest, internal, sizes

WINDOWS = {
    "series": ((8760, 36), (6, 36)),
    "traffic": ((80, 25, 108), (80, 1, 3)),
    "picture": ((300, 450, 3), (6, 6, 3)),
}


class Product:
    """On a third of the entries, in single precision, as the trials run it."""

    params = sizes(*WINDOWS)
    param_names = ("kind",)

    def setup(self, kind):
        cut, penalty = internal("operators.dense.patches"), internal("priors.penalty")
        (shape, window), rng = WINDOWS[kind], np.random.default_rng(0)
        patches, x = cut.Patches(shape, window), rng.standard_normal(shape, np.float32)
        gaps = np.flatnonzero(rng.random(shape) < 1 / 3)
        self.system = penalty.weight_on([lt.priors.Window(window)], x, 0.1, gaps)
        self.values = x.ravel()[gaps]
        taps = patches.channels * np.prod([2 * window[mode] - 1 for mode in patches.slid])
        self.operations = 2 * len(gaps) * taps
        self.time_product(kind)

    def time_product(self, kind):
        self.system.matvec(self.values)

    def track_share_of_dgemm(self, kind):
        square = np.ones((1000, 1000))
        with threadpool_limits(1):
            dgemm = 2e9 / fastest(lambda: square @ square)
            return self.operations / fastest(lambda: self.time_product(kind), 20) / dgemm


def seconds(kind, rows):
    rng = np.random.default_rng(0)
    factors = rng.standard_normal((rows, 4))
    x = (factors.cumsum(axis=0) if kind == "series" else factors) @ rng.standard_normal((4, 30))
    data = np.where(rng.random(x.shape) < 0.1, np.nan, x + 0.1 * rng.standard_normal(x.shape))
    began = time.perf_counter()
    lt.complete(data, max_iter=3 if QUICK else None)
    return time.perf_counter() - began


class Growth:
    params = sizes("table", "series")
    param_names = ("kind",)

    def track_time_for_ten_times_the_rows(self, kind):
        rows = 100 if QUICK else 10_000
        seconds(kind, 500)  # loads the compiled loops
        return seconds(kind, 10 * rows) / seconds(kind, rows)
