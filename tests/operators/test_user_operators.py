"""Operators and measurements as people write them."""

import importlib.metadata
import subprocess
import sys

import numpy as np
import pylops
import pytest
import scipy.ndimage
from instruments import blurred, opaque, picture
from references import relative
from scipy.sparse.linalg import LinearOperator

import lintree as lt
from lintree import gallery
from lintree.testing import check_measurement

X = gallery.random_cp((6, 7, 8), 2).to_dense()
MATRIX = np.random.default_rng(0).normal(size=(200, X.size))
Y = MATRIX @ X.ravel()


def error(*data, **options):
    return relative(lt.recover(*data, **options).tensor.to_dense(), X)


def habit(kind, matrix):
    out = np.empty(len(matrix))

    def product(x):
        assert x.ndim == 1
        image = np.dot(matrix, x, out=out if kind == "reuses its output" else None)
        x *= kind != "clears its input"
        return image

    return product


@pytest.mark.parametrize("method", ["irls", "airls"])
@pytest.mark.parametrize("kind", ["reuses its output", "clears its input", "takes flat vectors"])
def test_a_careless_product(kind, method):
    operator = LinearOperator(MATRIX.shape, habit(kind, MATRIX), habit(kind, MATRIX.T), dtype=float)
    assert error(operator, Y, shape=X.shape, method=method) < 1e-8


@pytest.mark.parametrize("flat", [False, True])
def test_a_pair_of_functions_on_arrays(flat):
    def forward(tensor):
        return np.tensordot(MATRIX.reshape(10, 20, *X.shape), tensor, 3)

    def adjoint(values):
        return np.tensordot(values, MATRIX.reshape(10, 20, *X.shape), 2)

    check_measurement((forward, adjoint), shape=X.shape, matrix=MATRIX)
    assert error((forward, adjoint), Y if flat else forward(X), shape=X.shape) < 1e-8


def test_pylops_dims(rng):
    operator = pylops.MatrixMult(rng.normal(size=(6, 6)), otherdims=(7, 8))
    y = operator @ X
    assert error(operator, y) < 1e-8
    assert lt.recover(operator, y, shape=(6, 56)).tensor.shape == (6, 56)
    with pytest.raises(ValueError, match=r"shape is \(8, 7, 6\), but operator.dims is \(6, 7, 8\)"):
        lt.recover(operator, y, shape=(8, 7, 6))
    with pytest.raises(ValueError, match=r"y has shape \(8, 7, 6\)"):
        lt.recover(operator, y.T)


@pytest.mark.parametrize("wrap", [np.asarray, opaque])
def test_dead_measurements(wrap):
    dead, y = np.arange(200) % 20 == 3, Y.copy()
    assert error(wrap(MATRIX), np.ma.array(Y + dead, mask=dead), shape=X.shape) < 1e-8
    y[dead], y[50] = np.nan, 1e3 * Y.std()
    with pytest.warns(lt.RecoveryWarning, match="measurement 50"):
        assert lt.recover(wrap(MATRIX), y, shape=X.shape).outliers.tolist() == [50]


@pytest.mark.parametrize(("seed", "noise"), list(enumerate([0.01, 0, 0, 0.01, 0, 0])))
def test_dead_measurements_that_read_zero(seed, noise):
    rng = np.random.default_rng([1, seed])
    matrix, dead = rng.normal(size=MATRIX.shape), np.sort(rng.permutation(200)[:8])
    y = matrix @ X.ravel() + noise * Y.std() * rng.normal(size=200)
    y[dead] = 0
    with pytest.warns(lt.RecoveryWarning, match="8 values"):
        result = lt.recover(matrix, y, shape=X.shape)
    assert np.array_equal(result.outliers, dead)
    assert relative(result.tensor.to_dense(), X) < 1e-8 + 2 * noise


def test_true_zeros_are_not_dead():
    x = np.pad(picture(24), (0, 8))
    operator, y = blurred(x, noise=0, width=0.7)
    assert np.mean(y == 0) > 0.1
    assert len(lt.recover(operator, y, shape=x.shape, prior=lt.priors.Smooth()).outliers) == 0


@pytest.mark.parametrize(
    ("factor", "off", "words"),
    [(7, 0, "factor 7,"), (-1, 0, "factor -1,"), (1, 0.01, r"by [01]\S*%")],
)
def test_an_adjoint_that_is_slightly_off(rng, factor, off, words):
    back = factor * (MATRIX + off * rng.permuted(MATRIX)).T
    operator = LinearOperator(MATRIX.shape, MATRIX.dot, back.dot, dtype=float)
    with pytest.warns(lt.RecoveryWarning, match=words) as said:
        assert error(operator, Y, shape=X.shape) < 1e-8
    assert len(said) == 1


def test_a_large_operator_with_an_unmatched_backprojector():
    x, prior = picture(64), lt.priors.TotalVariation()
    operator, y = blurred(x)
    rough = (
        lambda tensor: operator @ tensor.ravel(),
        lambda v: 3 * scipy.ndimage.gaussian_filter(v.reshape(x.shape), 1.25, mode="constant"),
    )
    with pytest.warns(lt.RecoveryWarning, match=r"factor .* and by"):
        result = lt.recover(rough, y, shape=x.shape, prior=prior)
    matched = lt.recover(operator, y, shape=x.shape, prior=prior)
    assert relative(result.tensor.to_dense(), x) < 1.15 * relative(matched.tensor.to_dense(), x)


@pytest.mark.parametrize(
    "operator",
    [
        pylops.signalprocessing.FFTND(X.shape, real=True),
        pylops.Real(X.shape),
        pylops.Conj(X.shape),
    ],
)
def test_operators_that_are_linear_only_over_the_reals(operator):
    check_measurement(operator)
    with pytest.raises(AssertionError, match="not linear"):
        check_measurement(operator, dtype=complex)
    with pytest.raises(TypeError, match="real=True"):
        lt.recover(operator, operator @ X)
    assert error(operator, operator @ X, real=True) < 1e-8


def test_single_precision_passes_the_checker_unless_it_is_wrong():
    single = MATRIX.astype(np.float32)
    products = [
        lambda v, m=m: m @ v.astype(np.float32) for m in (single, single.T, 1.01 * single.T)
    ]
    check_measurement(LinearOperator(single.shape, *products[:2], dtype=np.float32), shape=X.shape)
    with pytest.raises(AssertionError, match="not the adjoint"):
        check_measurement(LinearOperator(single.shape, *products[::2], dtype="f"), shape=X.shape)


@pytest.mark.parametrize("samples", [False, True])
def test_outliers_in_complex_data(rng, samples):
    x = X * np.exp(0.4j * np.arange(8))
    matrix = np.eye(x.size)[rng.permutation(x.size)[:300]] if samples else MATRIX
    y = matrix @ x.ravel()
    y += y.std() * (0.003 * rng.normal(size=len(y)) + 40j * np.isin(np.arange(len(y)), [5, 77]))
    with pytest.warns(lt.RecoveryWarning, match="2 values"):
        result = lt.recover(matrix, y, shape=x.shape)
    assert result.outliers.tolist() == [5, 77]
    assert relative(result.tensor.to_dense(), x) < 0.01


def test_lintree_is_a_good_guest():
    code = """
import numba, numba.core.event as event
before = {kind: list(listeners) for kind, listeners in event._registered.items() if listeners}
from lintree import approximate, recover
assert {kind: listeners for kind, listeners in event._registered.items() if listeners} == before
space = {}
exec("def f(x): return x * x", space)
assert numba.njit(space["f"])(3.0) == 9
"""
    subprocess.run([sys.executable, "-c", code], check=True)
    assert lt.__version__ == importlib.metadata.version("lintree")
