"""Operators that pass some frequencies only, so that held-out rows tie on very different fits."""

import numpy as np
import pylops
import pytest
from instruments import blurred
from pylops.utils.wavelets import ricker
from references import relative

import lintree as lt
from lintree import compose, priors
from lintree.evidence.passband import missing_detail

WAVELET = ricker(0.004 * np.arange(21), 20)[0]


def seismic(x, rng):
    operator = pylops.signalprocessing.Convolve1D(x.shape, h=WAVELET, offset=20, axis=1)
    y = operator @ x
    return operator, y + 0.02 * y.std() * rng.normal(size=y.shape)


def test_spikes_are_found_without_being_named(rng, tmp_path):
    x = np.zeros((24, 100))
    for depth in range(12, 90, 18):
        x[range(24), (depth + rng.uniform(-0.3, 0.3) * np.arange(24)).astype(int)] = rng.normal()
    result = lt.recover(*seismic(x, rng))
    assert (result.success, result.choices.prior) == (True, (priors.Sparse(),))
    assert relative(result.tensor.to_dense(), x) < 0.2
    lt.save(result, tmp_path / "model")
    again = lt.recover(*seismic(x, rng), prior=lt.load(tmp_path / "model").choices.prior)
    assert relative(again.tensor.to_dense(), x) < 0.2


def test_the_error_counts_what_lies_beside_the_band(rng):
    x = rng.normal(size=(24, 100))
    result = lt.recover(*seismic(x, rng), prior=priors.Window((1, 16)))
    assert 0.5 < relative(result.tensor.to_dense(), x) < 2 * result.tensor_error
    low, high = result.interval(0.9)
    assert np.mean((low < x) & (x < high)) > 0.4


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_fit_that_fills_the_other_frequencies_lacks_nothing(rng, dtype):
    x = rng.normal(size=(24, 100)).astype(dtype)
    operator = compose.as_measurement(seismic(x.real, rng)[0], x.shape)
    assert not np.any(missing_detail(operator, x, 0.05, rng))


@pytest.mark.parametrize("width", [2, 2.5])
def test_a_strong_blur_of_a_smooth_object_lets_no_noise_in(width):
    a, b = np.indices((48, 48)) / 48 - 0.4
    x = np.exp(-20 * (a**2 + b**2)) + np.exp(-50 * ((a - 0.3) ** 2 + (a - 0.3) * b + b**2))
    result = lt.recover(*blurred(x, 0.015, width), shape=x.shape)
    assert relative(result.tensor.to_dense(), x) < 0.025
    assert result.tensor_error < 0.07


def test_one_series_is_a_column(rng):
    x = np.repeat(rng.normal(size=(6, 1)), 30, axis=0)
    operator, y = blurred(x, width=(3, 0))
    with pytest.raises(ValueError, match=r"one series as \(180, 1\)"):
        lt.recover(operator, y, shape=(180,))
    result = lt.recover(operator, y, shape=(180, 1))
    assert relative(result.tensor.to_dense(), x) < 0.7 * relative(y, x.ravel())
