"""Read-only folders, limits on memory, stale caches, and systems without a known BLAS."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lintree as lt
from lintree.base import memory

CONTRACT = """
import numpy as np
from lintree.compiled import products
print(products.contract([np.full((1, 1), 3.0)], np.ones((1, 1))).item())
"""


def python(code, folder=None, **variables):
    own = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    options = {"cwd": folder, "env": own | variables, "capture_output": True, "text": True}
    done = subprocess.run([sys.executable, "-c", code], **options, check=False)
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture
def kernels(tmp_path):
    """The compiled loops of a fresh copy of the package in `tmp_path`."""
    ignored = shutil.ignore_patterns("__pycache__")
    return (
        shutil.copytree(Path(lt.__file__).parent, tmp_path / "lintree", ignore=ignored) / "compiled"
    )


@pytest.mark.slow
def test_it_runs_where_no_cache_can_be_written(tmp_path, kernels):
    # A file in the place of each folder stops the superuser too.
    (blocked := kernels / "__pycache__").touch()
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"), str(blocked))
    done = python(CONTRACT, tmp_path, **homes)
    assert float(done.stdout) == 3
    assert "NUMBA_CACHE_DIR" in done.stderr


@pytest.mark.slow
def test_an_edit_to_a_kernel_reaches_its_callers(tmp_path, kernels):
    assert "compiling" in python(CONTRACT, tmp_path).stderr
    assert "compiling" not in python(CONTRACT, tmp_path).stderr
    source = (kernels / "blocks.py").read_text()
    (kernels / "blocks.py").write_text(
        source.replace("] = entries[column]\n", "] = -entries[column]\n")
    )
    assert float(python(CONTRACT, tmp_path).stdout) == -3


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/jobs/7", "jobs/memory.max"),
        ("0::/", "memory.max"),
        ("5:cpu:/\n4:memory:/jobs/7", "memory/jobs/7/memory.limit_in_bytes"),
        ("4:memory:/not/mounted", "memory/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_a_control_group_counts(tmp_path, monkeypatch, membership, file):
    (tmp_path / "cgroup").write_text(membership)
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text(f"{2**26}\n")
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    with pytest.raises(MemoryError, match=r"only 0\.0625 GiB; use method='airls'"):
        lt.recover(
            lt.Sampling((100,) * 3, np.arange(100)[:, None] + [0] * 3), np.ones(100), method="irls"
        )


@pytest.mark.skipif(sys.platform != "linux", reason="needs limits on the address space")
def test_the_limit_on_the_address_space_counts():
    code = """
import resource
from lintree.base import memory
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**28, resource.getrlimit(resource.RLIMIT_AS)[1]))
print(memory.fits(2**24), memory.fits(2**25 + 2**20))
"""
    assert python(code).stdout.split() == ["True", "False"]


def test_an_unforeseen_lack_of_memory_is_explained():
    def fail(state):
        raise MemoryError

    with pytest.raises(MemoryError, match=r"ran out of memory; set max_rank"):
        lt.complete(np.eye(3), callback=fail)


def test_omp_num_threads_counts_without_a_known_blas():
    code = """
import threadpoolctl
select = threadpoolctl.ThreadpoolController.select
threadpoolctl.ThreadpoolController.select = lambda self, **_: select(self, prefix=[])
from lintree.compiled import threads
from types import SimpleNamespace
for setting in "1", "3,1", "", "0", "9":
    threads.os = SimpleNamespace(environ={"OMP_NUM_THREADS": setting}, cpu_count=lambda: 4)
    with threads.borrowed_cores() as count:
        print(count)
"""
    assert python(code).stdout.split() == ["1", "3", "4", "4", "4"]


@pytest.mark.slow
def test_nothing_that_windows_imports_needs_resource():
    code = """
import importlib, pkgutil, sys
import dask.array, distributed, sklearn.ensemble
sys.modules["resource"] = None
for name in "lintree", "asv_benchmarks":
    for module in pkgutil.walk_packages(importlib.import_module(name).__path__, name + "."):
        importlib.import_module(module.name)
print(sys.modules["lintree.base.memory"].fits(2**20))
"""
    assert python(code, Path(__file__).parents[2]).stdout.split() == ["True"]


def test_a_full_disk_or_a_damaged_file_in_the_cache_only_costs_time(tmp_path):
    pytest.importorskip("resource")
    code = f"""
import pathlib, sys
sys.path[:0] = {sys.path!r}
from full_disks import full_disk
from lintree.compiled.jit import jit
from loops import double

def hits():
    double.__qualname__ = "double"
    assert (compiled := jit(double))(2) == 4
    return compiled.stats.cache_hits.total()

for room in 0, 2000:  # for nothing, and for the index alone
    with full_disk(room):
        print(hits(), hits())
print(hits(), hits())
for pattern, content in ("*.nbi", b""), ("*.nbc", b""), ("*.nbi", b"rubbish"):
    next(pathlib.Path().rglob(pattern)).write_bytes(content)
    print(hits(), hits())
"""
    (tmp_path / "loops.py").write_text("def double(x):\n    return 2 * x\n")
    assert python(code, tmp_path).stdout.splitlines() == ["0 0"] * 2 + ["0 1"] * 4
