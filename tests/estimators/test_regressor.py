import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.polynomial import hermite_e
from numpy.testing import assert_allclose
from references import relative
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import lintree as lt
from lintree import gallery
from lintree.sklearn import TreeRegressor, selection
from lintree.sklearn.adapted import Adapted
from lintree.sklearn.bases import KINDS, Basis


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


@pytest.mark.parametrize("ranked", [False, True])
def test_adapted_bases_are_orthonormal_for_their_sample(rng, ranked):
    x, weights = rng.lognormal(size=300).round(1), rng.random(300)
    values = Adapted(*dataclasses.astuple(Adapted.of(x, weights))[:2], ranked)(x, 12)
    assert_allclose(values.T * weights @ values / weights.sum(), np.eye(12), atol=1e-9)
    assert_allclose(values[:, 0], 1)


def test_moments_follow_the_inputs_own_distribution(rng):
    laws = [scipy.stats.lognorm(0.5), scipy.stats.beta(2, 5)]
    points = np.column_stack([law.rvs(600, random_state=rng) for law in laws])
    y = points @ [1, 4]
    own, given = (TreeRegressor(basis).fit(points, y) for basis in ("auto", laws))
    assert own.mean_ == pytest.approx(y.mean())
    assert given.mean_ == pytest.approx(laws[0].mean() + 4 * laws[1].mean(), rel=1e-3)
    assert given.variance_ == pytest.approx(laws[0].var() + 16 * laws[1].var(), rel=0.02)
    with pytest.warns(lt.RecoveryWarning, match=r"inputs \[0, 1\] are not distributed"):
        TreeRegressor("legendre", degree=1).fit(points, y)


def test_sobol_indices_warn_of_dependent_inputs(rng):
    points = rng.random((200, 2)).cumsum(axis=1)
    model = TreeRegressor().fit(points, points.sum(axis=1), sample_weight=2.0)
    with pytest.warns(lt.RecoveryWarning, match=r"independent.*\(0, 1\)"):
        assert model.total_sobol_.shape == (2,)


def test_predictions_outside_stay_sane_and_deviations_are_calibrated(rng):
    points = rng.random((1500, 2))
    y = np.sin(9 * points[:, 0]) + points[:, 1] + 0.1 * rng.normal(size=1500)
    model = TreeRegressor().fit(points[:700], y[:700])
    predicted, deviations = model.predict(points[700:], return_std=True)
    assert np.mean(np.abs(predicted - y[700:]) < deviations) == pytest.approx(0.68, abs=0.08)
    assert np.abs(model.predict([[1.2, 0.5], [-0.3, 1.4]])).max() < 2.5


def test_several_outputs_of_text_and_numbers(rng):
    frame = pd.DataFrame({"x": rng.random(300), "colour": rng.choice(["red", "blue"], 300)})
    frame["size"] = pd.Categorical(rng.choice([3, 1, 2], 300))
    first = frame.x * np.where(frame.colour == "red", 2, -1)
    y = np.column_stack([first, 1e4 * (first + (frame["size"] == 1))])
    model = TreeRegressor().fit(frame[:200], y[:200])
    assert_allclose(model.predict(frame[200:]) / [1, 1e4], y[200:] / [1, 1e4], atol=1e-6)
    assert (model.mean_.shape, model.total_sobol_.shape) == ((2,), (2, 3))
    with pytest.raises(ValueError, match="'green' in column 'colour'"):
        model.predict(frame.assign(colour="green"))


def test_rough_data_give_each_input_its_own_degree(rng):
    points = rng.random((1300, 4))
    y = np.sin(5 * points[:, 0]) * (1 + points[:, 1])
    model = TreeRegressor().fit(points[:300], y[:300] + 0.05 * rng.normal(size=300))
    assert model.result_.tensor.shape[0] >= 5
    assert max(model.result_.tensor.shape[1:]) <= 3
    assert relative(model.predict(points[300:]), y[300:]) < 0.04


@pytest.mark.slow
def test_the_mean_over_trees_beats_that_on_one(rng):
    X = rng.uniform(*np.transpose(gallery.piston.bounds), (2250, 7))
    y = gallery.piston(X)
    models = [TreeRegressor(family=own).fit(X[:250], y[:250]) for own in (None, "ht")]
    errors = [relative(model.predict(X[250:]), y[250:]) for model in models]
    assert errors[0] < errors[1] < 0.05


@pytest.mark.parametrize("repeats", [2, 25])
def test_the_deviation_includes_the_noise_between_repeated_points(rng, repeats):
    X = rng.random((60, 2)).repeat(repeats, axis=0)
    y, again = X.sum(axis=1) + 0.1 * rng.normal(size=(2, len(X)))
    predicted, deviation = TreeRegressor(degree=1).fit(X, y).predict(X, return_std=True)
    assert 0.55 < np.mean(np.abs(predicted - again) < deviation) < 0.85


def test_one_unlucky_split_does_not_undo_the_damping(rng, monkeypatch):
    seeds, recover, expansion = [], selection.recovered, selection.Expansion

    def noted(options, *data):
        seeds.append(options.seed)
        return recover(options, *data)

    def unlucky(features, scales, result):
        factor = 5 if features.decay < 1 and seeds[-1] == seeds[0] else 1
        result = dataclasses.replace(result, error_estimate=factor * result.error_estimate)
        return expansion(features, scales, result)

    X = rng.lognormal(size=(350, 3))
    y = np.log(X).sum(axis=1) + 0.4 * rng.normal(size=350)
    expected = TreeRegressor(degree=4).fit(X[:150], y[:150]).predict(X[150:])
    monkeypatch.setattr(selection, "recovered", noted)
    monkeypatch.setattr(selection, "Expansion", unlucky)
    assert relative(TreeRegressor(degree=4).fit(X[:150], y[:150]).predict(X[150:]), expected) < 0.02


@pytest.mark.parametrize("draw", ["random", "exponential"])
def test_the_deviation_grows_beyond_the_data(rng, draw):
    X = getattr(rng, draw)(size=(120, 2))
    far = np.c_[X[:, 0].max() * np.array([1.3, 2, 5, -1]), np.full(4, 0.5)]
    values, deviations = TreeRegressor().fit(X, X @ [3, 1]).predict(far, return_std=True)
    assert np.all(np.abs(values - far @ [3, 1]) < 3 * deviations)
