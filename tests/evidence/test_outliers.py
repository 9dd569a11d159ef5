import numpy as np
import pytest
import scipy.fft
import xarray as xr
from instruments import picture
from power_cuts import PowerCutError, assert_same
from references import relative

import lintree as lt
from asv_benchmarks.instruments import views
from lintree import compose, gallery


def noisy_cube(rng):
    x = 15 + 10 * np.einsum("ar,br,cr->abc", *rng.random((3, 16, 2)))
    return x, np.where(rng.random(x.shape) < 0.2, np.nan, x + 0.1 * rng.normal(size=x.shape))


@pytest.mark.parametrize("factor", [10, 0, -1, 1.2, 1e12])
@pytest.mark.parametrize("shape", [(5, 4, 9), (20, 9), (9, 10, 11)])
def test_one_typo_in_an_exact_table(rng, shape, factor):
    x = np.prod(np.meshgrid(*(1 + rng.random(n) for n in shape), indexing="ij"), axis=0)
    data = np.where(rng.random(shape) < 0.15, np.nan, x)
    data[*(at := rng.choice(np.argwhere(np.isfinite(data))))] *= factor
    with pytest.warns(lt.RecoveryWarning, match="1 value is far"):
        result = lt.complete(data)
    assert result.outliers.tolist() == [at.tolist()]
    assert result.filled[*at] == data[*at]
    assert relative(result.tensor.to_dense(), x) < 1e-8


@pytest.mark.parametrize("method", ["irls", "airls"])
def test_spikes_do_not_move_a_noisy_fit_unless_that_is_asked_for(rng, method):
    x, data = noisy_cube(rng)
    clean, spikes = lt.complete(data, method=method), rng.permutation(np.argwhere(data > 0))[:25]
    data[*spikes.T] += rng.choice([-1, 1], 25) * rng.uniform(10, 30, 25)
    labelled = xr.DataArray(data, {"a": np.arange(16)[::-1]}, tuple("abc"))
    with pytest.warns(lt.RecoveryWarning, match=r"25 values .* at \(a \d+, b"):
        result = lt.complete(labelled, method=method)
    assert sorted(result.outliers.tolist()) == sorted(spikes.tolist())
    assert clean.outliers.shape == (0, 3)
    assert relative(result.tensor.to_dense(), x) < 1.2 * relative(clean.tensor.to_dense(), x)


def test_screening_can_be_forbidden(rng):
    data = noisy_cube(rng)[1]
    data[0, 0, 0] = 40
    assert len(lt.complete(data, outliers=False).outliers) == 0
    with pytest.raises(TypeError, match="outliers must be True or False"):
        lt.complete(data, outliers="no")


@pytest.mark.parametrize("code", [-9999, 999, 1e20])
def test_a_code_for_missing_values_is_named_however_common(rng, code):
    x, data = noisy_cube(rng)
    with pytest.warns(lt.RecoveryWarning, match="declare it missing"):
        result = lt.complete(np.nan_to_num(data, nan=code))
    assert np.array_equal(result.outliers, np.argwhere(np.isnan(data)))
    assert relative(result.tensor.to_dense(), x) < 0.01
    assert "Nothing was missing" in result.message


@pytest.mark.parametrize("kind", ["samples", "rank one", "matrix"])
def test_rows_of_any_kind_are_named_by_the_users_numbers(rng, kind):
    shape = (7,) * (3 if kind == "matrix" else 6)
    truth = gallery.random_tensor(shape, 1)
    truth = lt.TreeTensor(truth.tree, [abs(core) + 0.5 for core in truth.cores])
    if kind == "matrix":
        operator = compose.as_measurement(gallery.gaussian(shape, 300), shape)
    else:
        operator = (gallery.sampling if kind == "samples" else gallery.low_rank_gaussian)(
            shape, 1500
        )
    y, weights = operator.measure(truth), np.ones(operator.shape[0])
    y[[7, 150, 299]] += 60 * y.std()
    weights[:5] = 0
    with pytest.warns(lt.RecoveryWarning, match="3 values"):
        result = lt.recover(compose.weight_rows(operator, weights), weights * y)
    assert result.outliers.tolist() == [7, 150, 299]
    assert (result.tensor - truth).norm() < 1e-7 * truth.norm()


@pytest.mark.filterwarnings("ignore:1 value")
@pytest.mark.parametrize("spike", [0, 3, 30])
def test_a_sharp_fit_is_repeated_for_a_spike_but_not_for_heavy_tails(rng, spike):
    x = np.einsum("a,b,c->abc", *rng.lognormal(0, 0.7, (3, 100)))
    operator = gallery.sampling(x.shape, 8000)
    y = x[*operator.indices.T] + 1e-5 * rng.normal(size=8000)
    y[7] += spike * y.std()
    screened, unscreened = (lt.recover(operator, y, outliers=own) for own in (True, False))
    assert screened.outliers.tolist() == [7] * bool(spike)
    assert spike or len(screened.history) == len(unscreened.history)


@pytest.mark.filterwarnings("ignore:No low-rank")
def test_heavy_tails_rare_ones_and_events_are_no_outliers(rng):
    skewed = np.exp(rng.normal(size=(400, 1)) * 0.5 + 0.8 * rng.normal(size=(400, 5)))
    skewed[:, 0] = rng.random(400) < 0.02
    steps = np.arange(500)[:, None]
    event = np.sin(steps / [9, 13, 17]) + 9 * np.exp(-(((steps - 250) / 4) ** 2)) * [1, 0, 0]
    product = np.einsum("a,b,c->abc", *rng.standard_t(2, (3, 12)))
    for x in skewed, event + 0.05 * rng.normal(size=event.shape), product:
        assert len(lt.complete(x, observed=rng.random(x.shape) < 0.9, validation=0.1).outliers) == 0


@pytest.mark.filterwarnings("ignore::lintree.RecoveryWarning")
@pytest.mark.usefixtures("saves_each_step")
def test_a_run_cut_after_the_screening_ends_the_same(rng, tmp_path):
    data, path = noisy_cube(rng)[1], tmp_path / "run.npz"
    data[3] = -9999
    whole = lt.complete(data)

    def cut(state):
        if state.iteration == len(whole.history) - 12:
            raise PowerCutError

    with pytest.raises(PowerCutError):
        lt.complete(data, checkpoint=path, callback=cut)
    assert_same(resumed := lt.complete(data, checkpoint=path), whole)
    assert len(resumed.outliers) == 256


def test_a_code_in_one_variable_is_a_value_in_another(rng):
    x = np.round(rng.normal(size=(300, 1)) * [8, 6, 3] + [60, 1000, 15] + rng.normal(size=(300, 3)))
    x[rng.random(x.shape) < 0.1] = np.nan
    x[:4, 0] = x[9, 2] = 999
    assert np.sum(x[:, 1] == 999) > 5
    with pytest.warns(lt.RecoveryWarning, match="far from"):
        found = lt.complete(x).outliers
    assert found[x[*found.T] == 999].tolist() == [[0, 0], [1, 0], [2, 0], [3, 0], [9, 2]]


@pytest.mark.filterwarnings("ignore::lintree.RecoveryWarning")
def test_rows_of_unequal_size_and_a_few_odd_values_raise_no_flood_of_outliers(rng):
    sizes = rng.lognormal(0, 1.5, (700, 1)) * (rng.random((700, 1)) < 0.7)
    counts = rng.poisson(30 * sizes * np.linspace(0.3, 1, 12)) * 1.0
    odd = rng.normal(size=(300, 6))
    odd[:, 0] = np.where(rng.random(300) < 0.8, rng.random(300), rng.lognormal(1, 1.5, 300))
    for x in counts, odd:
        result = lt.complete(x, observed=rng.random(x.shape) < 0.8)
        assert len(result.outliers) < 0.005 * x.size


def test_hot_readings_are_found_though_others_are_nearly_as_large(rng):
    operator = views(x := picture(24))
    y = operator @ x.ravel()
    y += 0.01 * y.std() * rng.normal(size=len(y))
    y[hot := np.sort(rng.choice(np.flatnonzero(y < np.median(y)), 4, replace=False))] = y.max()
    with pytest.warns(lt.RecoveryWarning, match="4 values"):
        result = lt.recover(operator, y, shape=x.shape, prior=lt.priors.TotalVariation())
    assert result.outliers.tolist() == hot.tolist()
    assert relative(result.tensor.to_dense(), x) < 0.08


@pytest.mark.filterwarnings("ignore:No fit was found")
def test_the_peak_of_a_grating_is_no_wrong_reading(rng):
    spectrum = scipy.fft.dctn(picture(24), norm="ortho")
    spectrum[15, 17] = 5
    x, kept = scipy.fft.idctn(spectrum, norm="ortho"), rng.random((24, 24)) < 0.7
    kept[:4, :4] = kept[15, 17] = True
    pair = (
        lambda v: kept * scipy.fft.dctn(v, norm="ortho"),
        lambda y: scipy.fft.idctn(kept * y, norm="ortho"),
    )
    result = lt.recover(pair, kept * spectrum, shape=x.shape, prior=lt.priors.TotalVariation())
    assert not len(result.outliers)


@pytest.mark.parametrize("radius", [3, 6], ids=["small", "large"])
@pytest.mark.parametrize("noise", [0.002, 0.02])
def test_objects_on_a_blank_ground_are_no_outliers(rng, radius, noise):
    down, across = np.indices((40, 40))
    discs = [(1, 9, 12), (0.6, 27, 28), (0.8, 24, 9)]
    x = sum(level * (np.hypot(down - a, across - b) < radius) for level, a, b in discs)
    result = lt.complete(x + noise * rng.normal(size=x.shape), observed=rng.random(x.shape) < 0.7)
    assert len(result.outliers) == 0
    assert result.choices.units is None
    assert relative(result.filled, x) < 0.25


def test_columns_sorted_by_size_are_still_variables_and_no_lines_of_a_picture(rng):
    waves = np.sin(np.arange(120)[:, None] / [5, 9]) @ rng.uniform(0.5, 1, (2, 30))
    x = (5 + waves + 0.1 * rng.normal(size=waves.shape)) * np.geomspace(1, 300, 30)
    assert lt.complete(x, observed=rng.random(x.shape) < 0.8).choices.units == 1
