"""The code of the manual and of the examples runs, and prints what they say."""

import re
import runpy
import shlex
import warnings
from pathlib import Path

import pytest

from lintree import RecoveryWarning
from lintree.cli import main
from lintree.experiments import Record, Verdict

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\S*)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)
NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")


def alike(shown, printed):
    """The same words; numbers within a factor of three, or both negligible."""
    one, other = (NUMBER.split(text) for text in (shown, printed))
    words = [["".join(part.split()) for part in own[::2]] for own in (one, other)]
    numbers = zip(map(float, one[1::2]), map(float, other[1::2]), strict=False)
    return words[0] == words[1] and all(abs(a - b) <= abs(a + b) / 2 + 1e-7 for a, b in numbers)


def test_outputs_are_compared():
    assert alike("error 1e-12, [ 10.7]", "error 3e-10, [11.2]\n")
    assert not alike("error 1e-12", "error 1e-03")
    assert not alike("Status.EXACT", "Status.FAILED")


def run_command(words, monkeypatch):
    if words[:2] == ["lintree", "experiment"]:
        with monkeypatch.context() as patch:
            # The trials take hours; the flags, the plan and the table do run.
            patch.setattr("lintree.experiments.runner.run_trial", made_up)
            patch.setattr("lintree.cli.experiment._figures", lambda *_: None)
            assert main([*words[1:], "--workers", "1", "--trials", "1"]) == 0
    elif words[:1] == ["lintree"]:
        assert main(words[1:]) == 0
    elif words[:1] == ["make"]:
        assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text()


def made_up(trial):
    return Record(trial, Verdict.RECOVERY, 0, 1.0, 0.0, 0.0, 0.0)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages_link_to_files_and_their_code_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()
    for language, code, shown in BLOCK.findall(text):
        assert language in ("python", "sh", "text", "{toctree}")
        if language == "python":
            exec(code, names)
        for line in code.splitlines() if language == "sh" else []:
            run_command(shlex.split(line), monkeypatch)
        printed = capsys.readouterr().out
        assert alike(shown, printed) or (language == "sh" and not shown), printed


@pytest.mark.parametrize(
    ("name", "pattern", "bound"),
    [
        ("surrogate", r"other points: (\S+)", 1e-7),
        ("real_data", r"hidden values: (\S+)", 0.05),
        ("inpainting", r"by default: RMSE (\S+)", 18),
        ("marginal_totals", r"totals: exact, error (\S+)", 1e-7),
        ("fourier", r"all pixels: (\S+)", 1e-7),
        ("quantum_state", r"whole chain: (\S+)", 1e-3),
    ],
)
def test_examples(name, pattern, bound, monkeypatch, capsys):
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=RecoveryWarning)  # baselines, and real data
        runpy.run_path(ROOT / "examples" / f"{name}.py", run_name="__main__")
    assert float(re.search(pattern, capsys.readouterr().out)[1]) < bound
