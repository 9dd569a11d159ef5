"""Ordered modes: their detection, their coordinates, and what they gain."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from power_cuts import PowerCutError, assert_same
from skimage.data import camera

import lintree as lt


def series(rng, steps=600):
    t, k = np.arange(steps)[:, None], np.arange(1, 5)
    x = 100 * k + 5 * k * np.sin(t / (6 + 3 * k)) + 0.1 * rng.normal(size=(steps, 4))
    return x, np.repeat(rng.random((steps // 10, 4)) < 0.3, 10, axis=0)


def test_series_beat_interpolation_unless_that_is_forbidden(rng):
    x, hidden = series(rng)
    data = np.where(hidden, np.nan, x)
    result, line = lt.complete(data), pd.DataFrame(data).interpolate(limit_direction="both")
    assert (result.choices.smooth, bool(result.choices.windows)) == ((0,), True)
    assert np.std((result.filled - x)[hidden]) < 0.5 * np.std((line.values - x)[hidden])
    assert "interpolation along mode 0" in result.message
    with pytest.warns(lt.RecoveryWarning):
        assert lt.complete(data, smooth=False).choices.smooth == ()


def test_a_random_walk_is_no_worse_than_interpolated(rng):
    x = rng.normal(size=(800, 3)).cumsum(axis=0)
    data = np.where(rng.random(x.shape) < 0.3, np.nan, x)
    line = pd.DataFrame(data).interpolate(limit_direction="both").values
    assert np.std(lt.complete(data).filled - x) < 1.05 * np.std(line - x)


def test_both_modes_of_a_picture_are_found_and_none_once_it_is_shuffled(rng):
    x = camera()[::8, ::8]
    seen, rows, columns = rng.random(x.shape) < 0.5, *(rng.permutation(64) for _ in "xy")
    assert lt.complete(x, observed=seen).choices.smooth == (0, 1)
    assert lt.complete(x[rows][:, columns], observed=seen, outliers=False).choices.smooth == ()


@pytest.mark.slow
@pytest.mark.parametrize("smooth", [(), "t"])
def test_the_order_of_storage_does_not_matter(rng, smooth):
    x, hidden = series(rng, 300)
    times = pd.date_range("2020-01-01", periods=300)
    data = xr.DataArray(np.where(hidden, np.nan, x), {"t": times}, ("t", "s"))
    ordered, shuffled = (lt.complete(a, smooth=smooth) for a in (data, data[rng.permutation(300)]))
    own, other = (np.std(r.filled.sortby("t").values - x) for r in (ordered, shuffled))
    assert other < 1.5 * own < 0.3 * np.std(x - x.mean(axis=0))


@pytest.mark.parametrize("method", ["irls", "airls"])
def test_an_empty_slice_is_interpolated_at_its_coordinate_and_is_not_exact(rng, method):
    times = rng.permutation(np.r_[0:9, 50:59].astype(float))
    x = np.outer(5 + times, [1.0, 2, 3, 4])
    data = xr.DataArray(np.where(times[:, None] == 8, np.nan, x), {"t": times}, ("t", "s"))
    result = lt.complete(data, smooth="t", method=method)
    assert_allclose(result.filled, x, rtol=1e-6)
    assert result.status is lt.Status.APPROXIMATE


@pytest.mark.slow
@pytest.mark.usefixtures("saves_each_step")
def test_a_run_cut_among_its_trials_ends_the_same(rng, tmp_path):
    (x, hidden), path = series(rng, 300), tmp_path / "run.npz"
    whole = lt.complete(x, observed=~hidden)
    third = [step.iteration for step in whole.history if step.stage == "trial"][2]

    def cut(state):
        assert state.tensor.shape == x.shape
        if state.iteration == third:
            raise PowerCutError

    with pytest.raises(PowerCutError):
        lt.complete(x, observed=~hidden, checkpoint=path, callback=cut)
    assert_same(lt.complete(x, observed=~hidden, checkpoint=path), whole)


@pytest.mark.parametrize("order", [np.arange(30), np.arange(30)[::-1]])
def test_the_variables_may_be_ordered_and_have_an_empty_slice(rng, order):
    noise = np.where(np.arange(30) == 20, 9, 0.3)[:, None]
    x = np.arange(30)[:, None] + 3 * rng.normal(size=200) + noise * rng.normal(size=(30, 200))
    x[rng.random(x.shape) < 0.1] = x[11] = np.nan
    data = xr.DataArray(x[order], {"t": order}, ("t", "s"))
    errors = lt.complete(data, units="t", smooth="t", outliers=False).variable_errors
    assert order[np.isnan(errors)].tolist() == [11]
    assert order[np.nanargmax(errors)] == 20
