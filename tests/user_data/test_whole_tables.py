"""What lintree does not fill comes back as it went in."""

import decimal
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

import lintree as lt
from lintree.cli import main
from lintree.data.containers import observe
from lintree.data.layouts import Wishes

KEYS = ["city", "item", "year"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tables(seed, wide):
    """A table of rank one with columns to carry, in random order; and the same without gaps."""
    rng, rows = np.random.default_rng(seed), np.arange(36)
    if wide:
        truth = pd.DataFrame(
            np.outer(rng.integers(10, 99, 36), [0.25, 1.5, 4]), columns=list("uvw")
        )
        truth.insert(0, "day", pd.date_range("2024-03-01", periods=36).strftime("%Y-%m-%d"))
        truth["count"] = (truth.w * 2).astype("int32")
        data = truth.assign(u=truth.u.mask(rows % 7 == 3), v=truth.v.mask(rows % 7 == 5))
    else:
        labels = ["Bari", "Graz", "Lyon"], ["rice", "salt", "tea"], range(2020, 2024)
        truth = pd.MultiIndex.from_product(labels, names=KEYS).to_frame(index=False)
        truth["v"] = np.einsum(
            "i,j,k->ijk", *(rng.integers(5, 40, n) / 4 for n in (3, 3, 4))
        ).ravel()
        data = truth.assign(v=truth.v.mask(rows % 7 == 3))
    extras = {
        "serial": pd.Series(1234567890123456789 + rng.permutation(36), dtype="Int64").mask(
            rows == 2
        ),
        "postcode": [f"0{n}" for n in rng.integers(1000, 9999, 36)],
        "checked": pd.Series(rng.random(36) < 0.5, dtype="boolean").mask(rows == 4),
        "remark": pd.Series(["recounted", "late"], [6, 20]).reindex(rows),
        "nothing": np.nan,
        "source": "survey",
    }
    if not wide:
        extras["country"] = data.city.map({"Bari": "IT", "Graz": "EU", "Lyon": "EU"})
        extras["people"] = data.city.map({"Bari": 316, "Graz": 291, "Lyon": 522})
    for name in rng.permutation(list(extras)):
        data.insert(int(rng.integers(1, data.shape[1] + 1)), str(name), extras[name])
    return data if wide else data[rows % 11 != 10].reset_index(drop=True), truth


def arrow(frame):
    return pa.Table.from_pandas(frame).replace_schema_metadata({"made": "here"})


def in_memory(data):
    with warnings.catch_warnings(action="ignore", category=lt.RecoveryWarning):
        return data, lt.complete(data).filled


def by_command(name, write, read):
    write(name)
    assert main(["complete", name, "-o", "out-" + name]) == 0
    return read(name), read("out-" + name)


def as_objects(table):
    return table.to_pandas(integer_object_nulls=True).astype(object)


def cells(path):
    return pd.read_csv(path, dtype=object)


TRIPS = {
    "pandas": lambda f: [each.astype(object) for each in in_memory(f)],
    "arrow": lambda f: map(as_objects, in_memory(arrow(f))),
    "polars": lambda f: [as_objects(each.to_arrow()) for each in in_memory(pl.from_pandas(f))],
    "csv": lambda f: by_command(
        "t.csv", lambda p: f.to_csv(p, index=False, float_format="%.7f"), cells
    ),
    "parquet": lambda f: by_command(
        "t.parquet", f.to_parquet, lambda p: pd.read_parquet(p).astype(object)
    ),
    "xlsx": lambda f: by_command(
        "t.xlsx",
        lambda p: f.astype({"serial": "string"}).to_excel(p, index=False),
        lambda p: pd.read_excel(p, dtype=object),
    ),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("wide", [True, False])
@pytest.mark.parametrize("kind", TRIPS)
def test_only_the_gaps_of_the_values_change(kind, wide, seed):
    data, truth = tables([seed, len(kind)], wide)
    given, filled = TRIPS[kind](data)
    assert list(filled) == list(given)
    values = ["u", "v"] if wide else ["v"]
    assert_allclose(filled[values].astype(float), truth[values], rtol=1e-5)
    if not wide:
        assert len(filled[["city", "country", "people", "source"]].drop_duplicates()) == 3
        assert filled.postcode.count() == len(given)
        filled = filled[np.arange(36) % 11 != 10].reset_index(drop=True)
    for name, column in given.items():
        known = column.notna()
        assert filled[name][known].tolist() == column[known].tolist()
        assert list(map(type, filled[name][known])) == list(map(type, column[known]))
        assert name in values or filled[name][~known].isna().all()


@pytest.mark.parametrize("wide", [True, False])
def test_the_schema_stays(wide):
    frame = tables(0, wide)[0].astype({"v": "float32", "source": "category"})
    table = arrow(frame).append_column("tags", pa.array([[k] for k in range(len(frame))]))
    if wide:
        money = [None if x != x else decimal.Decimal(x) for x in frame.u]
        table = table.drop_columns("u").append_column("u", pa.array(money, pa.decimal128(9, 2)))
    given, filled = by_command("t.parquet", lambda p: pq.write_table(table, p), pq.read_table)
    assert filled.schema.equals(given.schema, check_metadata=True)
    given, filled = in_memory(pl.from_arrow(table))
    assert filled.drop("u", strict=False).schema == given.drop("u", strict=False).schema
    assert (
        in_memory(frame)[1]
        .dtypes.drop("people", errors="ignore")
        .equals(frame.dtypes.drop("people", errors="ignore"))
    )


def test_a_stored_index_returns_and_filled_integers_become_floats():
    data, truth = (each.set_index("day")[["u", "v", "w"]] * 4 for each in tables(0, True))
    _, filled = by_command("t.parquet", data.astype("Int64").to_parquet, pd.read_parquet)
    pd.testing.assert_frame_equal(filled, truth.astype({"w": "Int64"}))


def test_fills_take_the_unit_of_their_column():
    data, truth = (each[["day", "u", "v", "w"]] for each in tables(0, True))
    _, filled = by_command(
        "t.csv", lambda p: data.to_csv(p, index=False, float_format="$%g"), cells
    )
    assert filled.u.str.startswith("$").all()
    assert_allclose(filled.u.str[1:].astype(float), truth.u)


def test_truth_values_and_categories_leave_the_fills_alone_and_their_gaps_are_named(rng):
    x = rng.normal(size=(60, 1)) + 0.2 * rng.normal(size=(60, 3))
    plain = pd.DataFrame(x, columns=list("abc")).mask(rng.random(x.shape) < 0.15)
    flag, kind = rng.choice([True, False, None], 60), rng.choice(["p", "q", None], 60)
    with pytest.warns(lt.RecoveryWarning, match=r"\['flag', 'kind'\] stay"):
        filled = lt.complete(plain.assign(flag=flag, kind=pd.Categorical(kind))).filled
    pd.testing.assert_frame_equal(filled[list("abc")], lt.complete(plain).filled)


def test_a_code_is_a_gap_when_the_layout_is_detected(rng):
    truth = pd.DataFrame(np.outer(rng.integers(1, 5, 30), [1, 2, 3]), columns=list("abc"))
    data = truth.mask(np.arange(90).reshape(30, 3) % 7 == 3, -99)
    data.to_csv("in.csv", index=False)
    assert main(["complete", "in.csv", "-o", "out.csv", "--missing", "-99"]) == 0
    assert_allclose(pd.read_csv("out.csv"), truth, rtol=1e-6)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("gaps", [True, False])
def test_what_is_carried_is_no_mode_wherever_it_stands(seed, gaps):
    data = tables(seed, False)[0]
    assert observe(data if gaps else data.dropna(subset="v"), None, Wishes()).shape == (3, 3, 4)


def test_categories_beside_one_column_of_values_are_no_modes(rng):
    for wide, kept, shape in (True, ["day", "v"], (36, 1)), (False, [*KEYS, "v"], (3, 3, 4)):
        data = tables(0, wide)[1][kept].assign(v=4 * np.arange(36) ** 2)
        data = data.assign(kind=rng.choice(list("xyz"), 36), flag=rng.random(36) < 0.5)
        assert observe(data, None, Wishes()).shape == shape


@pytest.mark.parametrize("rows", [4, 9, 36])
def test_text_beside_a_wide_table_is_no_mode_however_short_it_is(rows):
    data = tables(0, True)[0][["day", "u", "v", "w"]].head(rows)
    for text in "checked", ["dry", "wet"] * 18, list(map(chr, range(65, 101))):
        beside = data.assign(note=text if isinstance(text, str) else text[:rows])
        assert observe(beside, None, Wishes()).shape == (rows, 3)


def test_a_word_among_the_values_of_a_short_table_is_named(capsys):
    data = tables(0, True)[0][["day", "u", "v", "w"]].head(8).astype(object)
    data.loc[1, "u"] = "about 12"
    data.to_csv("short.csv", index=False)
    assert main(["complete", "short.csv", "-o", "filled.csv"]) != 0
    assert "line 3: the value 'about 12' in the column 'u'" in capsys.readouterr().err
