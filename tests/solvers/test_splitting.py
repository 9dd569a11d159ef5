"""The filter, the noise that a splitting finds, and counts."""

import numpy as np
import pytest
import scipy.ndimage
import skimage.restoration
from instruments import blurred, picture
from numpy.lib.stride_tricks import sliding_window_view
from references import relative

import lintree as lt
from lintree import priors
from lintree.evidence.choices import precedent_of
from lintree.priors.filters import noise_filter

SAME = np.copy, np.copy


@pytest.mark.parametrize("penalty", [priors.Window((3, 4, 2)), priors.Groups((3, 4, 2), 1000)])
@pytest.mark.parametrize("unit", [0, 1j])
def test_the_filter_is_the_mean_of_the_patches_wiener_estimates(rng, penalty, unit):
    like, x = rng.normal(size=(2, 9, 8, 2)) + unit * rng.normal(size=(2, 9, 8, 2))
    places = sliding_window_view(np.arange(x.size).reshape(x.shape), (3, 4, 2)).reshape(-1, 24)
    patches = like.ravel()[places].T
    covariance = patches @ patches.conj().T / len(places)
    estimates = covariance @ np.linalg.solve(covariance + 0.3 * np.eye(24), x.ravel()[places].T)
    np.add.at(sums := np.zeros(x.size, x.dtype), places, estimates.T)
    found = x.ravel() - noise_filter([penalty], like, 0.3) @ x.ravel()
    assert relative(found, sums / np.bincount(places.ravel())) < 1e-6


@pytest.mark.parametrize(("unit", "prior"), [(0, None), (1j, priors.Groups((5, 5)))])
def test_plain_noise_is_found_and_removed_better_than_by_total_variation(rng, unit, prior):
    x = picture(256)[40:104, 80:144]
    noise = 0.1 * (rng.normal(size=x.shape) + unit * rng.normal(size=x.shape))
    result = lt.recover(SAME, x + noise, shape=x.shape, prior=prior)
    assert precedent_of(result.choices).noise == pytest.approx(noise.std(), rel=0.15)
    chambolle = skimage.restoration.denoise_tv_chambolle
    tuned = min(relative(chambolle(x + noise.real, weight), x) for weight in (0.05, 0.1, 0.2))
    assert relative(result.tensor.to_dense().real, x) < tuned


def test_the_noise_is_found_from_fewer_measurements_than_entries(rng):
    x, kept = picture(256)[40:104, 80:144], rng.random((64, 64)) < 0.5

    def blur(v):
        return scipy.ndimage.gaussian_filter(v, 1, mode="wrap")

    pair = (lambda v: kept * blur(v)), (lambda v: blur(kept * v))
    y = kept * (blur(x) + 0.05 * rng.normal(size=x.shape))
    result = lt.recover(pair, y, shape=x.shape, prior=priors.Groups((5, 5)))
    assert precedent_of(result.choices).noise == pytest.approx(0.05, rel=0.2)


def test_beside_a_penalty_that_is_no_filter_the_splitting_only_measures(rng):
    x = picture(256)[40:104, 80:144]
    y = x + 0.1 * rng.normal(size=x.shape)
    result = lt.recover(SAME, y, shape=x.shape, prior=priors.TotalVariation())
    assert result.choices.windows == ()
    assert relative(result.tensor.to_dense(), x) < 0.8 * relative(y, x)


def test_counts_are_deblurred_better_than_by_richardson_and_lucy(rng):
    i, j = np.indices((48, 48))
    x = 100.0 * (np.hypot(i - 15, j - 18) < 6) + 40 * (np.hypot(i - 32, j - 30) < 9)
    blur, mean = blurred(x, noise=0)
    y, classic, least = rng.poisson(mean), np.ones(x.size), np.inf
    for _ in range(100):
        classic *= blur.rmatvec(y / np.maximum(blur @ classic, 1e-9)) / (blur @ np.ones(x.size))
        least = min(least, relative(classic, x.ravel()))
    found = lt.recover(blur, y, shape=x.shape, noise="poisson").tensor.to_dense()
    assert found.min() > -1e-9
    assert relative(found, x) < least


@pytest.mark.filterwarnings("ignore:The measurements are fitted, but do not determine")
@pytest.mark.parametrize("seed", [3, 8, 10])
def test_a_fit_that_ignores_the_order_does_not_win_by_luck_on_few_counts(seed):
    i, j = np.indices((32, 32))
    x = 4.0 * (np.hypot(i - 10, j - 12) < 4) + 2 * (np.hypot(i - 22, j - 20) < 5)
    blur, mean = blurred(x, noise=0)
    y = np.random.default_rng(seed).poisson(mean)
    assert relative(lt.recover(blur, y, shape=x.shape, noise="poisson").tensor.to_dense(), x) < 0.55


@pytest.mark.parametrize(
    ("y", "noise", "words"),
    [(-1, "poisson", "background"), (1j, "poisson", "complex"), (1, "gauss", "'poisson' for")],
)
def test_what_cannot_be_counts_is_refused(y, noise, words):
    with pytest.raises(ValueError, match=words):
        lt.recover(SAME, np.full((8, 8), y), shape=(8, 8), noise=noise)
    with pytest.raises(ValueError, match=words):
        lt.complete(np.full((8, 8), y), noise=noise)
