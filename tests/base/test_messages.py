import argparse
import ast
import copy
import dataclasses
import io
import json
import pickle
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import lintree as lt
from lintree.base import memory
from lintree.base.messages import either, from_parts, joined, message_of, option, parts_of, replaced
from lintree.cli import main
from lintree.cli.commands import parser_of_all
from lintree.cli.flags import FLAGS, in_flags

SOURCES = sorted((Path(__file__).parents[2] / "lintree").rglob("*.py"))
NODES = [node for path in SOURCES for node in ast.walk(ast.parse(path.read_text("utf-8")))]
ADVICE = "set " + option("max_rank") + either(" or rank") + ", or " + option("layout", "wide")
DATES = "day,a,b\n01/02/2024,1,2\n02/01/2024,2,\n04/09/2024,3,6\n"


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cells = [(i, j) for i in range(1, 7) for j in range(1, 6) if (i + j) % 5]
    lines = [f"r{i},c{j},{i * j}" for i, j in cells]
    Path("in.csv").write_text("\n".join(["max_rank,start,sales", *lines]))


def said(capsys, *arguments):
    main(arguments)
    return "".join(capsys.readouterr())


@pytest.mark.parametrize(
    "passed_on",
    [
        lambda message: "" + message + "",
        lambda message: message * True + message * False,
        lambda message: joined("", ["", message]),
        lambda message: replaced(replaced(message, "set", "put"), "put", "set"),
        lambda message: message_of(pickle.loads(pickle.dumps(MemoryError(message)))),
        lambda message: pickle.loads(pickle.dumps(message, protocol=0)),
        lambda message: from_parts(json.loads(json.dumps(parts_of(message)))),
        lambda message: either(message, message),
        copy.deepcopy,
    ],
)
def test_both_texts_survive(passed_on):
    assert passed_on(ADVICE) == "set max_rank or rank, or layout='wide'"
    assert in_flags(passed_on(ADVICE)) == "set --max-rank, or --layout wide"


def test_plain_text_stays_plain():
    assert type(joined(" ", ["max_rank", "drop it"])) is type(str(ADVICE)) is str
    assert in_flags("start max_rank drop it") == "start max_rank drop it"
    assert in_flags(option("client") + " " + option("seed")) == "client --seed"
    assert message_of(error := OSError(2, "gone")) == str(error)


def test_a_lack_of_memory_keeps_its_remedy():
    with pytest.raises(MemoryError) as foreseen:
        memory.require(10**30, "this", ADVICE)
    with pytest.raises(MemoryError) as unforeseen, memory.explained("this", ADVICE):
        raise MemoryError
    for caught in foreseen, unforeseen:
        assert in_flags(message_of(caught.value)).endswith("; set --max-rank, or --layout wide")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--max-rank 0", "lintree: --max-rank must be at least 1"),
        ("--max-iter 0", "lintree: --max-iter must be at least 1"),
        ("--seed -1", "lintree: --seed must be at least 0"),
        ("--range 2:1", "lintree: --range is (2.0, 1.0)"),
        ("--units size", "lintree: --units gives the name 'size'"),
        ("--smooth start --smooth start", "lintree: --smooth is [1, 1]"),
        ("--value sales --drop sales", "lintree: in.csv: --value gives the name 'sales'"),
    ],
)
def test_errors_name_flags(capsys, flags, words):
    assert words in said(capsys, "complete", "in.csv", *flags.split())


def test_notes_and_errors_on_standard_input_name_flags(capsys, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(DATES.encode())))
    report = said(capsys, "complete", "-", "--smooth", "day")
    assert report.count("say which with --dates day-first or --dates month-first") == 2
    np.save(array := io.BytesIO(), [[1, np.inf], [2, np.nan]])
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(array.getvalue())))
    assert "; leave that empty if" in said(capsys, "complete", "-", "--format", "npy")


def test_labels_and_files_that_look_like_options_stay(capsys):
    report = said(capsys, "complete", "in.csv", "--smooth", "max_rank", "--max-iter", "1")
    assert "--smooth follows this order: max_rank [r1, " in report
    assert "they first appear: max_rank [r1, " in report
    assert "--max-rank" not in report
    Path("start max_iter .csv").write_text("a,b\n")
    assert "lintree: start max_iter .csv has" in said(capsys, "complete", "start max_iter .csv")


def test_a_saved_message_serves_both_readers(capsys, rng):
    np.save("noise.npy", np.where(rng.random((9, 9, 9)) < 0.5, rng.random((9, 9, 9)), np.nan))
    Path("points.csv").write_text("0,0,0\n")
    flags = "--max-iter ended the run; raise it, or pass this run's --model as --start."
    names = "max_iter ended the run; raise it, or pass this result as start."
    assert flags in said(capsys, "complete", "noise.npy", "--max-iter", "1", "--model", "new.npz")
    assert flags in said(capsys, "predict", "new.npz", "points.csv")
    assert flags in said(capsys, "info", "new.npz")
    result = lt.load("new.npz")
    assert result.message.startswith(names)
    lt.save(dataclasses.replace(result, message=names), "plain.npz")
    assert names in said(capsys, "info", "plain.npz")


def actions(parser):
    """Each flag of any command, with its action."""
    for action in parser._actions:
        yield from ((flag, action) for flag in action.option_strings)
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from actions(command)


def test_each_flag_that_a_message_can_name_exists():
    flags = dict(actions(parser_of_all()))
    texts = [node.value for node in NODES if isinstance(getattr(node, "value", None), str)]
    written = {flag for text in texts for flag in re.findall(r"(?<![\w-])--[a-z][a-z-]*", text)}
    assert {*FLAGS.values()} <= written <= {*flags}


def test_each_option_that_a_message_names_has_a_flag_that_takes_its_value():
    calls = [node for node in NODES if getattr(getattr(node, "func", None), "id", "") == "option"]
    named = [[a.value for a in c.args] for c in calls if isinstance(c.args[0], ast.Constant)]
    assert {name for name, *_ in named} == {*FLAGS}
    for name, *values in named:
        choices = [a.choices or () for flag, a in actions(parser_of_all()) if flag == FLAGS[name]]
        assert {*values} <= {choice for listed in choices for choice in listed}


def test_warnings_point_at_the_callers_line(rng):
    matrix = rng.normal(size=(40, 64))
    doubled = LinearOperator(
        matrix.shape, matrix.__matmul__, (2 * matrix.T).__matmul__, dtype=float
    )
    gappy = np.outer(np.arange(1.0, 9), [1, 2, np.nan, 4])
    for call in (
        lambda: lt.recover(doubled, matrix.sum(axis=1), shape=(8, 8), max_iter=3),
        lambda: lt.complete(gappy, smooth=False),
        lambda: lt.approximate(lambda at: np.zeros(len(at)), (9,) * 4, budget=60),
    ):
        with pytest.warns(lt.RecoveryWarning) as said:
            call()
        assert {warning.filename for warning in said} == {__file__}
