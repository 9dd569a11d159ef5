"""Noise that the user knows, and the error of the tensor."""

import numpy as np
import pandas as pd
import pytest
import scipy.fft
import xarray as xr
from instruments import blurred, opaque, picture
from numpy.testing import assert_allclose
from references import relative
from skimage.restoration import denoise_tv_chambolle

import lintree as lt
from lintree import compose, gallery, priors
from lintree.data.containers import observe
from lintree.data.layouts import Wishes
from lintree.evidence.array_sizes import power_of
from lintree.operators.dense.gram import Gram
from lintree.solvers.irls.relaxed import RelaxedUpdate
from lintree.solvers.irls.updates import Effort

_FOR_PICTURES = [priors.Groups((5, 5)), priors.TotalVariation()]


@pytest.mark.parametrize("samples", [False, True])
@pytest.mark.parametrize("ratio", [10, pytest.param(1000, marks=pytest.mark.slow)])
def test_more_data_of_known_quality_do_not_hurt(samples, ratio):
    ratios = []
    for rng in map(np.random.default_rng, range(2)):
        x, sigma = gallery.random_cp((7, 7, 7), 2, seed=rng).to_dense(), np.repeat([1, ratio], 160)
        matrix = np.eye(343)[rng.permutation(343)[:320]] if samples else rng.normal(size=(320, 343))
        y = matrix @ x.ravel()
        y += (sigma := 0.01 * y.std() * sigma) * rng.normal(size=320)
        weighted = compose.weight_rows(compose.as_measurement(matrix, x.shape), 1 / sigma)
        good, *both = (
            relative(result.tensor.to_dense(), x)
            for result in (
                lt.recover(matrix[:160], y[:160], shape=x.shape),
                lt.recover(matrix, y, shape=x.shape, noise=sigma),
                lt.recover(weighted, y / sigma),
            )
        )
        ratios += [error / good for error in both]
    assert max(ratios) < 1.6
    assert np.mean(ratios) < 1.2


@pytest.mark.parametrize(
    ("precise", "prior"),
    [
        pytest.param(
            0.02,
            priors.TotalVariation(),
            marks=pytest.mark.xfail(strict=True, reason="5% worse than with one level of noise"),
        ),
        (0.5, priors.Groups((4, 4))),
    ],
)
def test_a_picture_with_some_precise_pixels(rng, precise, prior):
    x = picture(48)
    sigma = np.where(rng.random(x.shape) < precise, 1e-4, 0.1)
    data = x + sigma * rng.normal(size=x.shape)
    known, unknown, alone = (
        relative(lt.complete(data, prior=prior, **options).tensor.to_dense(), x)
        for options in ({"noise": sigma}, {"noise": 0.1}, {"observed": sigma < 0.1})
    )
    assert known < 1.03 * min(unknown, alone)


def test_heavy_noise_need_not_be_declared(rng):
    x = picture(48)
    y = x + 0.1 * rng.normal(size=x.shape)
    result = lt.complete(y, prior=_FOR_PICTURES)
    tuned = min(relative(denoise_tv_chambolle(y, weight), x) for weight in (0.03, 0.06, 0.1, 0.2))
    assert relative(result.tensor.to_dense(), x) < 1.1 * tuned


@pytest.mark.parametrize(("noise", "bound"), [(0.002, 1.1), (0.12, 1.2)])
def test_a_falling_spectrum_is_told_from_noise(rng, noise, bound):
    x, kept = picture(48), rng.random((48, 48)) < 0.6
    kept[:8, :8] = True
    y = scipy.fft.dctn(x, norm="ortho") + noise * rng.normal(size=x.shape)
    pair = [lambda v, f=f: f(v, norm="ortho") for f in (scipy.fft.dctn, scipy.fft.idctn)]
    options = {"shape": x.shape, "prior": _FOR_PICTURES}
    unknown, known = (
        lt.recover(tuple(pair), np.where(kept, y, np.nan), noise=given, **options).tensor.to_dense()
        for given in (None, noise)
    )
    assert relative(unknown, x) < bound * relative(known, x)


def test_zero_and_infinite_noise(rng):
    x, operator = gallery.random_cp((7, 7, 7), 2), gallery.sampling((7, 7, 7), 300)
    sigma = np.where(np.arange(300) % 5, 0, np.inf)
    result = lt.recover(operator, operator.measure(x) + np.isinf(sigma), noise=sigma)
    assert (result.status, len(result.outliers)) == (lt.Status.EXACT, 0)


def test_a_noisy_row_is_no_outlier_and_does_not_widen_the_intervals(rng):
    x = gallery.random_cp((14, 14, 14), 2).to_dense()
    sigma = x.std() * np.where(rng.random(x.shape) < 0.03, 10, 0.02)
    seen = rng.random(x.shape) < 0.5
    result = lt.complete(x + sigma * rng.normal(size=x.shape), observed=seen, noise=sigma)
    low, high = result.interval(0.9, at=np.argwhere(~seen))
    again = x[~seen] + sigma.min() * rng.normal(size=len(low))
    assert len(result.outliers) == 0
    assert 0.8 < np.mean((low < again) & (again < high)) < 0.97


def test_noise_broadcasts_against_the_data(rng):
    x, hidden = np.outer(rng.random(60), rng.random(8)), rng.random((60, 8)) < 0.2
    data = np.where(
        hidden, np.nan, x + (sigma := np.geomspace(1e-3, 0.1, 8)) * rng.normal(size=x.shape)
    )
    by_column, each = (lt.complete(data, noise=n) for n in (sigma, np.where(hidden, np.nan, sigma)))
    assert np.array_equal(by_column.filled, each.filled)
    with pytest.raises(ValueError, match=r"noise has shape \(60,\), but data has \(60, 8\)"):
        lt.complete(data, noise=np.ones(60))


def test_a_step_with_a_variance_for_each_row(rng):
    matrix, weight = rng.normal(size=(30, 20)), np.diag(rng.random(20))
    y, gram = rng.normal(size=30), Gram(opaque(matrix), (4, 5), 30.0)
    update = RelaxedUpdate(gram, y, 1.0, Effort(None, 1e-12))
    update.noise = np.geomspace(0.01, 100, 30)
    scaled = matrix.T / np.maximum(update.noise, 30 * 0.1)
    expected = np.linalg.solve(scaled @ matrix + weight / 0.1, scaled @ y)
    assert_allclose(update(opaque(weight), np.zeros(20), 0.1), expected, atol=1e-9)


def test_lanczos_gives_the_root(rng):
    basis, values = np.linalg.qr(rng.normal(size=(60, 60)))[0], np.linspace(0.05, 1, 60)
    v, matrix = rng.normal(size=60), basis * values @ basis.T
    assert_allclose(power_of(matrix.dot, v, 0.5, 15), basis * values**0.5 @ basis.T @ v, atol=1e-4)


def test_the_error_of_the_tensor_sees_what_the_operator_hides(tmp_path):
    operator, y = blurred(x := picture(48), noise=0.003)
    result = lt.recover(operator, y, shape=x.shape)
    error = relative(result.tensor.to_dense(), x)
    assert result.error_estimate < error / 5
    assert 0.5 < result.tensor_error / error < 2
    assert result.message.startswith(f"Expect a relative error of {result.tensor_error:.2g} in")
    lt.save(result, tmp_path / "model")
    loaded = lt.load(tmp_path / "model")
    assert loaded.tensor_error == result.tensor_error
    low, high = loaded.interval(0.9)
    assert 0.78 < np.mean((low < x) & (x < high)) < 0.98
    again = operator @ x.ravel() + 0.003 * np.sqrt(np.mean(y**2)) * np.random.default_rng(1).normal(
        size=x.size
    )
    low, high = loaded.interval(0.9, at=operator)
    assert 0.8 < np.mean((low < again) & (again < high)) < 0.99


@pytest.mark.parametrize("options", [{"max_rank": 6}, {"prior": priors.Smooth()}])
def test_any_fit_of_a_blur_owns_up_to_its_error(options):
    operator, y = blurred(x := picture(32), noise=0.003)
    result = lt.recover(operator, y, shape=x.shape, **options)
    assert 0.4 < result.tensor_error / relative(result.tensor.to_dense(), x) < 5
    low, high = result.interval(0.9)
    assert np.mean((low < x) & (x < high)) > 0.75


@pytest.mark.parametrize("noise", [0, 0.01])
def test_the_error_of_a_huge_tensor_and_of_an_undetermined_one(rng, noise):
    truth, operator = gallery.random_tensor((6,) * 6, 2), gallery.low_rank_gaussian((6,) * 6, 2000)
    y = operator.measure(truth)
    result = lt.recover(operator, y + noise * y.std() * rng.normal(size=2000))
    error = (result.tensor - truth).norm() / truth.norm()
    assert error / 3 < result.tensor_error < 1e-9 + 3 * max(error, noise)
    x = np.outer(1 + rng.random(20), 1 + rng.random(9)) + noise * rng.normal(size=(20, 9))
    with pytest.warns(lt.RecoveryWarning, match="No observation"):
        assert lt.complete(x, observed=np.arange(180).reshape(20, 9) % 9 > 0).tensor_error == np.inf


def labelled_cases():
    """Data, and a noise that singles out the label "b", spelled in another order."""
    labels, noise = ["a", "b", "c"], pd.Series([2.0, 1.0, 1.0], ["b", "c", "a"])
    values = np.add.outer([0.0, 10, 20], [0.0, 1, 2])  # "b" is where the units or tens are 1
    wide = pd.DataFrame(values, columns=labels)
    long = wide.reset_index().melt("index").astype({"index": str})
    array = xr.DataArray(values.T, coords={"p": labels, "q": labels})
    yield wide, noise
    yield wide, pd.DataFrame(np.tile(noise, (3, 1)), [2, 0, 1], noise.index)
    yield long, noise
    yield array, xr.DataArray(noise, dims="p")
    yield array, xr.DataArray(noise, dims="p").expand_dims(q=labels)


@pytest.mark.parametrize(("data", "noise"), list(labelled_cases()))
def test_a_labelled_noise_goes_by_its_labels(data, noise):
    entries = observe(data, None, Wishes())
    assert entries.noise(noise).tolist() == (1 + (entries.values % 10 == 1)).tolist()


def test_a_noise_that_cannot_be_matched_is_refused():
    (wide, noise), _, (long, _), *_ = labelled_cases()
    with pytest.raises(ValueError, match="labels along axis 0 of noise"):
        lt.complete(wide, noise=noise.rename({"b": "z"}))
    with pytest.raises(ValueError, match="noise has 9 values"):
        lt.complete(long, noise=np.ones(9))


@pytest.mark.parametrize("limits", [(np.inf, None), (None, -np.inf)])
def test_limits_must_leave_room_for_a_number(limits):
    with pytest.raises(ValueError, match="limits"):
        lt.recover(np.eye(4), np.ones(4), shape=(2, 2), limits=limits)
