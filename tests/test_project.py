"""The promises of the docs: the public names, the order of imports, and code that runs."""

import ast
import graphlib
import re
import runpy
import shlex
import sys
import warnings
from pathlib import Path

import pytest

from lintree import RecoveryWarning
from lintree.cli import main
from lintree.experiments import Record, Verdict

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SOURCES = sorted((ROOT / "lintree").rglob("*.py"))
STANDARD_LIBRARY = {"_asdict", "_replace", "_exit", "_ArgumentGroup", "_SubParsersAction"}
API = runpy.run_path(ROOT / "docs" / "build_api.py")


def test_the_public_surface_is_as_pinned():
    surface = [name + API["signature"](value) for name, value in API["public"]()]
    assert surface == (ROOT / "tests" / "data" / "surface.txt").read_text().splitlines()


def test_the_reference_is_up_to_date():
    assert API["PAGE"].read_text("utf-8") == API["page"](), "run make api"


def imported_by(code, modules):
    """The modules of lintree that code imports, in whatever way and wherever."""
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            yield from ({name, node.module} & modules for name in names)
        elif isinstance(node, ast.Import):
            yield from ({alias.name} & modules for alias in node.names)


def imports():
    parts = {path: path.relative_to(ROOT).with_suffix("").parts for path in SOURCES}
    names = {path: ".".join(own).removesuffix(".__init__") for path, own in parts.items()}
    found = {
        name: imported_by(path.read_text("utf-8"), {*names.values()})
        for path, name in names.items()
    }
    return {name: {max(both, key=len) for both in own if both} for name, own in found.items()}


def test_the_reader_of_imports_sees_every_kind():
    code = "import a.b\ndef f():\n from a import c, x\nif TYPE_CHECKING:\n from a.d import y"
    found = {max(names, key=len) for names in imported_by(code, {"a", "a.b", "a.c", "a.d"})}
    assert found == {"a", "a.b", "a.c", "a.d"}


def test_imports_have_no_circle():
    graph = imports()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph) > 100


def test_imports_follow_the_architecture_page():
    rows = re.findall(r"^\| \d+ \| (.*?) \|", (ROOT / "docs/architecture.md").read_text(), re.M)
    layers = {
        "lintree." + name.strip("/").replace("/", "."): k
        for k, row in enumerate(rows)
        for name in re.findall(r"`(.+?)`", row)
    }
    layers["lintree"] = layers["lintree.__main__"] = len(rows)

    def layer(module):
        while module not in layers:
            module = module.rpartition(".")[0]
            assert module != "lintree"
        return layers[module]

    graph = imports()
    assert set(layers) <= set(graph)
    for module, used in graph.items():
        assert [other for other in used if layer(other) > layer(module)] == [], module


def test_no_module_uses_the_private_names_of_another():
    for path in SOURCES:
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        defined = {getattr(node, "name", None) for node in nodes if not isinstance(node, ast.alias)}
        stored = [node for node in nodes if isinstance(getattr(node, "ctx", None), ast.Store)]
        defined |= {getattr(node, "attr", getattr(node, "id", None)) for node in stored}
        used = {node.name for node in nodes if isinstance(node, ast.alias)} | {
            node.attr
            for node in nodes
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") != "self"
        }
        private = {name for name in used if re.match("_[^_]", name)}
        assert private - defined <= STANDARD_LIBRARY, path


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
        ("inpainting", r"windows: RMSE (\S+)", 25),
        ("marginal_totals", r"totals: exact, error (\S+)", 1e-7),
        ("quantum_state", r"whole chain: (\S+)", 1e-3),
    ],
)
def test_examples(name, pattern, bound, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [name, "6"])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=RecoveryWarning)  # baselines, and real data
        runpy.run_path(ROOT / "examples" / f"{name}.py", run_name="__main__")
    assert float(re.search(pattern, capsys.readouterr().out)[1]) < bound
