"""Tables, dates and grids in files, through the command."""

import argparse
import functools
import io
import subprocess
import sys

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from reading import as_array, read
from shops import GAPPY, LONG, WIDE

import lintree as lt
from lintree.cli import complete, main
from lintree.cli.commands import parser_of_all
from lintree.data import dates
from lintree.data.files import hdf5

TEXT = GAPPY.to_csv()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run(command):
    return main(command.split())


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", TEXT.encode("utf-16")),
        ("a.csv", "Rain,,,,\n\n" + TEXT),
        ("a.csv", GAPPY.to_csv(sep=";", decimal=",", date_format="%d.%m.%y")),
        ("a.csv", GAPPY.to_csv(header=False)),
        ("a.csv", GAPPY.to_csv(index=False)),
        ("a.csv", GAPPY.to_csv(index=False, header=False, na_rep="NaN")),
        ("a.csv", GAPPY.reset_index(drop=True).to_csv(na_rep="NA")),
        ("a.csv", GAPPY.reset_index(drop=True).set_axis(range(4), axis=1).to_csv()),
        (
            "a.csv",
            GAPPY.set_axis(range(2020, 2024), axis=1).set_axis(list("abcdefghijklmn")).to_csv(),
        ),
        ("a.csv", GAPPY.set_axis(range(2000, 2014)).rename_axis("year").to_csv()),
        ("a.csv", GAPPY.to_csv(float_format="%.1f €")),
        ("a.csv", GAPPY.to_csv(float_format="$%.1f")),
        ("a.tsv", GAPPY.to_csv(sep="\t", float_format="%g%%")),
        ("a.txt", GAPPY.to_string(header=False, index=False)),
        ("a.txt", GAPPY.to_csv(sep=" ", na_rep="NA", index_label=False)),
    ],
)
def test_wide_tables_as_people_save_them(tmp_path, name, content):
    assert_allclose(as_array(read(tmp_path, content, name)), GAPPY)


def test_a_typo_or_a_doubtful_point_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"line 4: the value .3b\.0. in the column .S."):
        read(tmp_path, TEXT.replace("36.0", "3b.0", 1))
    with pytest.raises(ValueError, match="--decimal"):
        read(tmp_path, "a\tb\tv\nx\tp\t960\nx\tq\t1.040\n", "a.tsv")


MONTHS = pd.date_range("2023-07-15", periods=12, freq=pd.DateOffset(months=1))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d",
        "%d.%m.%Y",
        "%m/%d/%Y",
        "%d/%m/%y",
        "%Y%m%d",
        "%d-%b-%y",
        "%B %d, %Y",
        "%a %d %b %Y",
        "%Y/%m/%d %I:%M %p",
        "%Y-%m-%dT%H:%M:%S+02:00",
        "%G-W%V-%u",
        "%b %Y",
        "%b-%y",
        "%m.%Y",
        "%Y-%m",
        "%G-W%V",
    ],
)
def test_dates_are_ordered_and_spaced_by_the_calendar_and_kept_as_typed(tmp_path, rng, spelling):
    kept = MONTHS.delete([3, 4])
    rows = [f'{shop},"{day:{spelling}}",{k}\n' for shop in "pq" for k, day in enumerate(kept)]
    data = read(tmp_path, "shop,day,v\n" + "".join(rng.permutation(rows))).observations
    assert data.naming.labels[1].tolist() == list(kept.strftime(spelling))
    assert_allclose(
        np.diff(data.naming.places[1]) / 86400, np.diff(kept).astype("m8[D]").astype(int), atol=6
    )


def test_quarters_clocks_and_what_is_no_date():
    assert_allclose(np.diff(dates.seconds(["Q4 2023", "2024Q1", "2024-Q3"])) / 86400, [92, 182])
    assert_allclose(dates.seconds(["8:30", "1:00 pm"]) - dates.seconds(["0:00"]), [30600, 46800])
    for labels in ["1.5", "2.5"], ["2020", "2021"], ["May", "Ann"], ["13/13/2020"], ["1-2", "3-4"]:
        assert dates.seconds(labels) is None


def test_doubtful_dates_need_a_flag_where_it_matters(folder, capsys):
    days = ["01/02/2024", "02/01/2024", "03/01/2024", "01/04/2024"]
    rows = [f"{shop},{day},{k + 1}" for shop in "pq" for k, day in enumerate(days)]
    (folder / "in.csv").write_text("\n".join(["shop,day,v", *rows]))
    assert run("complete in.csv --smooth DAY") == 2
    assert "--dates day-first" in capsys.readouterr().err
    assert run("complete in.csv --smooth day --dates month-first") == 0
    assert "01/02/2024, 01/04/2024, 02/01/2024" in capsys.readouterr().err
    assert run("complete in.csv") == 0
    assert "were not saved" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda f: f[f.day != WIDE.index[5]], "hole between 2024-01-14 and 2024-01-16"),
        (lambda f: f.replace({"shop": {"W": "n"}}), "both 'N' and 'n'"),
        (lambda f: f.replace({"shop": {"W": "Total"}}), "'Total'"),
    ],
)
def test_odd_labels_are_noted(tmp_path, change, words):
    assert words in read(tmp_path, change(LONG).to_csv(index=False)).observations.notes[0]


def test_a_row_of_totals_under_dates_is_named(tmp_path):
    notes = read(tmp_path, TEXT + "Mean,1,2,3,4\n").observations.notes
    assert "'Mean' is none" in notes[0]


def test_the_values_may_come_first(tmp_path):
    text = LONG[["units", "item", "day", "shop"]].to_csv(index=False)
    assert read(tmp_path, text).observations.shape == (2, 14, 4)


def test_one_time_in_two_spellings_is_one_slice(tmp_path):
    text = LONG.to_csv(index=False).replace("2024-01-12", "2024-01-12 00:00", 3)
    assert read(tmp_path, text).observations.shape == (2, 14, 4)


FORMATS = {
    "csv": (pd.DataFrame.to_csv, lambda path: pd.read_csv(path, parse_dates=["day"])),
    "xlsx": (pd.DataFrame.to_excel, pd.read_excel),
    "parquet": (pd.DataFrame.to_parquet, pd.read_parquet),
}


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("wide", [True, False])
def test_the_output_has_the_layout_of_the_input(suffix, wide):
    truth = WIDE[::-1].reset_index() if wide else LONG.assign(cash=2.5 * LONG.units)
    data = GAPPY[::-1].reset_index() if wide else truth[np.arange(112) % 5 != 4]
    FORMATS[suffix][0](data.assign(Junk="x"), f"in.{suffix}", index=False)
    assert run(f"complete in.{suffix} -o out.{suffix} --drop junk") == 0
    pd.testing.assert_frame_equal(
        FORMATS[suffix][1](f"out.{suffix}"), truth, rtol=1e-7, check_dtype=False
    )
    assert run(f"complete in.{suffix} --limit 0.0001") == 2


def test_text_stays_text_in_a_workbook():
    labels = ["007", "=1+1", "1e3", *"abcdefghijk"]
    GAPPY.set_axis(labels).to_csv("in.csv")
    assert run("complete in.csv -o out.xlsx") == 0
    cells = openpyxl.load_workbook("out.xlsx").active["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(label, "s") for label in labels]


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
@pytest.mark.parametrize("step", [0.01, 0.004])
def test_netcdf_keeps_its_packing_unless_the_fills_do_not_fit(step):
    data = xr.DataArray(GAPPY, dims=("day", "shop"), attrs={"units": "mm"}).where(WIDE.values < 130)
    packing = {"dtype": "int16", "scale_factor": step, "_FillValue": -32768}
    xr.Dataset({"rain": data}, attrs={"title": "t"}).to_netcdf("in.nc", encoding={"rain": packing})
    assert run("complete in.nc -o out.nc") == 0
    filled = xr.load_dataset("out.nc")
    assert_allclose(filled.rain, WIDE, rtol=1e-3)
    assert (filled.attrs, filled.rain.attrs) == ({"title": "t"}, {"units": "mm"})
    assert (filled.rain.encoding["dtype"] == np.int16) == (step == 0.01)
    assert filled.day.equals(data.day)
    assert run("complete in.nc --limit 0.0001") == 2


def test_matlab_hdf5_in_and_out(folder):
    with (folder / "in.mat").open("wb") as file:
        hdf5.write_variable(file, "rain", GAPPY.values)
    with h5py.File("in.mat", "a") as file:
        sparse = file.create_group("few")
        sparse.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(2))
        sparse.update(data=[5.0, 6.0], ir=np.uint64([1, 0]), jc=np.uint64([0, 1, 1, 2]))
    assert run("complete in.mat -o out.mat --value RAIN") == 0
    with h5py.File("out.mat") as file:
        assert_allclose(file["rain"][()].T, WIDE)
    few = as_array(read(folder, (folder / "in.mat").read_bytes(), "b.mat", value=["few"]))
    assert_allclose(few, [[np.nan, np.nan, 6], [5, np.nan, np.nan]])


def test_standard_input_and_output():
    command = [sys.executable, "-m", "lintree", "complete", "-", "-o", "-"]
    done = subprocess.run(command, input=TEXT, capture_output=True, text=True, check=True)
    assert_allclose(pd.read_csv(io.StringIO(done.stdout), index_col=0), WIDE)
    refused = subprocess.run(command, input="", capture_output=True, text=True, check=False)
    assert refused.stderr.startswith("lintree: standard input is no table")


def test_messages_name_flags(folder, capsys):
    LONG.assign(units=LONG.units.mask(np.arange(112) % 17 == 3, -999)).to_csv("in.csv", index=False)
    assert run("complete in.csv") == 0
    report = capsys.readouterr().out
    assert all(words in report for words in ("-999", "--missing", "--keep-outliers"))
    for flags in (
        "--max-iter 0",
        "--max-rank 0",
        "--smooth z",
        "--units z",
        "--seed -1",
        "--range 2:1",
    ):
        assert run(f"complete in.csv {flags}") == 2
        assert flags.split()[0] in capsys.readouterr().err


def test_every_flag_has_help():
    (commands,) = (a for a in parser_of_all()._actions if isinstance(a, argparse._SubParsersAction))
    assert all(action.help for own in commands.choices.values() for action in own._actions)


def test_ctrl_c_during_the_imports_prints_no_traceback():
    code = """
import runpy, sys
class Impatient:
    def find_spec(self, name, *_):
        if name == "numpy":
            raise KeyboardInterrupt
sys.meta_path.insert(0, Impatient())
runpy.run_module("lintree", run_name="__main__")
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (130, "lintree: interrupted\n")


@pytest.mark.parametrize("name", ["out.csv", "out.csv.gz"])
def test_ctrl_c_replaces_no_file(folder, monkeypatch, capsys, name):
    def interrupt(state):
        if state.iteration == 2:
            raise KeyboardInterrupt

    impatient = functools.partial(complete.complete, callback=interrupt)
    monkeypatch.setattr(complete, "complete", impatient)
    (folder / "in.csv").write_text(TEXT)
    old = [folder / own for own in (name, "model.npz", "model-partial.npz")]
    for path in old:
        path.write_text("precious")
    assert run(f"complete in.csv -o {name} --model model.npz") == 130
    assert {path.read_text() for path in old} == {"precious"}
    assert (partial := name.replace("out", "out-partial")) in capsys.readouterr().err
    assert pd.read_csv(partial).shape == (14, 5)
    assert lt.load("model-partial-2.npz").status is lt.Status.INTERRUPTED
