"""The calls whose checkpoints lie in data/, with the version and the stage they were cut in."""

from pathlib import Path

import numpy as np
from instruments import blurred, picture
from scipy.sparse.linalg import aslinearoperator

import lintree as lt
from lintree import gallery

STORED = Path(__file__).with_name("data")


def waves(rows, noise):
    operator = gallery.sampling((7,) * 4, rows)
    y = np.sin(1 + operator.indices.sum(axis=1) / 9)
    return operator, y + noise * np.random.default_rng(0).standard_normal(rows)


def exact(**options):
    return lt.recover(*waves(400, 0), **options)


def function(**options):
    operator = gallery.sampling((9,) * 5, 1800)
    return lt.recover(operator, np.log(8 + operator.indices.sum(axis=1)), **options)


def series(**options):
    rng, t, k = np.random.default_rng(0), np.arange(150)[:, None], np.arange(1, 5)
    x = 100 * k + 5 * k * np.sin(t / (6 + 3 * k)) + 0.1 * rng.normal(size=(150, 4))
    x[[40, 90], [1, 2]] = -300, 5000
    return lt.complete(x, observed=rng.random(x.shape) < 0.7, **options)


def units(**options):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(120, 2)) @ rng.normal(size=(2, 5)) + 0.2 * rng.normal(size=(120, 5))
    x = z * [2e6, 12, 8, 0.05, 1] + [6e6, 45, 1013, 0.3, -5]
    return lt.complete(x, observed=rng.random(x.shape) < 0.9, method="airls", **options)


def _opaque(matrix, noise, options):
    y = matrix @ np.sin(1 + np.indices((9, 9, 9)).sum(axis=0) / 9).ravel()
    y += noise * np.random.default_rng(1).normal(size=len(y))
    return lt.recover(aslinearoperator(matrix), y, shape=(9, 9, 9), **options)


def operator(**options):
    return _opaque(np.random.default_rng(0).normal(size=(520, 729)), 1, options)


def restriction(**options):
    return _opaque(np.eye(729)[np.random.default_rng(0).permutation(729)[:520]], 0.05, options)


def complex_samples(**options):
    operator, y = waves(700, 0.05)
    return lt.recover(operator, y * np.exp(0.3j * operator.indices[:, 0]), **options)


def blur(**options):
    return lt.recover(*blurred(picture(14)), shape=(14, 14), limits=(0, None), **options)


def fibres(**options):
    rng, shape = np.random.default_rng(0), (8, 9, 10)
    x = np.einsum("ir,jr,kr->ijk", *(rng.normal(size=(n, 2)) for n in shape))
    seen = np.broadcast_to(rng.random((8, 9, 1)) < 0.75, shape)
    return lt.complete(x + 0.05 * rng.normal(size=shape), observed=seen, **options)


CUT = [
    (3, exact, "search"),
    (3, function, "prune"),
    (3, series, "blend"),
    (3, units, "centre"),
    (3, operator, "validate"),
    (3, restriction, "refit"),
    (3, complex_samples, "validate"),
    (4, exact, "search"),
    (4, function, "refit"),
    (4, function, "prune"),
    (4, series, "select"),
    (4, units, "select"),
    (4, restriction, "validate"),
    (4, blur, "select"),
    (4, fibres, "select"),
]
_IN_BOTH = [exact, function, series, units, restriction, complex_samples]
FINISHED = [(version, call) for version in (3, 4) for call in _IN_BOTH] + [
    (3, operator),
    (4, fibres),
]
