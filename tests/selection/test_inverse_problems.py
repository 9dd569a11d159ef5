"""Ill-posed problems, behind operators that offer nothing but their products."""

import functools

import numpy as np
import pylops
import pytest
import scipy.fft
import scipy.ndimage
import scipy.sparse
from instruments import blurred, opaque, picture, tikhonov
from references import relative
from spellings import mixed, reordered

import lintree as lt
from lintree import gallery, priors
from lintree.operators.dense import kernel


def test_a_blur_is_undone_better_than_by_the_best_tikhonov():
    operator, y = blurred(x := picture(40))
    result = lt.recover(operator, y, shape=x.shape)
    assert result.status is lt.Status.APPROXIMATE
    assert relative(result.tensor.to_dense(), x) < 0.95 * tikhonov(operator @ np.eye(x.size), y, x)


@pytest.mark.parametrize("real", [pytest.param(False, marks=pytest.mark.slow), True])
def test_the_centre_of_k_space_is_neither_held_out_nor_an_outlier(rng, real):
    x, frequencies = picture(32), np.arange(32) / 64 if real else np.fft.fftfreq(32)
    kept = rng.random(1024) < 0.03 / (
        np.hypot(*np.meshgrid(frequencies, frequencies)).ravel() ** 2 + 0.02
    )
    units = np.eye(1024).reshape(-1, 32, 32)
    spectra = scipy.fft.dctn(units, axes=(1, 2), norm="ortho") if real else np.fft.fft2(units)
    matrix = spectra.reshape(1024, -1).T[kept]
    y = matrix @ x.ravel()
    result = lt.recover(opaque(matrix), y, shape=x.shape)
    assert (result.success, len(result.outliers)) == (True, 0)
    assert relative(result.tensor.to_dense(), x) < 1.05 * tikhonov(matrix, y, x)


@pytest.mark.parametrize("change", [reordered, pytest.param(mixed, marks=pytest.mark.slow)])
def test_waves_are_found_though_neighbours_differ(rng, change):
    a, b = np.indices((40, 40))
    x = sum(np.exp((2j * np.pi * f - 0.02) * a + 2j * np.pi * g * b) for f, g in rng.random((3, 2)))
    matrix = np.eye(1600)[rng.permutation(1600)[:240]]
    matrix, y = change(matrix, matrix @ x.ravel() + 0.02 * rng.normal(size=240), rng)
    result = lt.recover(opaque(matrix), y, shape=x.shape)
    assert relative(result.tensor.to_dense(), x) < 0.03
    assert change is mixed or result.tensor_error < 0.05  # though the stand-in is no sum of waves


def test_entries_that_a_shake_hardly_reaches_continue_their_neighbours(rng):
    x, kernel = scipy.ndimage.gaussian_filter(picture(32), 2), np.zeros((9, 9))
    kernel[1, 1:8], kernel[2, 3:7], kernel[3, 4] = 0.1, 0.07, 0.02
    filters = scipy.ndimage.convolve, scipy.ndimage.correlate
    pair = tuple(functools.partial(f, weights=kernel, mode="constant") for f in filters)
    y = pair[0](x) + 3e-4 * rng.normal(size=x.shape)
    result = lt.recover(pair, y, shape=x.shape, prior=priors.Groups((5, 5)))
    assert relative(result.tensor.to_dense(), x) < 0.02


def test_an_operator_too_large_to_factor_still_recovers_exactly(rng, monkeypatch):
    monkeypatch.setattr(kernel, "lsqr", pytest.fail)
    x, signs = gallery.random_tensor((20, 20, 20), 3).to_dense(), rng.choice([-1.0, 1.0], 8000)
    rows = pylops.Restriction(8000, rng.permutation(8000)[:2000])
    operator = rows @ pylops.signalprocessing.DCT(8000) @ pylops.Diagonal(signs)
    result = lt.recover(operator, operator @ x.ravel(), shape=x.shape, method="irls")
    assert (result.status, set(result.ranks.values())) == (lt.Status.EXACT, {3})
    assert relative(result.tensor.to_dense(), x) < 1e-8


def test_a_picture_from_its_differences_is_no_success():
    x = picture(24)
    units = np.eye(x.size).reshape(24, 24, -1)
    matrix = np.vstack([np.diff(units, axis=mode).reshape(-1, x.size) for mode in (0, 1)])
    y = matrix @ x.ravel() + 0.01 * np.random.default_rng(0).normal(size=len(matrix))
    with pytest.warns(lt.RecoveryWarning, match="undetermined"):
        assert not lt.recover(matrix, y, shape=x.shape).success


@pytest.mark.filterwarnings("ignore::lintree.RecoveryWarning")
@pytest.mark.parametrize(
    "options", [{}, {"prior": priors.LowRank()}, {"method": lt.IRLS(momentum=0.5)}]
)
def test_amplified_noise_is_not_passed_off_as_the_tensor(rng, options):
    x = rng.random((24, 24)) * (rng.random((24, 24)) < 0.04)
    result = lt.recover(*blurred(x), shape=x.shape, **options)
    error = relative(result.tensor.to_dense(), x)
    assert error < 1
    assert not result.success or result.tensor_error > error / 4


def test_an_ill_conditioned_operator_still_recovers_exactly():
    x = gallery.random_cp((9, 9, 9), 2).to_dense()
    assert lt.recover(*blurred(x, noise=0, width=0.9), shape=x.shape).status is lt.Status.EXACT


@pytest.mark.slow
def test_a_constant_is_a_success_from_noisy_sums_and_noise_alone_is_none(rng):
    matrix = 1.0 * (rng.random((600, 900)) < rng.uniform(0.01, 0.1, (600, 1)))
    noise = rng.normal(size=600)
    result = lt.recover(matrix, matrix.sum(axis=1) + noise, shape=(30, 30))
    assert result.success
    assert relative(result.tensor.to_dense(), np.ones((30, 30))) < 3 * result.tensor_error < 0.5
    with pytest.warns(lt.RecoveryWarning):
        assert not lt.recover(matrix, noise, shape=(30, 30)).success


def test_variables_get_their_units_through_any_operator(rng):
    z, sizes = rng.normal(size=(250, 3)).cumsum(axis=0), np.array([1, 10, 0.3])
    x, matrix = z * sizes + [5, 1000, -30], np.eye(750)[rng.random(750) < 0.7]
    result = lt.recover(*mixed(matrix, matrix @ x.ravel(), rng), shape=x.shape, units=1)
    assert np.all(np.std(result.tensor.to_dense() - x, axis=0) < 0.9 * sizes)
