import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from references import matricize

import lintree as lt
from lintree import experiments, gallery, plot
from lintree.api.options import Options
from lintree.cli import main
from lintree.experiments import Verdict, runner
from lintree.experiments.catalogue import EXPERIMENTS
from lintree.experiments.figures import merge_buttons

QUICK = {"cases": ["210 rank-1"], "methods": ["ALS"]}


def test_the_quotient_is_the_limit_of_the_determinants():
    first, second = (gallery.random_tensor((3,) * 4, 2, seed=seed) for seed in (0, 1))

    def determinant(tensor):
        matrices = [matricize(tensor.to_dense(), modes) for modes in tensor.tree.family]
        return sum(np.linalg.slogdet(m @ m.T + 1e-6 * np.eye(len(m)))[1] for m in matrices) / 2

    expected = math.exp(determinant(first) - determinant(second))
    assert experiments.quotient(first, second, "ht") == pytest.approx(expected, rel=1e-3)
    assert experiments.quotient(first + second, second, "ht") == math.inf
    assert experiments.quotient(first, first + second, "all") == 0


@pytest.mark.parametrize(
    ("figures", "verdict"),
    [
        ((2e-6, 1, 0), Verdict.STRONG_FAILURE),
        ((0, math.inf, 0), Verdict.STRONG_FAILURE),
        ((0, 1.005, 1), Verdict.WEAK_FAILURE),
        ((0, 0.98, 1), Verdict.IMPROVEMENT),
        ((0, 0.99, 2e-4), Verdict.SUCCESS),
        ((1e-6, 1.004, 1e-4), Verdict.RECOVERY),
    ],
)
def test_verdicts(figures, verdict):
    assert experiments.judge(*figures) is verdict


def test_a_failure_is_rerun_with_a_slower_decline():
    options = {"cases": ["HT, 138 Gaussian"], "methods": ["IRLS"], "decline": 2.0}
    [hasty], [patient] = (experiments.run("families", 1, reruns=k, **options) for k in (0, 4))
    assert hasty.verdict is Verdict.STRONG_FAILURE
    assert patient.verdict is Verdict.RECOVERY
    assert patient.reruns > 0


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_every_method_runs_on_its_experiment(name, monkeypatch):
    monkeypatch.setattr(
        experiments.trials, "Options", lambda **options: Options(**options | {"max_iter": 1})
    )
    records = experiments.run(name, 1, cases=[EXPERIMENTS[name].cases[0].name], reruns=0)
    assert {record.trial.method for record in records} == set(EXPERIMENTS[name].methods)
    assert all(record.verdict.failed and record.error > 0.01 for record in records)


def test_resuming_loses_and_repeats_nothing(tmp_path, monkeypatch):
    path, ran, run_trial = tmp_path / "records.jsonl", [], runner.run_trial
    whole = experiments.run("tucker", 4, path=path, **QUICK)
    lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join(lines[:2]) + lines[2][:40])
    monkeypatch.setattr(
        runner, "run_trial", lambda trial: ran.append(trial.index) or run_trial(trial)
    )
    with ThreadPoolExecutor(2) as executor:
        resumed = experiments.run("tucker", 4, path=path, executor=executor, **QUICK)
    assert sorted(ran) == [2, 3]
    assert len(path.read_bytes().splitlines()) == 4
    assert [(r.trial, r.error) for r in resumed] == [(r.trial, r.error) for r in whole]


def test_another_file_is_left_alone(tmp_path):
    (path := tmp_path / "notes.txt").write_text("my notes")
    with pytest.raises(ValueError, match="not a file of records"):
        experiments.run("tucker", 1, path=path, **QUICK)
    assert path.read_text() == "my notes"


@pytest.mark.slow
def test_the_command_on_two_processes(tmp_path):
    command = ["experiment", "tucker", "--trials", "2", "--case", "210 rank-1", "--method", "ALS"]
    assert main([*command, "--workers", "2", "-o", str(tmp_path)]) == 0
    assert "| Tucker, 210 rank-1 | ALS    | 2 " in (tmp_path / "tucker.md").read_text()
    assert len(list(tmp_path.glob("*.png"))) == 2


def test_buttons_merge_recursively_by_their_centre_of_mass():
    centres, counts = merge_buttons([[0, 0], [1, 0], [2.8, 0], [9, 9]], radius=0.99)
    assert counts.tolist() == [3, 1]
    np.testing.assert_allclose(centres, [[3.8 / 3, 0], [9, 9]])


def test_plots_show_the_run():
    operator = gallery.sampling((6,) * 5, 900)
    result = lt.recover(operator, np.sin(operator.indices.sum(axis=1) / 9), method="airls")
    errors, values, tree = plot.summary(result).axes
    held_out = [step.validation_error for step in result.history if step.stage == "validate"]
    assert list(errors.lines[1].get_ydata()) == held_out
    assert list(values.lines[0].get_xdata()) == [s.gamma for s in result.history[: len(held_out)]]
    assert [text.get_text() for text in tree.texts] == list("2" * 7 + "01234")


def test_a_trial_may_begin_at_a_later_rung():
    options = {"cases": ["HT, 138 Gaussian"], "methods": ["IRLS"]}
    [late] = experiments.run("families", 1, decline=16.0, rung=4, reruns=4, **options)
    [plain] = experiments.run("families", 1, decline=16.0 ** (1 / 16), reruns=0, **options)
    assert (late.reruns, late.error) == (4, plain.error)
    with pytest.raises(ValueError, match="raise reruns"):
        experiments.run("tucker", 1, rung=1)


@pytest.mark.parametrize("method", [lt.IRLS, lt.AIRLS])
@pytest.mark.parametrize("validation", [0, 0.2])
def test_a_printed_run_does_not_give_up_early(method, validation):
    operator, y = gallery.sampling((4,) * 3, 40), np.random.default_rng(0).normal(size=40)
    with warnings.catch_warnings(action="ignore", category=lt.RecoveryWarning):
        result = lt.recover(operator, y, method=method.as_printed(), validation=validation)
    exact = validation == 0 and result.history[-1].residual < 1e-10
    steps = [step for step in result.history if (step.stage == "validate") == (validation > 0)]
    assert exact or len(steps) > 100 or steps[-1].gamma < 1e-29


@pytest.mark.parametrize(("method", "power"), [(lt.AIRLS.as_printed, 1), (lt.AIRLS, 2)])
def test_the_printed_bound_follows_the_held_out_error_and_not_its_square(method, power):
    operator = gallery.sampling((6,) * 4, 700)
    y = np.prod(operator.indices + 5.0, axis=1)
    settings = method(bounds=(0, 1e-3), decline=1.0, start="auto")
    result = lt.recover(operator, y, method=settings, rank=1, validation=0.1, max_iter=8)
    errors, gammas = np.log([(s.validation_error, s.gamma) for s in result.history[:4]]).T
    assert (gammas[3] - gammas[2]) / (errors[2] - errors[1]) == pytest.approx(power)
