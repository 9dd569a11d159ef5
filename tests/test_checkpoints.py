import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import lintree as lt
from lintree import gallery
from lintree.solvers import journal


class PowerCutError(Exception):
    pass


def problem(rows, noise):
    operator = gallery.sampling((7,) * 4, rows)
    y = np.sin(1 + operator.indices.sum(axis=1) / 9)
    return operator, y + noise * np.random.default_rng(0).standard_normal(rows)


def assert_same(result, expected):
    assert np.array_equal(result.tensor.to_dense(), expected.tensor.to_dense())
    assert (result.status, result.error_estimate) == (expected.status, expected.error_estimate)
    assert list(map(repr, result.history)) == list(map(repr, expected.history))


@pytest.mark.parametrize("method", ["irls", "airls"])
@pytest.mark.parametrize(("rows", "noise", "smooth"), [(400, 0, ()), (700, 0.05, 0)])
def test_a_run_cut_again_and_again_ends_the_same(
    tmp_path, monkeypatch, method, rows, noise, smooth
):
    monkeypatch.setattr(journal, "_LEAST_SECONDS", 0)
    monkeypatch.setattr(journal, "_SHARE", np.inf)
    data, options, steps = problem(rows, noise), {"method": method, "smooth": smooth}, []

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


def test_a_killed_process_resumes(tmp_path):
    path = tmp_path / "run.npz"
    code = f"""
import sys, time
sys.path[:0] = {sys.path!r}
import lintree as lt
from test_checkpoints import problem
lt.recover(*problem(700, 0.05), checkpoint={str(path)!r}, callback=lambda state: time.sleep(0.2))
"""
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        while not path.exists() and process.poll() is None:
            time.sleep(0.05)
        time.sleep(1.5)
        process.kill()
    steps = []
    resumed = lt.recover(*problem(700, 0.05), checkpoint=path, callback=steps.append)
    assert steps[0].iteration > 1
    assert_same(resumed, lt.recover(*problem(700, 0.05)))


@pytest.mark.parametrize(
    ("version", "method", "state", "estimate"),
    [
        (1, "airls", "cut", 0.0719385),
        (1, "irls", "cut", 0.0733608),
        (1, "airls", "done", 0.0719385),
        (2, "airls", "cut", 0.0719385),
    ],
)
def test_stored_files_resume(tmp_path, version, method, state, estimate):
    stored = Path(__file__).with_name("data") / f"checkpoint-version-{version}-{method}-{state}.npz"
    options, steps = {"method": method, "checkpoint": shutil.copy(stored, tmp_path)}, []
    result = lt.recover(*problem(700, 0.05), **options, callback=steps.append)
    assert [step.iteration for step in steps[:1]] == ([9] if state == "cut" else [])
    assert_same(lt.recover(*problem(700, 0.05), **options, callback=pytest.fail), result)
    assert result.error_estimate == pytest.approx(estimate, rel=1e-4)


def test_another_problem_or_file_is_refused_and_left_alone(tmp_path):
    (operator, y), path = problem(700, 0.05), tmp_path / "run.npz"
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
