"""The code of the manual runs, and prints what it says."""

import re
import shlex
from decimal import Decimal
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from lintree.cli import main
from lintree.experiments import Record, Verdict

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\S*)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)
NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")


def alike(shown, printed):
    """The same words and integers, and decimals to within their last digit.

    A whole float from 10.0 on counts as rounded to units, and a smaller one must be equal.
    ... stands for the rest of a line.
    """
    lines = [text.strip().splitlines() for text in (shown, printed)]
    return len(lines[0]) == len(lines[1]) and all(map(alike_in_a_line, *lines))


def alike_in_a_line(shown, printed):
    one, other = (NUMBER.split(text) for text in (shown.removesuffix("..."), printed))
    words = [["".join(part.split()) for part in own[::2]] for own in (one, other)]
    if shown.endswith("..."):
        last = words[0][-1]
        words[1] = [*words[1][: len(words[0]) - 1], words[1][len(words[0]) - 1][: len(last)]]
    units = map(last_digit, one[1::2])
    numbers = zip(map(float, one[1::2]), map(float, other[1::2]), units, strict=False)
    return words[0] == words[1] and all(abs(a - b) <= 1.001 * unit for a, b, unit in numbers)


def last_digit(number):
    if "." not in number:
        return 0
    whole = float(number).is_integer()
    return float(abs(float(number)) >= 10) if whole else 10.0 ** Decimal(number).as_tuple().exponent


def test_outputs_are_compared():
    assert alike("error 0.12, [ 10.7]\n3 steps of ...", "error 0.13, [10.7]\n3 steps of 7 ms\n")
    assert not alike("error 0.12", "error 0.14")
    assert alike("from 45.0", "from 46.0")
    assert not alike("from 3.0", "from 2.0")
    assert not alike("12 steps ...", "13 steps of irls")
    assert not alike("Status.EXACT", "Status.FAILED")


def run_command(words, monkeypatch):
    if words[:2] == ["lintree", "experiment"]:
        with monkeypatch.context() as patch:
            # The trials take hours; the flags, the plan and the table do run.
            patch.setattr("lintree.experiments.runner.run_trial", made_up)
            for plot in "sensitivity_plot", "button_plot":
                patch.setattr(f"lintree.experiments.{plot}", lambda _: Figure((1, 1)))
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
