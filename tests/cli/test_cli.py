import itertools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import lintree as lt
from lintree.base import archive
from lintree.cli import main

SHOPS, ITEMS, YEARS = list("ABCDEF"), ["007", "tea", "=milk", "rye"], range(2019, 2024)


def sales(shop, item, year):
    return (2 + SHOPS.index(shop)) * (1.5 + ITEMS.index(item)) * (year - 2010)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cells = [cell for k, cell in enumerate(itertools.product(SHOPS, ITEMS, YEARS)) if k % 7 != 3]
    lines = [f"{a};{b};{c};{sales(a, b, c)}".replace(".", ",") for a, b, c in cells]
    (tmp_path / "in.csv").write_text("\n".join(["shop;item;year;sales", *lines]))
    return tmp_path


def run(command):
    return main(command.split())


def test_complete_then_info_predict_and_restart(folder, capsys):
    assert run("complete in.csv -o out.csv --model model.npz --plot run.png --smooth year") == 0
    report = capsys.readouterr().out
    assert all(text in report for text in ("shop: 1, item: 1", "exact", "error estimate"))
    table = pd.read_csv("out.csv", sep=";", decimal=",", dtype={"item": str})
    expected = [sales(*cell) for cell in itertools.product(SHOPS, ITEMS, YEARS)]
    np.testing.assert_allclose(table["sales"], expected)
    assert (folder / "run.png").read_bytes().startswith(b"\x89PNG")

    assert run("info model.npz") == 0
    assert "item [007, tea, =milk, rye]" in capsys.readouterr().out

    (folder / "points.csv").write_text("year,shop,item\n2022,A,007\n")
    assert run("predict model.npz points.csv") == 0
    assert float(capsys.readouterr().out.split(",")[-1]) == pytest.approx(sales("A", "007", 2022))
    (folder / "points.csv").write_text("A,7,2022\n")
    assert run("predict model.npz points.csv") == 2
    assert "line 1: the model has no '7'" in capsys.readouterr().err

    assert run("complete in.csv -o out.npy --start model.npz") == 0
    assert "cannot hold labels" in capsys.readouterr().err
    np.testing.assert_allclose(np.load("out.npy").ravel(), expected)


def test_a_failed_recovery_exits_with_one(rng, capsys):
    np.save("noise.npy", np.where(rng.random((25, 25, 25)) < 0.5, rng.random((25, 25, 25)), np.nan))
    assert run("complete noise.npy --max-iter 30 --model model.npz") == 1
    assert not lt.load("model.npz").success


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("complete in.csv -o ./in.csv", "written over"),
        ("complete in.csv -o link.csv", "written over"),
        ("complete in.csv -o a.npz --model a.npz", "written over"),
        ("complete in.csv -o nowhere/out.csv", "does not exist"),
        ("complete in.csv -o out.mtx", "use .ttx"),
        ("complete in.csv -o out.csv --limit 0.003", "--model saves them"),
        ("complete in.csv --plot run.doc", "must end in"),
        ("complete other.csv", "no file other.csv"),
        ("info in.csv", "not a lintree model"),
    ],
)
def test_refusals_touch_nothing(folder, capsys, command, message):
    (folder / "link.csv").hardlink_to("in.csv")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert run(command) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_failed_write_leaves_the_old_file(folder):
    before = (folder / "in.csv").read_bytes()

    def write():
        with archive.atomic("in.csv") as file:
            file.write(b"half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write()
    assert [path.read_bytes() for path in folder.iterdir()] == [before]


def test_the_demo_as_a_module():
    done = subprocess.run(
        [sys.executable, "-m", "lintree", "demo"], capture_output=True, check=True
    )
    assert float(done.stdout.split(b"true error:")[1].split()[0]) < 1e-7
