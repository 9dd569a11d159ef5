"""Operators in tree format, and fields and quantics beside teneva.

``python -m asv_benchmarks.networks`` prints the tables of the manual.
"""

import importlib.util
import itertools
import time
import warnings

import numpy as np
from threadpoolctl import threadpool_limits

import lintree as lt
from lintree import gallery

from .problems import QUICK, fastest, relative, sizes


def needs_tree_operators():
    if not hasattr(lt, "TreeOperator"):
        raise NotImplementedError


class Product:
    """A TT matrix of rank 4 on 10 modes of size 64, times a train."""

    params = sizes(16, 4, 64)
    param_names = ("rank",)

    def setup(self, rank):
        needs_tree_operators()
        rng, ranks = np.random.default_rng(0), [1, *[4] * 9, 1]
        cores = [rng.normal(size=(a, 64, 64, b)) for a, b in itertools.pairwise(ranks)]
        self.matrix = lt.TreeOperator.from_train(cores)
        self.x = gallery.random_tensor((64,) * 10, rank, "tt")

    def time_product(self, rank):
        self.matrix @ self.x

    def track_share_of_dgemm(self, rank):
        pairs, square = zip(self.matrix.cores, self.x.cores, strict=True), np.ones((1000, 1000))
        flops = sum(2 * a.size * x.size / len(x) for a, x in pairs)
        with threadpool_limits(1):
            dgemm = 2e9 / fastest(lambda: square @ square)
            return flops / fastest(lambda: self.matrix @ self.x) / dgemm


class SweepThroughAnOperator:
    """6000 samples of a Kronecker sum's image, at rank 4."""

    params = sizes(8, 16, 32, 64)
    param_names = ("modes",)

    def setup(self, modes):
        needs_tree_operators()

    def track_seconds(self, modes):
        x, times = gallery.random_tensor((16,) * modes, 4, "tt"), []
        matrix = lt.TreeOperator.kronsum([np.eye(16) - np.eye(16, k=1) / 2] * modes, x.tree)
        operator = gallery.sampling(x.shape, 6000) @ matrix
        with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
            lt.recover(
                operator,
                operator.measure(x),
                rank=4,
                max_iter=6,
                callback=lambda _: times.append(time.process_time()),
            )
        return np.median(np.diff(times))

    track_seconds.unit = "seconds"


def fraction(bits):
    return bits @ 0.5 ** np.arange(1, bits.shape[1] + 1)


def rod(at):
    """A curve at 100 points of a rod, whose eight segments each have one of 7 stiffnesses."""
    return np.cumsum(np.repeat(3.0 ** (at / 3 - 1), 13, axis=1)[:, :100], axis=1) ** -0.5


def circuit(at):
    """The midpoint voltage of an output-transformerless push-pull circuit."""
    low, high = np.array([[50, 25, 0.5, 1.2, 0.25, 50], [150, 70, 3, 2.5, 1.2, 300]])
    base1, base2, feedback, collector1, collector2, gain = (low + (high - low) * at / 11).T
    bias, load = 12 * base2 / (base1 + base2), gain * (collector2 + 9)
    return (load * (bias + 0.74 + 0.74 * feedback / collector1) + 11.35 * feedback) / (
        load + feedback
    )


def arm(at):
    """The reach of a robot's arm, from the lengths and the angles of its four segments."""
    directions = np.exp(2j * np.pi * np.cumsum(at[:, 4:], axis=1) / 12)
    return abs(np.sum(at[:, :4] / 11 * directions, axis=1))


FUNCTIONS = {
    "circuit": (circuit, (12,) * 6, 1000),
    "arm": (arm, (12,) * 8, 5000),
    "chirp": (lambda bits: np.sin(300 * fraction(bits) ** 2), (2,) * 30, 10_000),
    "cusp": (lambda bits: np.abs(fraction(bits) - 1 / 3) ** 0.5, (2,) * 30, 10_000),
    "comb": (lambda bits: 1 / (1.1 + np.cos(2e4 * fraction(bits))), (2,) * 30, 10_000),
    "rod": (rod, (7,) * 8, 1000),
}


def by_lintree(f, shape, budget):
    return lt.approximate(f, shape, budget=budget // 20 if QUICK else budget).tensor.at


def by_teneva(f, shape, budget):
    """A field's outputs are one more mode, and cross pays once for all those of a run."""
    import teneva

    runs, outputs = set(), f(np.zeros((1, len(shape)), int)).shape[1:]

    def entries(at):
        runs.update(map(bytes, np.ascontiguousarray(at[:, : len(shape)])))
        if len(runs) > budget:
            return None
        values = f(at[:, : len(shape)])
        return values[np.arange(len(at)), at[:, -1]] if outputs else values

    start = teneva.rand([*shape, *outputs], 1, seed=0)
    cores = teneva.cross(entries, start, nswp=40, dr_min=1, dr_max=1, e=1e-12, cache={})
    return lambda at: teneva.get_many(cores, at)


METHODS = {"lintree": by_lintree, "teneva": by_teneva}


def figures(name, method):
    """The error on random entries, and the processor time."""
    (f, shape, budget), rng = FUNCTIONS[name], np.random.default_rng(1)
    expected = f(test := rng.integers(0, shape, (5000, len(shape))))
    if expected.ndim > 1:
        outputs = rng.integers(0, expected.shape[1], len(test))
        test, expected = np.column_stack([test, outputs]), expected[np.arange(len(test)), outputs]
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        began = time.process_time()
        predict = METHODS[method](f, shape, budget)
        return relative(predict(test), expected), time.process_time() - began


class BesideCross:
    params = (list(FUNCTIONS), list(METHODS))
    param_names = ("function", "method")

    def setup(self, function, method):
        needs_tree_operators()
        if not importlib.util.find_spec(method):
            raise NotImplementedError

    def track_error(self, function, method):
        return figures(function, method)[0]

    def track_seconds(self, function, method):
        return figures(function, method)[1]

    track_seconds.unit = "seconds"


if __name__ == "__main__":
    for name in FUNCTIONS:
        cells = ("{:.1e}, {:.1f} s".format(*figures(name, method)) for method in METHODS)
        print(f"| {name} | " + " | ".join(cells) + " |", flush=True)
    for rank in sorted(Product.params):
        (product := Product()).setup(rank)
        print(f"product at rank {rank}: {product.track_share_of_dgemm(rank):.2f} of DGEMM")
    for modes in SweepThroughAnOperator.params:
        print(f"sweep on {modes} modes: {SweepThroughAnOperator().track_seconds(modes):.3f} s")
