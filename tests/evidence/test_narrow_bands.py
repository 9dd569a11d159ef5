"""Operators that pass some frequencies only, so that held-out rows tie on very different fits."""

import numpy as np
import pylops
import pytest
import scipy.ndimage
from instruments import blurred, picture
from pylops.utils.wavelets import ricker
from references import relative

import lintree as lt
from lintree import priors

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


@pytest.mark.parametrize("width", [2, 2.5])
def test_a_strong_blur_of_a_smooth_object_lets_no_noise_in(width):
    a, b = np.indices((48, 48)) / 48 - 0.4
    x = np.exp(-20 * (a**2 + b**2)) + np.exp(-50 * ((a - 0.3) ** 2 + (a - 0.3) * b + b**2))
    result = lt.recover(*blurred(x, 0.015, width), shape=x.shape)
    assert relative(result.tensor.to_dense(), x) < 0.025
    assert result.tensor_error < 0.07


@pytest.mark.parametrize("box", [(3, 9), (9, 3)])
def test_heavy_noise_does_not_hide_the_order_behind_a_blur(rng, box):
    def blur(x):
        return scipy.ndimage.uniform_filter(x, box, mode="wrap")

    y = blur(x := picture(40, "cell"))
    y += 0.7 * y.std() * rng.normal(size=y.shape)
    result = lt.recover((blur, blur), y, shape=x.shape)
    assert result.choices.smooth == (0, 1)
    assert relative(result.tensor.to_dense(), x) < 0.9 * relative(y, x)


@pytest.mark.slow
def test_a_lucky_smooth_baseline_gives_no_order_to_a_tensor_without_one():
    rng = np.random.default_rng(6)
    x = np.einsum("ir,jr,kr->ijk", *(rng.normal(size=(8, 2)) for _ in range(3)))
    matrix, noise = rng.normal(size=(400, 512)) / 512**0.5, np.repeat([0.01, 0.3], 200) * x.std()
    y = matrix @ x.ravel() + noise * rng.normal(size=400)
    for seed in range(4):
        result = lt.recover(matrix, y, shape=x.shape, noise=noise, seed=seed)
        assert relative(result.tensor.to_dense(), x) < 0.009


def test_one_series_is_a_column(rng):
    x = np.repeat(rng.normal(size=(6, 1)), 30, axis=0)
    operator, y = blurred(x, width=(3, 0))
    with pytest.raises(ValueError, match=r"one series as \(180, 1\)"):
        lt.recover(operator, y, shape=(180,))
    result = lt.recover(operator, y, shape=(180, 1))
    assert relative(result.tensor.to_dense(), x) < 0.7 * relative(y, x.ravel())
