"""What fibres through pivots find, and random samples do not."""

import numpy as np
import pytest
from references import random_network, random_tree, relative

import lintree as lt
from lintree.solvers.cross import Cross

BITS = (2,) * 20
GRID = np.linspace(-3.5, 3.5, 10)


def tones(bits):
    t = bits @ 0.5 ** np.arange(1, bits.shape[1] + 1)
    return np.cos(77 * t) + 0.6 * np.sin(91_234 * t)


def chain(at):
    x = GRID[at]
    return np.exp(-(x[:, 0] ** 2 + 1.2 * np.sum((x[:, 1:] - 0.4 * x[:, :-1]) ** 2, axis=1)) / 2)


def error(result, f, rng):
    at = rng.integers(0, result.tensor.shape, (2000, result.tensor.tree.ndim))
    return relative(result.tensor.at(at), f(at))


def test_the_interpolant_is_exact_at_the_true_ranks(many_rngs):
    x = random_network(many_rngs, random_tree(many_rngs, 5))
    x = x + 1j * random_network(many_rngs, x.tree, x.shape, 2) if many_rngs.random() < 0.5 else x
    array = x.to_dense()
    top = np.array(np.unravel_index(np.abs(array).argmax(), x.shape))
    cross = Cross(x.tree, x.shape, lambda at: array[*np.moveaxis(at, -1, 0)], top, many_rngs)
    while cross.sweep(many_rngs.integers(0, x.shape, (5, 5))):
        pass
    assert relative(cross.network().to_dense(), array) < 1e-9


@pytest.mark.parametrize("family", [None, "ht"])
def test_oscillations_on_a_million_points(rng, family):
    result = lt.approximate(tones, BITS, budget=6000, family=family)
    positions = result.evaluations[0]
    assert len(np.unique(positions, axis=0)) == len(positions) < 3000
    assert (result.method, result.tensor.tree) == ("cross", lt.Tree(family or "tt", 20))
    assert error(result, tones, rng) < 1e-9


def test_a_correlated_density_and_its_error():
    result = lt.approximate(chain, (10,) * 6, budget=1500)
    expected = chain(np.indices((10,) * 6).reshape(6, -1).T)
    missed = relative(result.tensor.to_dense().ravel(), expected)
    assert len(result.evaluations[1]) <= 1500
    assert missed < min(0.03, 3 * result.error_estimate)


def test_a_pivot_shows_a_second_peak():
    def peaks(at):
        return sum(np.exp(-3.0 * np.sum((at - top) ** 2, axis=1)) for top in (2, 17))

    result = lt.approximate(peaks, (20,) * 6, budget=2500, pivots=[[2] * 6, [17] * 6])
    assert result.tensor.at([[2] * 6, [17] * 6, [2, 17] * 3]) == pytest.approx([1, 1, 0], abs=1e-6)
    with pytest.raises(ValueError, match="pivots"):
        lt.approximate(peaks, (20,) * 6, pivots=[[20] * 6])


def test_a_resumed_call_retraces_the_fibres(tmp_path):
    asked = []

    def fragile(bits):
        if 700 < sum(asked) < 10_000:
            asked.append(10_000)
            raise OSError("lost")
        asked.append(len(bits))
        return tones(bits)

    options = {"budget": 6000, "checkpoint": tmp_path / "runs.npz"}
    with pytest.raises(OSError, match="lost"):
        lt.approximate(fragile, BITS, **options)
    resumed, whole = (
        lt.approximate(fragile, BITS, **options),
        lt.approximate(tones, BITS, budget=6000),
    )
    assert np.array_equal(resumed.evaluations[0], whole.evaluations[0])
    assert sum(asked) - 10_000 == len(whole.evaluations[1])


@pytest.mark.slow
def test_least_squares_take_over_on_noise(rng):
    def smooth(bits):
        return 1 / (1 + bits @ 0.5 ** np.arange(1, 21))

    result = lt.approximate(
        lambda bits: smooth(bits) + 0.02 * rng.normal(size=len(bits)), BITS, budget=6000
    )
    assert result.method != "cross"
    assert error(result, smooth, rng) < 0.01


def test_a_fit_that_has_found_a_part_is_not_given_up_for_a_slow_cross(rng):
    def reach(at):
        return abs(np.sum(at[:, :4] / 11 * np.exp(2j * np.pi * at[:, 4:].cumsum(1) / 12), axis=1))

    result = lt.approximate(reach, (12,) * 8, budget=5000)
    assert error(result, reach, rng) < 0.12


def test_fibres_keep_clear_of_failed_runs(rng):
    def f(bits):
        return np.where(bits[:, :6].sum(axis=1) == 6, np.nan, tones(bits))

    result, at = lt.approximate(f, BITS, budget=6000), rng.integers(0, 2, (500, 20))
    assert relative(result.tensor.at(at), tones(at)) < 1e-8
