"""The likely winner first, a deadline, and the choices of one slice for the next."""

import itertools
import time

import distributed
import numpy as np
import pytest
import scipy.ndimage
from instruments import picture
from references import relative
from scipy.sparse.linalg import LinearOperator

import lintree as lt
from lintree.selection.stages import pictures

SHAPE = 56, 56


@pytest.fixture(autouse=True)
def _small_is_large(monkeypatch):
    monkeypatch.setattr(pictures, "LARGE", 3000)


class Blur(LinearOperator):
    """It notes the type of each vector that it is given."""

    def __init__(self, dtype=float):
        super().__init__(dtype, (np.prod(SHAPE),) * 2)
        self.types = []

    def _matvec(self, x):
        self.types.append(x.dtype)
        return scipy.ndimage.gaussian_filter(x.reshape(SHAPE), 0.8, mode="wrap").ravel()

    _rmatvec = _matvec


def frame(number, noise=0.03):
    x = picture(256)[40:96, 80 + 5 * number : 136 + 5 * number]
    return x, Blur() @ x.ravel() + noise * np.random.default_rng(number).normal(size=x.size)


def test_a_noisy_picture_takes_few_products_and_the_next_one_descent(tmp_path):
    (x, y), blur = frame(0), Blur(np.float32)
    first = lt.recover(blur, y, shape=SHAPE)
    assert first.history[0].stage == "trial"
    assert len(blur.types) < 1300
    assert blur.types.count(np.float64) < 0.1 * len(blur.types)
    assert relative(first.tensor.to_dense(), x) < 0.7 * relative(y, x.ravel())

    lt.save(first, tmp_path / "first.npz")
    (x, y), blur = frame(1), Blur()
    second = lt.recover(blur, y, shape=SHAPE, choices=lt.load(tmp_path / "first.npz").choices)
    assert len(blur.types) < 450
    assert second.choices.prior == first.choices.prior
    error = relative(second.tensor.to_dense(), x)
    assert error < 1.1 * relative(lt.recover(Blur(), y, shape=SHAPE).tensor.to_dense(), x)
    assert 0.5 < error / second.tensor_error < 2
    low, high = second.interval(0.9, at=np.argwhere(np.ones(SHAPE)))
    assert np.mean((low <= x.ravel()) & (x.ravel() <= high)) > 0.75


def test_a_smooth_tensor_of_low_rank_is_still_exact_and_gets_double_precision(rng):
    left, right = scipy.ndimage.gaussian_filter1d(rng.normal(size=(2, 56, 2)), 3, axis=1)
    x = left @ right.T
    result = lt.recover(Blur(np.float32), Blur() @ x.ravel(), shape=SHAPE)
    assert result.status is lt.Status.EXACT
    assert relative(result.tensor.to_dense(), x) < 1e-9


@pytest.mark.parametrize("dtype", [float, np.float32])
def test_gross_errors_are_found_without_a_fit_of_low_rank(dtype):
    (_, y), wrong = frame(0), [100, 1500, 2900]
    y[wrong] += 3
    with pytest.warns(lt.RecoveryWarning, match="far"):
        assert lt.recover(Blur(dtype), y, shape=SHAPE).outliers.tolist() == wrong


def test_a_resumed_splitting_ends_like_a_whole_one(tmp_path, saves_each_step):
    options = {"shape": SHAPE, "max_iter": 40}
    whole = lt.recover(Blur(), y := frame(0)[1], **options)
    options["checkpoint"] = tmp_path / "run.npz"
    lt.recover(Blur(), y, **options, callback=lambda state: state.iteration == 22)
    resumed = lt.recover(Blur(), y, **options)
    assert relative(resumed.tensor.to_dense(), whole.tensor.to_dense()) < 1e-9


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_the_slices_of_a_volume_are_mapped_over_a_cluster():
    slices, measured = zip(*map(frame, range(3)), strict=True)
    choices = lt.recover(Blur(), measured[0], shape=SHAPE).choices

    def recovered(y):
        return lt.recover(Blur(), y, shape=SHAPE, choices=choices).tensor.to_dense()

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.Client(
        n_workers=2, threads_per_worker=1, processes=False, **options
    ) as client:
        volume = np.stack(client.gather(client.map(recovered, measured)))
    assert relative(volume, np.stack(slices)) < 0.7 * relative(np.ravel(measured), np.ravel(slices))


def test_max_time_ends_a_run_by_the_clock(monkeypatch):
    (x, y), blur = frame(0), Blur()
    began = time.monotonic()
    monkeypatch.setattr(time, "monotonic", lambda: began + len(blur.types))
    result = lt.recover(blur, y, shape=SHAPE, max_time=300)
    assert (result.status, result.success) == (lt.Status.MAX_TIME, True)
    assert "max_time" in result.message
    assert 280 < len(blur.types) < 320
    assert relative(result.tensor.to_dense(), x) < 0.8 * relative(y, x.ravel())


def test_the_first_step_is_taken_however_little_time_there_is():
    data = np.where(np.eye(56), np.nan, frame(0)[0])
    with pytest.warns(lt.RecoveryWarning, match="max_time"):
        result = lt.complete(data, max_time=1e-6)
    assert (result.status, len(result.history)) == (lt.Status.MAX_TIME, 1)


def test_the_bar_shows_a_share_that_rises(capsys):
    lt.recover(Blur(), frame(0)[1], shape=SHAPE, progress=True)
    shares = [int(part[-3:]) for part in capsys.readouterr().err.split("%|")[:-1]]
    assert shares[0] < 10 < 50 < shares[-1] <= 100
    assert all(before <= after for before, after in itertools.pairwise(shares))


def test_an_array_serves_as_the_start():
    x, y = frame(0, noise=0.001)
    results = [lt.recover(Blur(), y, shape=SHAPE, max_iter=1, start=s) for s in (x, x.ravel())]
    assert relative(*(result.tensor.to_dense() for result in results)) < 1e-12


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_time": 0}, "max_time must be"),
        ({"max_time": "8"}, "max_time must be"),
        ({"choices": "auto"}, "pass result.choices"),
        ({"choices": lt.Choices(), "smooth": 0}, "choices replaces"),
        ({"choices": lt.Choices(windows=((4, 4, 4),))}, "does not fit the shape"),
        ({"start": np.ones((3, 3))}, "start has shape"),
        ({"start": np.full(SHAPE, np.nan)}, "start holds"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        lt.recover(Blur(), frame(0)[1], shape=SHAPE, **options)
