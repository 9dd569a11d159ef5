"""Rows that measure nothing, entries that nothing measures, and limits for each entry."""

import numpy as np
import pytest
import scipy.fft
from instruments import blurred, picture
from numpy.testing import assert_allclose
from references import relative

import lintree as lt

TV = lt.priors.TotalVariation()


def test_zero_filled_k_space_gives_what_nan_gives(rng):
    x, kept = picture(16), np.outer((rng.random(16) < 0.4) | (np.arange(16) < 3), np.ones(16))
    pair = (
        lambda v: kept * scipy.fft.dctn(v, norm="ortho"),
        lambda y: scipy.fft.idctn(kept * y, norm="ortho"),
    )
    y = pair[0](x + 0.01 * rng.normal(size=x.shape))
    zeros, dead = (
        lt.recover(pair, values, shape=x.shape, prior=TV)
        for values in (y, np.where(kept, y, np.nan))
    )
    assert_allclose(zeros.tensor.to_dense(), dead.tensor.to_dense(), atol=1e-6)
    assert zeros.error_estimate == pytest.approx(dead.error_estimate)
    assert not len(zeros.outliers)


def test_untouched_corners_continue_their_neighbours_and_are_counted(rng):
    radii = np.hypot(*(np.indices((32, 32)) - 15.5))
    x, seen = 1.0 * (radii < 9), radii < 14.5
    blur = blurred(x)[0]
    pair = (lambda v: blur @ (seen * v).ravel()), (lambda y: seen * (blur @ y).reshape(32, 32))
    y = pair[0](x) + 0.01 * rng.normal(size=x.size)
    with pytest.warns(lt.RecoveryWarning, match=f"leave {np.sum(~seen)} "):
        found = lt.recover(pair, y, shape=x.shape, prior=lt.priors.Window((4, 4))).tensor.to_dense()
    assert np.abs(found[~seen]).mean() < 0.1 * x.mean()


@pytest.mark.parametrize("samples", [False, True])
def test_limits_may_state_an_outline(rng, samples):
    inside = np.hypot(*(np.indices((20, 20)) - 9.5)) < 7
    x = inside * (0.5 + picture(20))
    at = np.argwhere(rng.random(x.shape) < 0.4)
    data = (lt.Sampling(x.shape, at), x[*at.T]) if samples else blurred(x, 0.02, 2)
    free, bounded = (
        lt.recover(*data, shape=x.shape, prior=TV, limits=(0, high))
        for high in (None, np.where(inside, np.inf, 0))
    )
    assert np.abs(bounded.tensor.to_dense()[~inside]).max() < 1e-12
    assert relative(bounded.tensor.to_dense(), x) < (1.15 if samples else 0.9) * relative(
        free.tensor.to_dense(), x
    )
    assert not bounded.interval()[1][~inside].any()


def test_arrays_of_limits_are_saved_and_bound_the_fills(rng, tmp_path):
    x = np.outer(np.arange(1.0, 13), np.arange(1.0, 9))
    seen, high = rng.random(x.shape) < 0.7, 7 * np.arange(1.0, 13)[:, None]
    with pytest.warns(lt.RecoveryWarning, match="lie beyond"):
        result = lt.complete(x, observed=seen, limits=(None, high))
    assert_allclose(result.filled, np.where(seen, x, np.minimum(x, high)), rtol=1e-8)
    lt.save(result, tmp_path / "model")
    assert np.array_equal(lt.load(tmp_path / "model").choices.limits[1], high)


def test_limits_of_another_shape_are_refused():
    with pytest.raises(ValueError, match=r"limits holds an array of shape \(5,\)"):
        lt.recover(*blurred(picture(8)), shape=(8, 8), limits=(0, np.ones(5)))
