"""The old file stays, no part is left, and one sentence names the cause."""

import errno
import gc
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from full_disks import full_disk

import lintree as lt
from lintree.base import archive
from lintree.cli import complete, main
from lintree.data.files import hdf5

DATA = np.outer(np.arange(1.0, 11), np.arange(1.0, 9))
DATA[2, 3] = np.nan
FORMATS = "csv", "tsv.gz", "xlsx", "parquet", "nc", "tns", "mtx", "npy", "npz", "mat"
COMMANDS = [
    *(f"complete in.npy -o out.{kind}" for kind in FORMATS),
    *(f"complete filled.{kind} -o out.{kind}" for kind in ("xlsx", "parquet", "nc")),
    "complete tall.npy -o out.xlsx",
    "complete hdf5.mat -o out.mat",
    "complete in.npy --model out.npz",
    "predict model.npz points.csv -o out.csv",
]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    np.save(folder / "in.npy", DATA)
    np.save(folder / "tall.npy", np.tile(DATA, (8, 1)))
    lt.save(lt.complete(DATA), folder / "model.npz")
    (folder / "points.csv").write_text("1,2\n3,4\n" * 9)
    with (folder / "hdf5.mat").open("wb") as file:
        hdf5.write_variable(file, "x", DATA)
    for kind in "xlsx", "parquet", "nc":
        assert main(["complete", str(folder / "in.npy"), "-o", f"{folder}/filled.{kind}"]) == 0
    return folder


@pytest.fixture(autouse=True)
def folder(inputs, tmp_path, monkeypatch):
    for path in inputs.iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))


def contents():
    # openpyxl removes its temporary files as the process ends.
    return {path: path.read_bytes() for path in Path().rglob("*") if path.stem != "openpyxl"}


@pytest.mark.parametrize("command", [*COMMANDS, "complete in.npy --plot out.pdf"])
def test_every_writer_on_a_full_disk(command, capsys, monkeypatch):
    solve, results = complete.complete, []

    def once(data, **settings):
        results.append(results[0] if results else solve(data, **settings | {"max_iter": 3}))
        return results[0]

    monkeypatch.setattr(complete, "complete", once)
    words = command.split()
    assert main(words) < 2
    size = (output := Path(words[-1])).stat().st_size
    output.write_text("old")
    before, _ = contents(), capsys.readouterr()
    for room in (20, size // 2, size - 30)[2 * ("--plot" in words) :]:
        with full_disk(room):
            status = main(words)
            gc.collect(1)  # a file left open would complain now
        (line,) = capsys.readouterr().err.splitlines()
        assert line.startswith(f"lintree: cannot write {output}: File too large")
        assert (status, contents()) == (2, before)


def test_a_disk_that_fails_only_at_the_end(monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before, result = contents(), lt.load("model.npz")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match=r"^cannot write model\.npz: No space left") as caught:
        lt.save(result, "model.npz")
    assert (caught.value.errno, contents()) == (errno.ENOSPC, before)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_the_command_says_each_fault_in_one_line():
    code = """
import resource, sys
from lintree.cli import main
resource.setrlimit(resource.RLIMIT_FSIZE, (1500, 1500))
sys.argv[1:] = "complete in.npy -o - --format npy --checkpoint run.npz".split()
sys.exit(main())
"""
    with open("/dev/full", "w") as full:
        options = {"stdout": full, "stderr": subprocess.PIPE, "text": True}
        done = subprocess.run([sys.executable, "-c", code], **options, check=False)
    first, second = (line for line in done.stderr.splitlines() if "compiling" not in line)
    assert first.startswith("lintree: The --checkpoint was not saved: cannot write run.npz")
    assert second.startswith("lintree: cannot write standard output: No space left")
    assert done.returncode == 2


@pytest.mark.parametrize("flag", ["-o", "--model", "--checkpoint", "--plot"])
@pytest.mark.parametrize("fault", ["file", "folder"])
def test_what_cannot_be_written_is_refused_before_the_run(flag, fault, monkeypatch, capsys):
    Path("locked").mkdir()
    path = Path("locked", "out.png" if flag == "--plot" else "out.npz")
    if fault == "file":
        path.write_text("old")
        path.chmod(0o444)
    elif (locked := Path("/proc")).is_dir():
        path = locked / path.name  # not even the superuser can create a file there
    else:
        path.parent.chmod(0o555)
    monkeypatch.setattr("lintree.cli.complete.complete", pytest.fail)
    assert main(["complete", "in.npy", flag, str(path)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert str(path) in line
    assert ".part" not in line


def test_the_library_keeps_a_read_only_file():
    Path("model.npz").chmod(0o444)
    before = contents()
    with pytest.raises(PermissionError, match=r"model\.npz is read-only"):
        lt.save(lt.load("model.npz"), "model.npz")
    with pytest.raises(PermissionError, match=r"model\.npz is read-only"):
        lt.approximate(pytest.fail, (4, 4), checkpoint="model.npz")
    assert contents() == before


def test_the_longest_name_can_be_written():
    with archive.atomic(name := "n" * 255) as file:
        file.write(b"new")
    assert Path(name).read_text() == "new"
