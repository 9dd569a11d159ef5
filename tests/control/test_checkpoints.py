import dataclasses
import subprocess
import sys
import time

import numpy as np
import pytest
from full_disks import full_disk
from instruments import blurred, picture
from power_cuts import PowerCutError, assert_same
from stored_calls import waves

import lintree as lt
from lintree import priors


@pytest.mark.parametrize("method", ["irls", "airls"])
@pytest.mark.parametrize(("rows", "noise", "smooth"), [(400, 0, ()), (700, 0.05, 0)])
@pytest.mark.usefixtures("saves_each_step")
def test_a_run_cut_again_and_again_ends_the_same(tmp_path, method, rows, noise, smooth):
    data, options, steps = waves(rows, noise), {"method": method, "smooth": smooth}, []

    def cut(state):
        steps.append(state.iteration)
        if len(steps) % 9 == 0:
            raise PowerCutError

    result = None
    while result is None:
        try:
            result = lt.recover(*data, **options, callback=cut, checkpoint=tmp_path / "run.npz")
        except PowerCutError:
            assert len(steps) < 1000
    assert_same(result, lt.recover(*data, **options))
    assert 9 < len(steps) < 1.2 * len(result.history) + 5
    again = lt.recover(*data, **options, callback=pytest.fail, checkpoint=tmp_path / "run.npz")
    assert_same(again, result)


@pytest.mark.slow
def test_a_killed_process_resumes(tmp_path):
    path = tmp_path / "run.npz"
    code = f"""
import sys, time
sys.path[:0] = {sys.path!r}
import lintree as lt
from stored_calls import waves
lt.recover(*waves(700, 0.05), checkpoint={str(path)!r}, callback=lambda state: time.sleep(0.2))
"""
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        while not path.exists() and process.poll() is None:
            time.sleep(0.05)
        time.sleep(1.5)
        process.kill()
    steps = []
    resumed = lt.recover(*waves(700, 0.05), checkpoint=path, callback=steps.append)
    assert steps[0].iteration > 1
    assert_same(resumed, lt.recover(*waves(700, 0.05)))


def test_a_new_setting_leaves_a_checkpoint_valid(tmp_path):
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Later(lt.AIRLS):
        novelty: int = 3

    data, path = waves(700, 0.05), tmp_path / "run.npz"
    result = lt.recover(*data, method=lt.AIRLS(), checkpoint=path)
    assert_same(lt.recover(*data, method=Later(), checkpoint=path, callback=pytest.fail), result)
    with pytest.raises(ValueError, match=r"method\.novelty"):
        lt.recover(*data, method=Later(novelty=4), checkpoint=path)


@pytest.mark.usefixtures("saves_each_step")
def test_a_stopped_run_goes_on(tmp_path):
    data, path = waves(400, 0), tmp_path / "run.npz"
    stopped = lt.recover(*data, checkpoint=path, callback=lambda state: state.iteration == 5)
    assert stopped.status is lt.Status.STOPPED
    assert_same(lt.recover(*data, checkpoint=path), lt.recover(*data))


def test_another_problem_or_file_is_refused_and_left_alone(tmp_path):
    (operator, y), path = waves(700, 0.05), tmp_path / "run.npz"
    result = lt.recover(operator, y, max_iter=3, checkpoint=path)
    before, other = path.read_bytes(), lt.Sampling((7,) * 4, operator.indices[::-1])
    for data, options in [
        ((operator, 2 * y), {}),
        ((other, y), {}),
        ((operator, y), {"seed": 1}),
        ((operator, y), {"family": "tt"}),
        ((operator, y), {"method": lt.AIRLS(momentum=0.1)}),
    ]:
        with pytest.raises(ValueError, match="other data or options"):
            lt.recover(*data, max_iter=3, checkpoint=path, **options)
    assert path.read_bytes() == before
    lt.save(result, path)
    with pytest.raises(ValueError, match="holds a lintree model"):
        lt.recover(operator, y, checkpoint=path)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("change", [np.negative, np.conj, lambda z: 1j * z, lambda z: 2 * z])
def test_a_multiple_of_the_operator_is_another_problem(rng, tmp_path, change, real):
    matrix, y = rng.normal(size=(30, 24, 2)) @ [1, 1j], rng.normal(size=(30, 2)) @ [1, 1j]
    options = {"shape": (4, 6), "real": real, "max_iter": 2, "checkpoint": tmp_path / "run.npz"}
    assert_same(lt.recover(matrix, y, **options), lt.recover(matrix, y, **options))
    with pytest.raises(ValueError, match="other data"):
        lt.recover(change(matrix), y, **options)


@pytest.mark.parametrize(
    "prior", [pytest.param(None, marks=pytest.mark.slow), priors.Groups((4, 4))]
)
@pytest.mark.usefixtures("saves_each_step")
def test_a_run_on_an_operator_cut_again_and_again_ends_the_same(tmp_path, prior):
    data, options, steps = blurred(picture(28)), {"shape": (28, 28), "prior": prior}, []

    def cut(state):
        steps.append(state.stage)
        assert state.tensor.shape == (28, 28)
        if len(steps) % (43 if prior is None else 2) == 0:
            raise PowerCutError

    result = None
    while result is None:
        try:
            result = lt.recover(*data, **options, callback=cut, checkpoint=tmp_path / "run")
        except PowerCutError:
            assert len(steps) < 500
    assert_same(result, lt.recover(*data, **options))
    assert {"trial", "refit"} <= set(steps)
    with pytest.raises(ValueError, match=r"other data or options \(.*prior"):
        lt.recover(*data, shape=(28, 28), prior=priors.Smooth(), checkpoint=tmp_path / "run")


@pytest.mark.usefixtures("saves_each_step")
def test_a_save_that_fails_is_said_once_and_tried_again(tmp_path):
    data, path = waves(400, 0), tmp_path / "run.npz"
    expected = lt.recover(*data)
    with full_disk(300) as make_room, pytest.warns(lt.RecoveryWarning) as said:
        result = lt.recover(
            *data, checkpoint=path, callback=lambda state: state.iteration == 5 and make_room()
        )
    assert ["run.npz: File too large" in str(each.message) for each in said] == [True]
    assert_same(result, expected)
    assert_same(lt.recover(*data, checkpoint=path, callback=pytest.fail), expected)
    assert list(tmp_path.iterdir()) == [path]


def test_evaluations_that_cannot_be_saved_are_kept(tmp_path):
    with full_disk(300), pytest.warns(lt.RecoveryWarning, match="was not saved") as said:
        result = lt.approximate(
            lambda at: 1.0 + at.sum(axis=1), (6,) * 3, batch=20, checkpoint=tmp_path / "f.npz"
        )
    assert (len(said), result.status, list(tmp_path.iterdir())) == (1, lt.Status.EXACT, [])


def test_an_error_of_the_function_is_not_raised_over_unsaved_evaluations(tmp_path):
    batches = [np.arange(1.0, 21)]
    with full_disk(300), pytest.warns(lt.RecoveryWarning, match="not saved|IndexError"):
        result = lt.approximate(
            lambda _: batches.pop(), (6,) * 3, batch=20, checkpoint=tmp_path / "f.npz"
        )
    assert (result.status, len(result.evaluations[1])) == (lt.Status.INTERRUPTED, 20)
