"""Files as people save them."""

import gzip

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import xarray as xr
from reading import as_array, read

from lintree.data.files import formats, tables
from lintree.data.files.source import Hints
from lintree.data.naming import Naming

CSV = "site,year,value\nZürich,2021,1.5\nZürich,2020,-1250.25\nOslo,2021,0\n"
EXPECTED = [[-1250.25, 1.5], [np.nan, 0]]


def assert_holds(source, expected):
    np.testing.assert_array_equal(as_array(source), expected)


@pytest.mark.parametrize(
    "content",
    [
        *(CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        gzip.compress(CSV.encode(), mtime=0),
        CSV.replace("\n", "\r\n"),
        CSV.replace("\n", "\r"),
        CSV.replace(",", "\t"),
        CSV.replace(",", " , "),
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
        CSV.replace("-1250.25", '"\N{MINUS SIGN}1,250.25"'),
        CSV.replace("Zürich,2020", "Zu\N{COMBINING DIAERESIS}rich,2020"),
        "sep=|\n" + CSV.replace(",", "|"),
        "Rainfall,,\n\nby site and year\n" + CSV.replace("\n", "\n,,\n\n"),
        CSV.replace("\n", ",,\n"),
        CSV.partition("\n")[2],
        *(f"{CSV}Oslo,2020{unknown}\n" for unknown in ("", ",", ",NA", ",#N/A", ",NaN")),
        "".join(f"{k or ''},{line}\n" for k, line in enumerate(CSV.splitlines())),
    ],
)
def test_tables(tmp_path, content):
    source = read(tmp_path, content)
    assert_holds(source, EXPECTED)
    labels = [own.tolist() for own in source.observations.naming.labels]
    assert labels == [["Zürich", "Oslo"], ["2020", "2021"]]


def test_flags_settle_what_a_table_leaves_open(tmp_path):
    assert "--encoding" in read(tmp_path, CSV.encode("cp1252")).notes[0]
    source = read(tmp_path, CSV.replace("Zürich", "Київ").encode("cp1251"), encoding="cp1251")
    assert source.observations.naming.labels[0][0] == "Київ"
    assert_holds(read(tmp_path, "a;b;v\nx;y;1.250\n", decimal=","), [[1250]])
    assert_holds(read(tmp_path, "v,a,b\n2,x,y\n-9,x,z\n", value=["V"], missing=-9), [[2, np.nan]])


@pytest.mark.parametrize("name", ["out.csv", "out.tsv.gz"])
def test_labels_come_back_as_typed_and_are_no_formulas(tmp_path, name):
    labels = ["007", "7", "1e3", "NA", "=1+1", "@x", "-a", "-1", "'=1", 'a "b", c', "Łódź"]
    rows = "".join('"{}",{},1.5\n'.format(x.replace('"', '""'), k) for x in labels for k in "pq")
    first = read(tmp_path, "a,b,v\n" + rows.replace("'=1", "''=1"))
    naming = first.observations.naming
    formats.write(tmp_path / name, as_array(first), naming, first.style)
    again = formats.read(tmp_path / name, Hints()).observations.naming
    assert naming.labels[0].tolist() == again.labels[0].tolist() == labels
    if name == "out.csv":
        text = (tmp_path / name).read_text("utf-8")
        assert text.startswith("\ufeff")
        assert all(f'\n"{cell}",' in text for cell in ("007", "'=1+1", "'@x", "'-a", "-1"))


TOOLBOX = "sptensor\n2\n2 2\n3\n"
MARKET = "%%MatrixMarket matrix {} real {}\n % note\n\n"


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("a.tns", "# note\n1 1  -1250.25\n1\t2 1.5\n\n2 2 0\n", EXPECTED),
        ("a.tns.gz", gzip.compress(b"0 0 -1250.25\r\n0 1 1.5\r\n1 1 0", mtime=0), EXPECTED),
        ("a.tns", TOOLBOX + "1 1 -1250.25\n1 2 1.5\n2 2 0\n", EXPECTED),
        ("a.tns", (TOOLBOX + "0 0 -1250.25\n0 1 1.5\n1 1 0\n").encode("utf-16"), EXPECTED),
        ("a.tns", "2 3\n2 2\n1 1 -1250.25\n1 2 1.5\n2 2 0\n", EXPECTED),
        ("a.mtx", MARKET.format("array", "skew-symmetric") + "2 2\n3\n", [[0, -3], [3, 0]]),
        ("a.mtx", "%%MatrixMarket matrix array unsigned-integer general\n1 2\n3\n4", [[3, 4]]),
        ("a.tns", "tensor\n2\n2 2\n-1250.25\nNaN\n1.5\n0\n", EXPECTED),
        ("a.tns", "matrix\n2\n2 2\n-1250.25\n1.5\nNaN\n0\n", EXPECTED),
        (
            "a.mtx",
            MARKET.format("coordinate", "symmetric") + "2 2 2\n2 1 3\n2 2 4\n",
            [[np.nan, 3], [3, 4]],
        ),
        (
            "a.mtx",
            MARKET.format("coordinate", "skew-symmetric") + "2 2 1\n2 1 3\n",
            [[np.nan, -3], [3, np.nan]],
        ),
        ("a.mtx", MARKET.format("array", "symmetric") + "2 2\n1\n2\n3\n", [[1, 2], [2, 3]]),
        ("a.mtx", MARKET.format("array", "general") + "2 2\n1\n2\n3\n4\n", [[1, 3], [2, 4]]),
    ],
)
def test_numbered_formats(tmp_path, name, content, expected):
    assert_holds(read(tmp_path, content, name), expected)


def test_files_written_by_scipy_and_numpy(tmp_path):
    sparse = scipy.sparse.coo_array(([-1250.25, 1.5, 0], ([0, 0, 1], [0, 1, 1])))
    scipy.io.mmwrite(tmp_path / "a.mtx", sparse)
    scipy.sparse.save_npz(tmp_path / "b.npz", sparse)
    scipy.io.savemat(tmp_path / "c.mat", {"x": EXPECTED, "times": [1, 2], "note": "text"})
    np.savez_compressed(tmp_path / "d.npz", x=EXPECTED, times=[1, 2])
    np.save(tmp_path / "e.npy", np.asfortranarray(EXPECTED, dtype=">f4"))
    for path in tmp_path.iterdir():
        assert_holds(formats.read(path, Hints()), EXPECTED)


@pytest.mark.parametrize(
    "suffix",
    [".csv", ".tsv", ".tns", ".tns.gz", ".ttx", ".npy", ".npz", ".mat", ".txt", ".parquet", ".nc"],
)
def test_every_format_gives_back_what_was_written(tmp_path, rng, suffix):
    np.save(tmp_path / "in.npy", array := rng.standard_normal((3, 12, 2)))
    source = formats.read(tmp_path / "in.npy", Hints())
    formats.write(tmp_path / f"out{suffix}", array, source.observations.naming, source.style)
    assert_holds(formats.read(tmp_path / f"out{suffix}", Hints()), array)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", "", "no table"),
        ("a.csv", CSV.encode() + b"\xe9", "not utf-8.*--encoding"),
        ("a.csv", "a,b,v\n", "no observations"),
        ("a.csv", CSV + "Oslo,2020,12%\n", "line 5: the value '12%'"),
        ("a.csv", CSV + "Oslo,2020,1,5\n", "line 5 has more cells"),
        ("a.csv", CSV + "Total,,7\n", "line 5 has no label"),
        ("a.csv", CSV + '"Oslo,2020,1\n', "quote"),
        ("a.csv", "a;b;v\nx;y;1.250\n", "--decimal"),
        ("a.csv", 'a,b,v\nx,y,"1,250"\n', "--decimal"),
        (
            "a.csv",
            "a,b,c,v\n" + "".join(f"n{k},x{k % 2},y{k % 3},1\n" for k in range(20)),
            "long form",
        ),
        ("a.csv", b"PK\3\4\0\0 and so on, and on, and on", "save it as CSV"),
        ("a.csv.gz", gzip.compress(CSV.encode(), mtime=0)[:-9], "damaged"),
        ("a.xls", "", "no known extension"),
        ("a.mtx", MARKET.format("array", "symmetric") + "2 2\n1\n2\n", "declares 3 entries"),
        ("a.mtx", MARKET.format("array", "symmetric") + "2 3\n1\n2\n3\n", "no square"),
        ("a.mtx", MARKET.format("coordinate", "genral") + "2 2 1\n2 1 3\n", "'genral'"),
        ("a.tns", "2 3\n2 2\n1 1 5\n", "declares 3 entries"),
        ("a.tns", "sptensor\n2\n3 3\n1\n1 2 5\n", "--base"),
        ("a.tns", TOOLBOX + "1 1 5\n", "declares 3 entries but holds 1"),
        ("a.tns", TOOLBOX + "0 1 5\n1 2 5\n1 1 5\n", "outside"),
        ("a.tns", "ktensor\n2\n2 2\n1\n", "not observations"),
        ("a.tns", "1 1 2,5\n", "decimal point"),
        ("a.tns", "1 1.5 2\n", "whole number"),
        ("a.tns", "1 1 1\n1 99999999999 1\n", "size limit"),
        ("a.tns", "tensor\n2\n99999 99999\n1\n", "size limit"),
        ("a.mtx", "%%MatrixMarket matrix coordinate pattern general\n1 1 1\n1 1\n", "real values"),
        *(
            (f"a.{kind}", "no array at all", "damaged")
            for kind in ("npy", "npz", "mat", "nc", "xlsx", "parquet")
        ),
    ],
)
def test_bad_files(tmp_path, name, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content, name)


def test_the_limit_counts_unpacked_bytes_and_pickles_are_not_loaded(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", x=np.zeros((1000, 1000)))
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"a,b,1\n" * 10**6))
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="size limit of 1 MB"):
            formats.read(path, Hints(limit=1))
    np.save(tmp_path / "b.npy", np.full((2, 2), None))
    with pytest.raises(ValueError, match=r"not a \.npy file of numbers"):
        formats.read(tmp_path / "b.npy", Hints())


def test_padding_is_refused_and_repeated_entries_are_noted(tmp_path):
    scipy.sparse.save_npz(tmp_path / "a.npz", scipy.sparse.bsr_array(np.eye(4), blocksize=(2, 2)))
    with pytest.raises(TypeError, match="pads with zeros"):
        formats.read(tmp_path / "a.npz", Hints())
    assert "averaged" in read(tmp_path, "1 1 2\n1 1 4\n2 2 1\n", "a.tns").observations.notes[0]


@pytest.mark.parametrize("code", [-99.9, 1e20])
@pytest.mark.parametrize("name", ["data.npy", "data.nc", "data.parquet"])
def test_a_code_is_found_in_single_precision(tmp_path, code, name):
    array, path = np.array([[1.5, 2.5, 4.5], [code, 3.5, 0.5]], np.float32), tmp_path / name
    if name.endswith("npy"):
        np.save(path, array)
    elif name.endswith("nc"):
        xr.Dataset({"v": (("a", "b"), array)}).to_netcdf(path)
    else:
        pd.DataFrame(array, columns=list("abc")).to_parquet(path)
    hints = Hints(missing=code, layout="wide" if name.endswith("parquet") else "auto")
    assert formats.read(path, hints).observations.values.sum() == 12.5


def test_points_are_read_with_the_given_decimal_mark(tmp_path):
    (path := tmp_path / "points.csv").write_text("a;b\n1,500;1,5\n")
    naming = Naming(("a", "b"), (np.array([1.5, 1500]),) * 2)
    assert tables.read_points(path, naming, (2, 2), Hints(decimal=","))[0].tolist() == [[0, 0]]
