"""The problems that the benchmarks share."""

import importlib
import os
import sys
import time
import warnings

import numpy as np

import lintree as lt
from lintree import gallery

QUICK = bool(os.environ.get("LINTREE_QUICK"))


def sizes(*values):
    """All values, or the first alone in a quick pass."""
    return list(values[:1] if QUICK else values)


def internal(module):
    """A module that is not public. On a commit that lacks it, asv skips the benchmark."""
    try:
        return importlib.import_module(f"lintree.{module}")
    except ImportError:
        raise NotImplementedError(f"this commit has no lintree.{module}") from None


def peak_mib():
    """The most memory that this process has held."""
    if sys.platform == "win32":
        return importlib.import_module("psutil").Process().memory_info().peak_wset / 2**20
    usage = importlib.import_module("resource").getrusage(0).ru_maxrss
    return usage / (2**20 if sys.platform == "darwin" else 2**10)


def relative(found, expected):
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))


def fastest(function, repeats=5):
    """The least time of a few calls, which the machine's noise affects least."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return min(times)


def recover(*arguments, **options):
    """Run quietly, and briefly in a quick pass."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lt.RecoveryWarning)
        return lt.recover(*arguments, **{**options, **({"max_iter": 2} if QUICK else {})})


def grid_case(name, seed=0, count=5000, points=12):
    """A function's values on a grid: (operator, values, test positions, test values)."""
    function = getattr(gallery, name)
    train, test = np.random.default_rng(seed).integers(0, points, (2, count, function.ndim))
    operator = lt.Sampling((points,) * function.ndim, train)
    return operator, function.on_grid(train, points), test, function.on_grid(test, points)


def sweep_seconds(rows=26_000, modes=8, size=20, rank=8, **options):
    """The median time of a sweep at fixed ranks, on samples of a random HT tensor."""
    truth = gallery.random_tensor((size,) * modes, 5)
    operator, stamps = gallery.sampling(truth.shape, 2000 if QUICK else rows), []
    lt.recover(
        operator,
        operator.measure(truth),
        rank=rank,
        validation=0,
        max_iter=3 if QUICK else 5,
        callback=lambda state: stamps.append(time.perf_counter()),
        **options,
    )
    return float(np.median(np.diff(stamps[1:])))
