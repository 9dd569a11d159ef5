"""The checkpoints that each release has written open, and go on."""

import shutil

import numpy as np
import pytest
import stored_calls
from instruments import blurred, picture
from power_cuts import assert_same
from stored_calls import STORED, waves

import lintree as lt
from lintree import compose, gallery


def stored(name, folder):
    return shutil.copy(STORED / f"checkpoint-version-{name}.npz", folder)


@pytest.mark.parametrize(
    "name", ["1-irls-cut", *(f"{version}-airls-cut" for version in range(1, 6))]
)
def test_a_stored_run_goes_on_from_its_best_iterate(tmp_path, name):
    options, steps = {"method": name.split("-")[1], "checkpoint": stored(name, tmp_path)}, []
    result = lt.recover(*waves(700, 0.05), **options, callback=steps.append)
    assert steps[0].iteration == 9
    assert [step.iteration for step in result.history[:9]] == list(range(1, 10))
    assert steps[0].validation_error < 1.5 * result.history[7].validation_error
    assert_same(lt.recover(*waves(700, 0.05), **options, callback=pytest.fail), result)
    assert result.error_estimate == pytest.approx(0.072, rel=0.3)


def test_a_stored_race_returns_its_blend(tmp_path):
    x, path = picture(16), stored("4-blur-finished", tmp_path)
    options = {"shape": x.shape, "prior": lt.priors.TotalVariation(), "callback": pytest.fail}
    result = lt.recover(*blurred(x), **options, checkpoint=path)
    error = np.linalg.norm(result.tensor.to_dense() - x) / np.linalg.norm(x)
    assert result.tensor_error / 3 < error < 0.15


def wrapped():
    operator, y = waves(700, 0.05)
    return compose.weight_rows(operator, weights := 1 + np.arange(700) % 3), weights * y


def smooth_function():
    operator = gallery.sampling((9,) * 5, 1800)
    return operator, np.log(8 + operator.indices.sum(axis=1))


def missing_fibres():
    rng, shape = np.random.default_rng(0), (8, 9, 10)
    indices = np.argwhere(np.broadcast_to(rng.random((8, 9, 1)) < 0.75, shape))
    y = np.sin(1 + indices.sum(axis=1) / 9) + 0.05 * rng.standard_normal(len(indices))
    return lt.Sampling(shape, indices), y


# The figures are those that the release which wrote the file returned.
@pytest.mark.parametrize(
    ("name", "data", "options", "status", "estimate", "norm"),
    [
        ("1-airls-done", waves(700, 0.05), {"method": "airls"}, "approximate", 0.0719385, None),
        ("2-exact", waves(400, 0), {}, "exact", 2.864953e-12, 35.17316655037934),
        (
            "2-wrapped",
            wrapped(),
            {"method": "airls"},
            "approximate",
            0.07094531,
            35.177145453863375,
        ),
        ("2-pruned", smooth_function(), {}, "approximate", 1.365293e-06, 805.9523360831232),
        ("2-gaps", missing_fibres(), {"smooth": 0}, "approximate", 0.07864079, 19.235269632072868),
    ],
)
def test_a_stored_finished_run_returns_its_result(
    tmp_path, name, data, options, status, estimate, norm
):
    path = stored(name, tmp_path)
    with pytest.raises(ValueError, match="other data or options"):
        lt.recover(data[0], data[1] + 1, **options, checkpoint=path)
    for _ in range(2):
        result = lt.recover(*data, **options, checkpoint=path, callback=pytest.fail)
        assert result.status.value == status
        assert result.error_estimate == pytest.approx(estimate, rel=1e-5)
        assert norm is None or result.tensor.norm() == pytest.approx(norm, rel=1e-12)


# The figures are those that the release which wrote the file returned.
RELEASED = {
    3: {
        "exact": ("exact", 2.8649770784518066e-12, 35.17316655037939, []),
        "function": ("approximate", 4.443736380446209e-07, 805.9523696100306, []),
        "series": ("approximate", 0.0003727538093983307, 6762.6933038267925, [[40, 1], [90, 2]]),
        "units": ("approximate", 0.07654085425368547, 68093766.91969863, []),
        "operator": ("approximate", 0.053107498705382575, 19.390193974976523, []),
        "restriction": ("approximate", 0.06724068769407497, 19.287551801287822, []),
        "complex_samples": ("approximate", 0.06982329844215543, 35.19142419826167, []),
    },
    4: {
        "exact": ("exact", 2.8648996602584204e-12, 35.173166550379364, []),
        "function": ("approximate", 4.4437361891159554e-07, 805.9523696100301, []),
        "series": ("approximate", 0.000359201294098383, 6762.669506623627, [[40, 1], [90, 2]]),
        "units": ("approximate", 0.07654085425367617, 68093766.91969863, []),
        "restriction": ("approximate", 0.06374456299632465, 19.299617152648114, []),
        "complex_samples": ("approximate", 0.06753279472247184, 35.11530264577306, []),
        "fibres": ("approximate", 0.06463183207345706, 24.271801919520904, []),
        "blur": ("approximate", 0.011651343791546542, 7.898232421357466, []),
    },
}


@pytest.mark.filterwarnings("ignore:2 values are far")
@pytest.mark.parametrize(("version", "call"), stored_calls.FINISHED)
def test_a_finished_run_of_a_release_returns_its_result(tmp_path, version, call):
    status, estimate, norm, outliers = RELEASED[version][call.__name__]
    path = stored(f"{version}-{call.__name__}-finished", tmp_path)
    with pytest.raises(ValueError, match="other data or options"):
        call(checkpoint=path, seed=1)
    result = call(checkpoint=path, callback=pytest.fail)
    assert (result.status.value, result.outliers.tolist()) == (status, outliers)
    assert result.error_estimate == pytest.approx(estimate, rel=1e-9)
    assert result.tensor.norm() == pytest.approx(norm, rel=1e-12)
    assert np.isfinite(result.interval(at=[[1] * len(result.tensor.shape)])).all()


@pytest.mark.filterwarnings("ignore:2 values are far")
@pytest.mark.parametrize(("version", "call", "stage"), stored_calls.CUT)
def test_a_run_of_a_release_goes_on_from_any_stage(tmp_path, version, call, stage):
    status, estimate, norm, outliers = RELEASED[version][call.__name__]
    path, steps = stored(f"{version}-{call.__name__}-{stage}", tmp_path), []
    result = call(checkpoint=path, callback=steps.append)
    assert 3 < steps[0].iteration == len(result.history) - len(steps) + 1
    assert (result.status.value, result.outliers.tolist()) == (status, outliers)
    assert result.error_estimate < max(1.3 * estimate, 1e-10)
    assert result.tensor.norm() == pytest.approx(norm, rel=0.02)
    assert_same(call(checkpoint=path, callback=pytest.fail), result)
