"""The promises of the docs: the public names, the order of imports, and code that runs."""

import ast
import re
import runpy
import shlex
import sys
import warnings
from pathlib import Path

import pytest

from lintree.cli import main
from lintree.experiments import Record, Verdict

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
API = runpy.run_path(ROOT / "docs" / "build_api.py")


def test_the_public_surface_is_as_pinned():
    surface = [name + API["signature"](value) for name, value in API["public"]()]
    assert surface == (ROOT / "tests" / "data" / "surface.txt").read_text().splitlines()


def test_the_reference_is_up_to_date():
    assert API["PAGE"].read_text("utf-8") == API["page"](), "run make api"


def test_imports_follow_the_architecture_page():
    rows = re.findall(r"^\| \d \| (.*?) \|", (ROOT / "docs/architecture.md").read_text(), re.M)
    layer = {name: k for k, row in enumerate(rows) for name in re.findall(r"`(\w+)", row)}
    files = [
        path
        for path in (ROOT / "lintree").rglob("*.py")
        if path.parent != ROOT / "lintree" or path.stem[0] != "_"
    ]
    assert {path.relative_to(ROOT).with_suffix("").parts[1] for path in files} == set(layer)
    for path in files:
        own = layer[path.relative_to(ROOT).with_suffix("").parts[1]]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("lintree"):
                for alias in node.names:
                    assert layer[f"{node.module}.{alias.name}".split(".")[1]] <= own, path


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages_link_to_files_and_their_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.M | re.S):
        assert language in ("python", "sh", "text")
        if language == "python":
            exec(code, names)
        for words in map(shlex.split, code.splitlines() if language == "sh" else []):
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


@pytest.mark.parametrize(
    ("name", "pattern", "bound"),
    [
        ("surrogate", r"other points: (\S+)", 1e-8),
        ("real_data", r"hidden values: (\S+)", 0.05),
        ("inpainting", r"smooth: RMSE (\S+)", 25),
        ("marginal_totals", r"totals: exact, error (\S+)", 1e-7),
        ("quantum_state", r"whole chain: (\S+)", 1e-3),
    ],
)
def test_examples(name, pattern, bound, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [name, "6"])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No low-rank tensor")  # the examples' baselines
        runpy.run_path(ROOT / "examples" / f"{name}.py", run_name="__main__")
    assert float(re.search(pattern, capsys.readouterr().out)[1]) < bound
