"""A call leaves the process as it found it: its warnings and its threads."""

import re
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import lintree as lt
from lintree.compiled.threads import over_rows


def test_no_code_touches_the_warning_filters():
    touch = re.compile("catch_warnings|simplefilter|filterwarnings|resetwarnings")
    sources = Path(lt.__file__).parent.rglob("*.py")
    assert [path for path in sources if touch.search(path.read_text("utf-8"))] == []


def test_every_cluster_of_the_project_stays_on_this_machine():
    root, starts = Path(__file__).parents[2], re.compile(r"LocalCluster[(]|Client[(]n_")
    pages = [root / "README.md", *root.glob("docs/*.md")]
    for path in *pages, *root.glob("[!.]*/*.py"), *root.glob("tests/*/*.py"):
        lines = path.read_text("utf-8").splitlines()
        for number in (k for k, line in enumerate(lines) if starts.search(line)):
            assert '"host": "127.0.0.1"' in "".join(lines[number - 4 : number + 1]), path


def parts(loop=lambda start, stop: (start, stop)):
    with threadpool_limits(2):
        return over_rows(loop, 1000, 10**6)


def test_the_parts_run_at_once_and_pass_their_errors_on():
    barrier = threading.Barrier(2, timeout=60)
    assert sorted(parts(lambda start, stop: barrier.wait())) == [0, 1]
    with pytest.raises(ZeroDivisionError):
        parts(lambda start, stop: (barrier.wait(), 1 / (1000 - stop)))


def test_the_parts_are_the_same_if_no_thread_may_start(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert parts() == [(0, 500), (500, 1000)]


def test_a_first_call_may_outlive_the_main_thread_and_leaves_no_thread():
    code = """
import threading
import numpy as np, pandas, threadpoolctl
import lintree as lt

def work():
    threading.main_thread().join()
    before, at = threading.enumerate(), np.random.default_rng(0).integers(0, 10, (60_000, 6))
    operator, y = lt.Sampling((10,) * 6, at), np.sin(at.sum(1) / 10)
    with threadpoolctl.threadpool_limits(2):
        result = lt.recover(operator, y, max_iter=2, method="airls", progress=True)
    print(result.status.name, threading.enumerate() == before)

threading.Thread(target=work).start()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.stdout.split() == ["MAX_ITER", "True"], done.stderr


def test_the_imputer_keeps_the_runs_warnings_to_itself(rng):
    from lintree.sklearn import TreeImputer

    noise = np.where(rng.random((20, 3)) < 0.1, np.nan, rng.normal(size=(20, 3)))
    assert np.isfinite(TreeImputer().fit_transform(noise)).all()
