import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator
from stored_calls import STORED

import lintree as lt
from lintree import gallery, plot
from lintree.cli import main


def coverage(bounds, truth):
    return np.mean((bounds[0] <= truth) & (truth <= bounds[1]))


@pytest.fixture(scope="module")
def series():
    """Six series, each noisier than the last, with short gaps and a long one; and their result."""
    rng, steps = np.random.default_rng(0), np.arange(900)[:, None]
    x = 5 * np.sin(steps / (9 + np.arange(6))) + 0.3 * rng.normal(size=(900, 6)).cumsum(axis=0)
    x += 0.1 * np.arange(1, 7) * rng.normal(size=x.shape)
    hidden = rng.random(x.shape) < 0.25
    hidden[400:440, 0] = True
    return x, hidden, lt.complete(np.where(hidden, np.nan, x))


def test_bands_cover_and_follow_the_gaps_and_the_noise(series):
    x, hidden, result = series
    for level in 0.5, 0.9, 0.99:
        low, high = result.interval(level)
        assert coverage((low[hidden], high[hidden]), x[hidden]) == pytest.approx(level, abs=0.06)
    width = np.where(hidden, high - low, np.nan)
    assert np.nanmedian(width[:, 5]) > 1.4 * np.nanmedian(width[:, 0])
    assert width[420, 0] > 2 * np.nanmedian(width[:, 0])
    assert np.array_equal(low[~hidden], x[~hidden])
    assert_allclose(result.interval(0.99, np.argwhere(hidden))[1], high[hidden])


@pytest.mark.parametrize("method", ["irls", "airls"])
@pytest.mark.parametrize("kind", [gallery.sampling, gallery.low_rank_gaussian])
def test_every_solver_and_kind_of_row_is_calibrated(rng, method, kind):
    truth = gallery.random_tensor((12,) * 3, 2)
    operator = kind(truth.shape, 1600)
    y = operator.measure(truth)
    y += 0.05 * y.std() * rng.standard_normal(1600)
    known, new = (
        operator.select_rows(np.arange(0, 1600, 2)),
        operator.select_rows(np.arange(1, 1600, 2)),
    )
    result = lt.recover(known, y[::2], method=method)
    bounds = result.interval(0.8, new)
    assert coverage(bounds, y[1::2]) == pytest.approx(0.8, abs=0.12)
    assert_allclose(result.interval(0.8, -2 * new), -2 * np.array(bounds)[::-1])


def test_a_network_is_less_sure_in_a_far_corner(rng):
    indices = np.minimum(rng.geometric(0.3, (1500, 6)) - 1, 7)
    y = np.cos(indices.sum(axis=1) / 9) + 0.01 * rng.normal(size=1500)
    low, high = lt.recover(lt.Sampling((8,) * 6, indices), y).interval(at=[[0] * 6, [6] * 6])
    assert (high - low)[1] > 1.3 * (high - low)[0]


def test_exact_results_have_thin_bands_and_unverified_ones_none(rng):
    x = np.outer(np.arange(1.0, 9), np.arange(2.0, 9))
    seen = rng.random(x.shape) < 0.8
    low, high = lt.complete(x, observed=seen).interval()
    assert coverage((low, high), x) == 1
    assert (high - low).max() < 1e-6
    guess = lt.complete(rng.normal(size=x.shape), observed=seen, validation=0, max_iter=20)
    assert np.array_equal(np.isinf(guess.interval()[0]), ~seen)


def test_bounds_are_of_the_kind_of_the_data_and_keep_to_the_limits(rng):
    counts = rng.poisson(np.outer(rng.gamma(1, 2, 40), rng.gamma(1, 2, 20)))
    table = (
        pd.DataFrame(counts)
        .stack()
        .rename("n")
        .rename_axis(["a", "b"])
        .sample(frac=0.8, random_state=0)
    )
    result = lt.complete(table, outliers=False)
    low, high = result.interval()
    assert low.index.equals(result.filled.index)
    assert low.min() == 0
    assert ((low <= result.filled) & (result.filled <= high)).all()


@pytest.mark.parametrize("method", ["irls", "airls"])
def test_intervals_survive_saving_and_pickling(rng, tmp_path, method):
    matrix, truth = rng.normal(size=(150, 216)), gallery.random_tensor((6,) * 3, 1).to_dense()
    operator = LinearOperator(matrix.shape, lambda x: matrix @ x, lambda v: matrix.T @ v)
    y = matrix @ truth.ravel() + 0.1 * truth.std() * rng.normal(size=150)
    result = lt.recover(operator, y, shape=truth.shape, method=method, validation=0.1)
    lt.save(result, tmp_path / "model.npz")
    for copy in pickle.loads(pickle.dumps(result)), lt.load(tmp_path / "model.npz"):
        assert_allclose(copy.interval(0.7, matrix[:5]), result.interval(0.7, matrix[:5]))
        assert_allclose(copy.interval(), result.interval())


def test_nothing_is_computed_until_it_is_asked_for(rng, monkeypatch):
    monkeypatch.setattr("lintree.evidence.calibration.Calibration.__call__", lambda _: 1 / 0)
    result = lt.complete(np.outer(rng.random(9), rng.random(9)), observed=rng.random((9, 9)) < 0.9)
    with pytest.raises(ZeroDivisionError):
        result.interval()


def test_stored_models_have_their_intervals_or_say_why_not():
    with pytest.raises(ValueError, match="model format 1"):
        lt.load(STORED / "model-version-1.npz").interval()
    for kind in "array", "network":
        result = lt.load(STORED / f"model-version-2-{kind}.npz")
        truth = np.sin(1 + np.indices(result.tensor.shape).sum(axis=0) / 9)
        low, high = result.interval(0.9)
        assert coverage((low, high), truth) > 0.85
        assert 0.1 < np.median(high - low) < 0.3
        assert result.outliers.tolist() == [5]


def test_a_stored_model_of_an_instrument_has_its_prior_error_and_intervals():
    result = lt.load(STORED / "model-version-3-blur.npz")
    truth = np.sin(1 + np.indices((24, 24)).sum(axis=0) / 5)
    error = np.linalg.norm(result.tensor.to_dense() - truth) / np.linalg.norm(truth)
    assert result.choices.prior == (lt.priors.Window((4, 4)),)
    assert (error, result.tensor_error) == pytest.approx((0.0160, 0.0326), abs=1e-4)
    assert coverage(result.interval(0.9), truth) > 0.8


@pytest.mark.parametrize(("level", "at"), [(90, None), (1, None), ("0.9", None), (0.9, [[900, 0]])])
def test_bad_arguments_are_named(series, level, at):
    with pytest.raises(
        (TypeError, ValueError, IndexError), match="level" if at is None else "indices"
    ):
        series[2].interval(level, at)


def test_the_command_writes_and_draws_them(series, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    x, hidden, result = series
    np.save("in.npy", np.where(hidden, np.nan, x))
    flags = "--intervals 0.9 --model m.npz --plot-fills fills.png"
    assert main(f"complete in.npy -o out.npy {flags}".split()) == 0
    assert_allclose([np.load("out-low.npy"), np.load("out-high.npy")], result.interval(0.9))
    (tmp_path / "points.csv").write_text("420,0\n")
    assert main(["predict", "m.npz", "points.csv", "--intervals", "0.9"]) == 0
    low, high = map(float, capsys.readouterr().out.split(",")[-2:])
    assert_allclose([low, high], np.array(result.interval(0.9))[:, 420, 0])
    assert (tmp_path / "fills.png").stat().st_size > 10_000


def test_pictures_show_the_data_and_mark_the_outliers(rng):
    x = np.einsum("a,b,c->abc", 2 + np.sin(np.arange(40) / 5), 1 + rng.random(3), 1 + rng.random(4))
    data = np.where(rng.random(x.shape) < 0.2, np.nan, x)
    data[7, 1, 2] = 99
    with pytest.warns(lt.RecoveryWarning, match="far from"):
        result = lt.complete(xr.DataArray(data, {"site": list("uvw")}, ("t", "site", "depth")))
    panels = plot.fills(result, {"site": "v"}, kind="series").axes
    assert [list(axes.lines[2].get_xdata()) for axes in panels] == [[], [], [7], []]
    assert_allclose(panels[2].lines[0].get_ydata(), x[:, 1, 2])
    before, after = plot.fills(result, {2: 2}, kind="slice").axes[:2]
    assert_allclose(before.images[0].get_array().filled(np.nan), data[:, :, 2])
    assert_allclose(after.images[0].get_array(), x[:, :, 2])
    assert after.lines[0].get_xydata().tolist() == [[1, 7]]
    with pytest.raises(ValueError, match=r"choose from site \[u, v, w\]"):
        plot.fills(result, {"site": "x"})


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_a_stopped_run_keeps_each_variable_to_its_own_limits(rng, turn):
    x = rng.normal(size=(40, 1)) * [1, 5, 20, 3] + [100, -50, 0, -7] + rng.normal(size=(40, 4))
    data = turn(np.where(rng.random(x.shape) < 0.2, np.nan, x))
    result = lt.complete(data, callback=lambda state: state.iteration == 12)
    low, high = result.interval(0.9)
    assert np.ndim(result.choices.limits[0])
    assert np.all((low <= result.filled) & (result.filled <= high))
