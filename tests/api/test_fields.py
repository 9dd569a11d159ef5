"""Functions with several outputs."""

import itertools

import numpy as np
import pytest
from numpy.polynomial.legendre import legvander
from numpy.testing import assert_allclose
from references import relative

import lintree as lt
from lintree.sklearn import TreeRegressor
from lintree.solvers.chaos import chaos

TIMES, GRID = np.linspace(0, 1, 150), np.linspace(-1, 1, 7)


def swing(p):
    return np.exp(-(1.5 + p[:, [0]]) * TIMES) * np.cos((4 + p[:, [1]]) * TIMES + p[:, [2]] / 5)


def least_squares(points, values, degree, at):
    powers = [k for k in itertools.product(range(degree + 1), repeat=4) if sum(k) <= degree]

    def design(p):
        return np.prod(legvander(p, degree)[:, range(4), powers], axis=2)

    return design(at) @ np.linalg.lstsq(design(points), values)[0]


def test_left_out_misses_are_those_of_refitting(rng):
    x, values = rng.uniform(-1, 1, 40), rng.normal(size=(40, 3)) * 1e-3
    values += np.outer(x, [1, 2, 3])
    design = legvander(x, 1) * [1, 3**0.5]
    misses = chaos([design], [np.arange(2)], values, np.ones(40)).misses
    refitted = design[0] @ np.linalg.lstsq(design[1:], values[1:])[0]
    assert_allclose(misses[0], values[0] - refitted, atol=3e-5)


def test_a_field_beats_polynomial_chaos_and_knows_its_error(rng):
    points, fresh = rng.uniform(-1, 1, (80, 4)), rng.uniform(-1, 1, (500, 4))
    model, expected = TreeRegressor(bounds=[(-1, 1)] * 4).fit(points, swing(points)), swing(fresh)
    mean, deviation = model.predict(fresh, return_std=True)
    classic = min(
        relative(least_squares(points, swing(points), k, fresh), expected) for k in (2, 3)
    )
    assert relative(mean, expected) < min(classic, 3 * model.result_.error_estimate)
    assert 0.5 < np.mean(np.abs(mean - expected) <= deviation) < 0.85


@pytest.mark.parametrize("options", [{}, {"family": "tt"}, {"basis": "spline"}])
def test_moments_of_each_output(rng, options):
    points, shares = rng.uniform(-1, 1, (200, 3)), np.linspace(0, 1, 9)
    a, b, _ = points.T[..., None]
    model = TreeRegressor(bounds=[(-1, 1)] * 3, **options).fit(points, 5 + shares * a + a * b)
    variance = shares**2 / 3 + 1 / 9
    assert_allclose([model.mean_, model.variance_], [np.full(9, 5), variance], atol=1e-3)
    assert_allclose(model.first_order_sobol_[:, 0], shares**2 / 3 / variance, atol=1e-2)
    assert_allclose(model.total_sobol_.T, [np.ones(9), 1 / 9 / variance, np.zeros(9)], atol=1e-2)


def test_networks_fit_what_no_total_degree_does(rng):
    points = rng.uniform(-1, 1, (700, 8))
    values = np.outer(np.prod(1 + 0.6 * points, axis=1), np.arange(1, 30))
    model = TreeRegressor(degree=1).fit(points[:300], values[:300])
    assert relative(model.predict(points[300:]), values[300:]) < 1e-6


def test_approximate_keeps_all_outputs(rng, tmp_path):
    def f(at):
        calls.append(len(at))
        return np.where(at[:, [3]] + at[:, [0]] == 12, np.nan, swing(GRID[at]))

    calls, options = (
        [],
        {"budget": 400, "tol": 2e-3, "max_iter": 10, "checkpoint": tmp_path / "runs.npz"},
    )
    result = lt.approximate(f, (7,) * 4, **options)
    assert result.evaluations[1].shape == (paid := sum(calls), 150)
    assert paid < 400
    at = rng.integers(0, 6, (30, 4))
    assert relative([result.tensor[*each].to_dense() for each in at], swing(GRID[at])) < 4e-3
    lt.save(lt.approximate(f, (7,) * 4, **options), tmp_path / "model.npz")
    low, high = lt.load(tmp_path / "model.npz").interval(0.99, [[1, 2, 3, 4, 5]])
    assert low < swing(GRID[[[1, 2, 3, 4]]])[0, 5] < high
    assert sum(calls) == paid


def test_the_number_of_outputs_may_not_change(tmp_path):
    with pytest.raises(ValueError, match="same number"):
        lt.approximate(
            lambda at: np.ones((len(at), len(at))), (9,) * 4, batch=7, checkpoint=tmp_path / "runs"
        )
