"""Whole recoveries with the default settings. Each runs once, for its time, error and memory."""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import scipy.io

import lintree as lt
from lintree import gallery

from .problems import QUICK, grid_case, peak_mib, recover, relative, sizes


def surrogate(name):
    operator, y, test, expected = grid_case(name)
    return operator, y, {}, lambda result: relative(result.tensor.at(test), expected)


def known(truth, operator, **options):
    options = {"shape": truth.shape, "family": truth.tree, **options}
    y = (
        operator @ truth.to_dense().ravel()
        if type(operator) is np.ndarray
        else operator.measure(truth)
    )
    return operator, y, options, lambda result: (result.tensor - truth).norm() / truth.norm()


def small():
    return known(gallery.random_tensor((5,) * 4, 3), gallery.gaussian((5,) * 4, 111))


def rank_one_rows():
    truth = gallery.random_tensor((20,) * 8, 5)
    return known(truth, gallery.low_rank_gaussian(truth.shape, 13_000, seed=1), max_rank=8)


def rank_two_rows():
    truth = gallery.random_tensor((20,) * 8, 5)
    return known(truth, gallery.low_rank_gaussian(truth.shape, 19_500, 2, seed=1), max_rank=8)


def samples_of_five_modes():
    truth = gallery.random_tensor((20,) * 5, 5)
    return known(truth, gallery.sampling(truth.shape, 6500, seed=1), max_rank=8)


def samples_of_eight_modes():
    truth = gallery.random_tensor((20,) * 8, 5, decay=1 / 3)
    return known(truth, gallery.sampling(truth.shape, 26_000, seed=1), max_rank=8)


def long_modes():
    # The factors have a mean: without one, a millionth of the entries shows no structure.
    *factors, core = (tensor := gallery.random_tensor((10**4,) * 3, 3, "tucker")).cores
    truth = lt.TreeTensor(tensor.tree, [*(factor + 1 for factor in factors), core])
    return known(truth, gallery.sampling(truth.shape, 10**6, seed=1))


def large_core():
    truth = gallery.random_tensor((64,) * 3, 50, "tucker")
    return known(truth, gallery.sampling(truth.shape, 200_000, seed=1))


def cube(noise):
    truth = gallery.random_cp((60,) * 3, 4)
    operator, y, _, error = known(truth, gallery.sampling(truth.shape, 21_600, seed=1))
    return operator, y + noise * y.std() * np.random.default_rng(2).normal(size=len(y)), {}, error


TENSORS = small, rank_one_rows, rank_two_rows, samples_of_five_modes, samples_of_eight_modes
CASES = {
    **{name: (surrogate, name) for name in ("friedman", "borehole", "piston", "inverse_norm")},
    **{case.__name__: (case,) for case in (*TENSORS, long_modes, large_core)},
    "exact cube": (cube, 0.0),
    "noisy cube": (cube, 0.03),
}


def measured(name):
    build, *arguments = CASES[name]
    operator, y, options, error = build(*arguments)
    if len(y) < 10**5:
        recover(operator, y, **options, max_iter=1)  # loads the compiled loops
    began = time.perf_counter()
    result = recover(operator, y, **options)
    seconds, peak = time.perf_counter() - began, peak_mib()
    return {"seconds": seconds, "error": error(result), "peak MiB": peak}


class Recoveries:
    params = (sizes(*CASES), ["seconds", "error", "peak MiB"])
    param_names = ("case", "figure")
    timeout = 1800

    def setup_cache(self):
        # A process each, so that the peak is the case's own.
        figures = {}
        for name in self.params[0]:
            with ProcessPoolExecutor(1) as pool:
                figures[name] = pool.submit(measured, name).result()
        return figures

    def track_figure(self, figures, case, figure):
        return figures[case][figure]


class Traffic:
    """LINTREE_DATA names a folder whose subfolder traffic holds the transdim project's files."""

    params = (["birmingham", "hangzhou"], ["random", "fibres"])
    param_names = ("city", "pattern")

    def setup(self, city, pattern):
        if QUICK or "LINTREE_DATA" not in os.environ:
            print("skipped: this needs LINTREE_DATA, and is no part of a quick pass")
            raise NotImplementedError
        folder = Path(os.environ["LINTREE_DATA"], "traffic")
        keys = "tensor", "random_tensor" if pattern == "random" else "random_matrix"
        self.values, draws = (scipy.io.loadmat(folder / f"{city}_{key}.mat")[key] for key in keys)
        kept = np.atleast_3d(draws) > (0.3 if city == "birmingham" else 0.4)
        self.train, self.test = kept & (self.values != 0), ~kept & (self.values != 0)

    def track_rmse(self, city, pattern):
        filled = lt.complete(self.values, observed=self.train).filled
        return float(np.sqrt(np.mean((filled - self.values)[self.test] ** 2)))


SOLVE = """
import numpy as np, lintree as lt
indices = np.random.default_rng(0).integers(0, 10, (1500, 6))
lt.recover(lt.Sampling((10,) * 6, indices), indices.sum(axis=1))
"""


class Start:
    params = sizes("cached", "new install")
    param_names = ("state",)

    def track_import_and_small_solve(self, state):
        with tempfile.TemporaryDirectory() as empty:
            cache = {"NUMBA_CACHE_DIR": empty} if state == "new install" else {}
            began = time.perf_counter()
            subprocess.run([sys.executable, "-c", SOLVE], env=os.environ | cache, check=True)
            return time.perf_counter() - began

    track_import_and_small_solve.unit = "seconds"
