"""A success is about as far off as it says, also where held-out rows cannot tell."""

import functools

import numpy as np
import pytest
import scipy.fft
import scipy.ndimage
import skimage.data
from instruments import blurred, picture
from references import relative

import lintree as lt
from asv_benchmarks.truth import outcome
from lintree import gallery
from lintree.evidence.flaws import have_a_pattern
from lintree.selection.disguise import Disguise
from lintree.selection.outcome import Outcome


@pytest.mark.parametrize("seed", range(100, 103))
def test_a_drawn_success_is_within_a_factor_of_three_of_its_estimate(seed):
    success, error, expected = outcome(seed, side=24)
    assert success
    assert expected / 5 < error < 3 * expected


@pytest.mark.filterwarnings("ignore:The measurements are fitted")
def test_the_sums_of_rows_and_columns_do_not_vouch_for_a_picture():
    x = picture(20) - 0.5
    pair = (lambda v: np.append(v.sum(0), v.sum(1))), (lambda y: y[:20] + y[20:, None])
    result = lt.recover(pair, pair[0](x), shape=x.shape)
    assert 0.4 < relative(result.tensor.to_dense(), x) < 2 * result.tensor_error


def test_a_large_error_is_stated_over_the_tensor_and_not_over_its_shrunken_fit():
    blur, factors = functools.partial(scipy.ndimage.gaussian_filter, sigma=1.5, mode="wrap"), []
    for rng in map(np.random.default_rng, [1, 2, 4, 6]):
        x = scipy.ndimage.gaussian_filter(rng.normal(size=(24, 24)), 1, mode="wrap")
        y = blur(x) + 0.3 * blur(x).std() * rng.normal(size=x.shape)
        result = lt.recover((blur, blur), y, shape=x.shape)
        factors.append(result.tensor_error / relative(result.tensor.to_dense(), x))
    assert np.mean(factors) == pytest.approx(1, abs=0.18)


@pytest.mark.slow
def test_a_complex_volume_gets_its_error_too():
    x = np.stack([picture(16) * np.exp(0.4j * k) for k in range(3)], axis=2)

    def blur(v):
        return scipy.ndimage.gaussian_filter(v, (1.2, 1.2, 0), mode="wrap")

    noise = np.random.default_rng(0).normal(size=(*x.shape, 2)) @ [0.005, 0.005j]
    result = lt.recover((blur, blur), blur(x) + noise, shape=x.shape)
    assert 0.4 < result.tensor_error / relative(result.tensor.to_dense(), x) < 2.5


@pytest.mark.filterwarnings("ignore::lintree.RecoveryWarning")
def test_samples_near_one_entry_do_not_vouch_for_a_huge_tensor(rng):
    truth = gallery.random_tensor((3,) * 14, 2, "tt")
    near = [np.pad(rng.integers(0, 3, (40, 3)), ((0, 0), (k, 11 - k))) for k in range(12)]
    at = np.unique(np.vstack(near), axis=0)
    y = truth.at(at)
    result = lt.recover(
        lt.Sampling(truth.shape, at),
        y + 0.1 * y.std() * rng.normal(size=len(y)),
        family="tt",
        max_iter=60,
    )
    assert (result.tensor - truth).norm() / truth.norm() < 3 * result.tensor_error


@pytest.mark.parametrize("ordered", [(0, 1), (1,), (0, 1, 2), ()])
def test_a_disguise_changes_a_tensor_and_can_be_taken_off(rng, ordered):
    x = scipy.ndimage.gaussian_filter(rng.normal(size=(40, 40, 20)), 4, mode="mirror")
    disguise = Disguise(x.shape, ordered, ordered, None, rng)
    assert relative(disguised := disguise.put_on(x), x) > 0.3
    assert relative(disguise.taken_off(disguised), x) < 0.1


def disguised_picture(x, rng):
    return Disguise(x.shape, (0, 1), (0, 1), None, rng).put_on(x)


@pytest.mark.parametrize("level", [1.0, 1j])
def test_a_flat_disc_stays_flat_and_single_in_its_disguise(rng, level):
    disc = level * (np.hypot(*(np.indices((40, 40)) - 19.2)) < 16)
    sizes = np.abs(disguised_picture(disc, rng))
    assert np.mean((sizes > 0.15) & (sizes < 0.85)) < 0.005
    assert sizes.sum() == pytest.approx(np.abs(disc).sum() / 1.25**2, rel=0.03)


def test_a_scene_has_detail_up_to_the_corners_of_its_disguise(rng):
    x = scipy.ndimage.gaussian_filter(rng.normal(size=(80, 80)), 1, mode="wrap")
    curvature = np.abs(scipy.ndimage.laplace(disguised_picture(x, rng)))
    ends = np.r_[1:9, -9:-1]
    assert curvature[np.ix_(ends, ends)].mean() > 0.7 * curvature[20:60, 20:60].mean()


def test_many_lines_are_disguised_as_a_single_one_is(rng):
    line = rng.normal(size=(1, 6))
    one, many = (
        Disguise(x.shape, (1,), (1,), None, rng).put_on(x) for x in (line, line.repeat(20, 0))
    )
    assert relative(many, one.repeat(20, 0)) < 1e-12


def open_border(x):
    return scipy.ndimage.gaussian_filter(x, 1.2, mode="mirror").ravel()


def saturated(x):
    return np.minimum(y := blurred(x, 0)[1], np.quantile(y, 0.9))


@pytest.mark.parametrize("instrument", [open_border, saturated])
def test_a_flawed_model_is_named_and_does_not_blow_the_fit_up(rng, instrument):
    x = picture(32, "coins")
    y = instrument(x) + 1e-3 * rng.normal(size=x.size)
    with pytest.warns(lt.RecoveryWarning, match="larger grid; make saturated values NaN"):
        result = lt.recover(blurred(x)[0], y, shape=x.shape)
    assert relative(result.tensor.to_dense(), x) < 0.4


@pytest.mark.parametrize("top", [0, pytest.param(40, marks=pytest.mark.slow)])
def test_the_grain_of_a_flat_picture_is_no_flaw(rng, top):
    x, kernel = skimage.data.clock()[top : top + 32, :32] / 255, np.zeros((7, 7))
    kernel[3, 1:6], kernel[4, 4:], kernel[2, 1] = 0.12, 0.1, 0.1
    filters = scipy.ndimage.convolve, scipy.ndimage.correlate
    pair = tuple(functools.partial(f, weights=kernel, mode="constant") for f in filters)
    y = pair[0](x) + 1e-4 * rng.normal(size=x.shape)
    result = lt.recover(pair, y, shape=x.shape)
    assert "may not describe the instrument" not in result.message
    assert relative(result.tensor.to_dense(), x) < 2 * result.tensor_error


def test_a_texture_behind_running_sums_is_no_flaw():
    x = picture(48, "grass")
    pair = (lambda v: v.cumsum(0)), (lambda y: y[::-1].cumsum(0)[::-1])
    y = pair[0](x)
    y += 0.01 * y.std() * np.random.default_rng(1).normal(size=y.shape)
    assert "may not describe the instrument" not in lt.recover(pair, y, shape=x.shape).message


@pytest.mark.filterwarnings("ignore::lintree.RecoveryWarning")
@pytest.mark.parametrize("seed", [3, 4])
def test_a_fit_of_every_third_line_stays_sound_between_them(seed):
    x = scipy.ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(48, 48)), 1.7)
    lines = np.arange(0, 48, 3)
    interpolated = np.transpose([np.interp(range(48), lines, column[lines]) for column in x.T])
    filled = lt.complete(x, observed=np.indices(x.shape)[0] % 3 == 0).filled
    assert relative(filled, x) < 1.4 * relative(interpolated, x)


@pytest.mark.parametrize("seed", [2, 4, 5])
def test_a_checkerboard_is_filled_only_by_fits_that_link_its_two_halves(seed):
    rng = np.random.default_rng(seed)
    x = scipy.ndimage.gaussian_filter(rng.normal(size=(32, 32)), 3)
    y = x + 0.003 * x.std() * rng.normal(size=x.shape)
    assert relative(lt.complete(y, observed=np.indices(x.shape).sum(0) % 2 == 0).filled, x) < 0.01


@pytest.mark.parametrize("slope", [0, 1], ids=["every other line", "checkerboard"])
def test_the_gaps_of_a_lattice_are_not_filled_with_an_alias(slope):
    x, (down, across) = skimage.data.text()[:80:2, :80:2] / 255, np.indices((40, 40))
    seen = (across + slope * down) % 2 == 0
    sums, weights = (scipy.ndimage.gaussian_filter(1.0 * each, 0.6) for each in (x * seen, seen))
    neighbours = np.where(seen, x, sums / weights)
    assert relative(lt.complete(x, observed=seen).filled, x) < relative(neighbours, x)


def test_stripes_are_a_pattern_and_noise_is_none(rng):
    values, noise = rng.normal(size=2000), 0.1 * rng.normal(size=2000)
    stripes = np.tile(0.1 * rng.normal(size=50), 40)
    assert have_a_pattern(noise + stripes, values)
    assert not have_a_pattern(noise, values)
    assert not have_a_pattern(1e-3 * stripes, values)


def test_a_callback_is_heard_from_during_a_long_simulation(monkeypatch):
    monkeypatch.setattr("lintree.control.control.LONGEST_SILENCE", 0)
    states, x = [], picture(16)
    result = lt.recover(
        *blurred(x), shape=x.shape, prior=lt.priors.Smooth(), callback=states.append
    )
    assert [state.iteration for state in states[-6:]] == [len(result.history)] * 6


def test_stars_are_rough_but_no_flaw(rng):
    x = (rng.random((32, 32)) < 0.015) * rng.uniform(0.3, 1, (32, 32))
    result = lt.recover(*blurred(x, 0.02, 1.8), shape=x.shape, limits=(0, None))
    assert result.choices.prior == (lt.priors.Sparse(),)
    assert relative(result.tensor.to_dense(), x) < 0.5


@pytest.mark.slow
def test_without_noise_a_blend_still_owns_up_to_what_a_blur_hides():
    x = 1.0 * (np.hypot(*(np.indices((24, 24)) - 10.3)) < 5)
    result = lt.recover(*blurred(x, 0, 2), shape=x.shape)
    assert relative(result.tensor.to_dense(), x) < 5 * result.tensor_error


@pytest.mark.slow
def test_a_close_fit_of_nearly_full_rank_owns_up_to_what_a_blur_hides():
    x = scipy.ndimage.rotate(picture(32, "shepp_logan_phantom"), 35, reshape=False, order=1)
    result = lt.recover(*blurred(x, 0, 1.8), shape=x.shape)
    assert relative(result.tensor.to_dense(), x) < 3 * result.tensor_error


@pytest.mark.slow
def test_flat_discs_from_lines_of_a_transform_are_not_taken_for_spikes():
    (down, across), discs = np.indices((32, 32)), [(1, 7, 20), (0.6, 19, 22), (0.8, 24, 19)]
    x = sum(level * (np.hypot(down - a, across - b) < 4) for level, a, b in discs)
    kept = ((np.random.default_rng(1).random(32) < 0.25) | (np.arange(32) < 4))[:, None]
    pair = (
        lambda v: kept * scipy.fft.dctn(v, norm="ortho"),
        lambda y: scipy.fft.idctn(kept * y, norm="ortho"),
    )
    result = lt.recover(pair, pair[0](x), shape=x.shape)
    assert result.choices.prior != (lt.priors.Sparse(),)
    assert relative(result.tensor.to_dense(), x) < 3 * result.tensor_error


def test_a_fit_that_has_learnt_little_does_not_trust_its_flat_stand_in():
    errors, misses = np.full((2, 4), 0.01), np.ones(100)
    outcome = Outcome(errors, miss=0.02, noise=0.01, variation=0.01, blur=0.5)
    alike, far = (outcome.corrected(size * misses, 0.01, False) for size in (0.02, 2))
    assert np.all(far > 10 * alike)


@pytest.mark.parametrize("sampled", [False, True])
def test_a_large_excess_of_the_misses_counts_in_full(sampled):
    outcome = Outcome(np.full((2, 4), 0.01), miss=0.01, noise=0.0, variation=0.01, blur=0.5)
    far, farther = (outcome.corrected(np.full(100, size), 0.01, sampled) for size in (0.1, 1))
    assert farther == pytest.approx(10 * far)


def test_an_interval_of_rows_allows_for_all_the_stated_noise(rng):
    x = picture(16)
    blur, y = blurred(x, 0)
    result = lt.recover(blur, y + 0.05 * rng.normal(size=y.size), shape=x.shape, noise=0.05)
    low, high = result.interval(0.6827, blur)
    assert np.all(((high - low) / 2 >= 0.05) & ((high - low) / 2 < 0.07))
