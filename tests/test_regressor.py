import pickle

import numpy as np
import pytest
from numpy.polynomial import hermite_e
from numpy.testing import assert_allclose
from references import relative
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from lintree import gallery
from lintree.sklearn import TreeRegressor
from lintree.sklearn.bases import KINDS, Basis


@pytest.mark.filterwarnings("ignore::lintree.RecoveryWarning")
@parametrize_with_checks([TreeRegressor(degree=1, max_iter=4)])
def test_scikit_learn_contract(estimator, check):
    check(estimator)


@pytest.mark.parametrize("kind", KINDS)
def test_bases_are_orthonormal_and_begin_with_one(kind):
    x, weights = 2 + (np.arange(4000) + 0.5) / 1000, np.ones(4000)
    if kind == "hermite":
        x, weights = hermite_e.hermegauss(20)
    elif kind == "categorical":
        x = np.floor(x**1.3)
    basis = Basis.of(kind, x, weights, (2, 6))
    values = basis(x, size := basis.size(6))
    assert size >= 7
    assert_allclose(values[:, 0], 1)
    assert_allclose(values.T * weights @ values / weights.sum(), np.eye(size), atol=1e-4)


def test_ishigami_sobol_indices(rng):
    points = rng.uniform(-np.pi, np.pi, (3000, 3))
    model = TreeRegressor().fit(points, gallery.ishigami(points))
    first, second, joint = (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22500
    variance = first + second + joint
    assert (model.mean_, model.variance_) == pytest.approx((3.5, variance), rel=5e-3)
    assert_allclose(model.first_order_sobol_ * variance, [first, second, 0], atol=1e-3 * variance)
    assert_allclose(
        model.total_sobol_ * variance, [first + joint, second, joint], atol=1e-3 * variance
    )


def test_a_basis_for_each_input(rng):
    points = np.c_[rng.random((1500, 2)), rng.standard_normal(1500), rng.choice([3, 5, 9], 1500)]
    angle, u, z, kind = points.T
    y = np.sin(2 * np.pi * angle) * z**2 + np.where(kind == 5, u**3, 1)
    bases, bounds = ["fourier", "spline", "hermite", "categorical"], [(0, 1), None, None, None]
    model = TreeRegressor(bases, bounds=bounds).fit(points[:1000], y[:1000])
    assert relative(model.predict(points[1000:]), y[1000:]) < 1e-7
    with pytest.raises(ValueError, match="category 4"):
        model.predict([[0, 0, 0, 4]])


def test_borehole_in_a_pickled_pipeline(rng):
    points = rng.uniform(*np.transpose(gallery.borehole.bounds), (4000, 8))
    y = gallery.borehole(points)
    pipeline = make_pipeline(StandardScaler(), TreeRegressor(degree=10)).fit(
        points[:2000], y[:2000]
    )
    assert relative(pickle.loads(pickle.dumps(pipeline)).predict(points[2000:]), y[2000:]) < 1e-4


def test_weights_discount_outliers(rng):
    points, bad = rng.random((400, 2)), rng.random(400) < 0.3
    y = points[:, 0] * points[:, 1]
    model = TreeRegressor(degree=2).fit(points, y + bad, sample_weight=np.where(bad, 1e-8, 1))
    assert relative(model.predict(points), y) < 1e-3


@pytest.mark.parametrize(
    "options",
    [{"basis": "wavelet"}, {"basis": ["spline"]}, {"bounds": [(1, 0)] * 2}, {"degree": 1.5}],
)
def test_bad_settings(rng, options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        TreeRegressor(**options).fit(rng.random((20, 2)), rng.random(20))
