"""Limits by column, codes in gaps, and columns or groups that are seldom seen together."""

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from shops import GAPPY, LONG, WIDE

import lintree as lt
from lintree.base.scalars import rms
from lintree.cli import main
from lintree.data.codes import undeclared_codes
from lintree.data.containers import observe
from lintree.data.layouts import Wishes
from lintree.sklearn import TreeImputer, TreeRegressor

PEAKS = np.arange(14) == 13
CUT = WIDE.mask(np.eye(14, 4, dtype=bool)).assign(N=WIDE.N.mask(PEAKS), W=WIDE.W[1:])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("form", "limits"),
    [
        (lambda f: f, {"n": (None, 45), "W": (75, None)}),
        (lambda f: f.to_xarray(), {"N": (0, 45), "W": (75, 999), "S": None}),
        (lambda f: f.to_numpy(), {0: (0, 45), 3: (75, None)}),
    ],
)
def test_limits_hold_for_their_column_alone(form, limits):
    filled = lt.complete(form(CUT), limits=limits).filled
    expected = WIDE.assign(N=WIDE.N.clip(upper=45), W=WIDE.W.clip(lower=75))
    assert_allclose(getattr(filled, "to_dataframe", lambda: filled)(), expected, rtol=1e-6)


def test_limits_by_column_in_the_command_and_its_model(capsys):
    CUT.to_csv("in.csv")
    command = "complete in.csv -o out.csv --model m.npz --range N=0:45 --range"
    assert main([*command.split(), "W=75:"]) == 0
    filled = pd.read_csv("out.csv")
    assert (filled.N.max(), filled.W.min()) == (45, 75)
    assert lt.load("m.npz").choices.limits[1].tolist() == [45, np.inf, np.inf, np.inf]
    for wrong in "Z=0:1", "0:1", "W=2:1":
        assert main([*command.split(), wrong]) == 2
        assert "--range" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("data", "limits", "words"),
    [
        (GAPPY, (0, 120), r"columns \['W'\] lie beyond limits"),
        (GAPPY, {"S": (40, None)}, r"columns \['S'\]"),
        (LONG[1:], {"units": (0, 300)}, r"columns \['units'\]"),
        (GAPPY.to_numpy(), (25, None), r"such as 20 at \[0, 0\]"),
    ],
)
def test_broken_limits_are_named(data, limits, words):
    with pytest.warns(lt.RecoveryWarning, match=words):
        lt.complete(data, limits=limits)


@pytest.mark.parametrize("code", [-9999, -99.9, 999, 1e20])
def test_a_code_in_every_gap_is_named_and_an_ordinary_value_is_not(rng, code):
    def notes(array):
        return undeclared_codes(observe(array, None, Wishes()), np.zeros(0, int))

    x = np.float32(rng.normal(size=(50, 3)) * [1, 5, 1e4] + [30, 0, 0])
    assert f"{code:.6g} occurs" in notes(np.where(rng.random(x.shape) < 0.3, code, x))[0]
    assert not notes(np.where(rng.random(x.shape) < 0.3, code, code * rng.random(x.shape) * 1.2))


def test_the_warning_of_a_code_gives_the_remedy():
    with pytest.warns(lt.RecoveryWarning) as said:
        lt.complete(GAPPY.fillna(-9999), outliers=False)
    assert any("-9999 occurs" in (text := str(w.message)) and "NaN" in text for w in said)


@pytest.mark.parametrize(("jitter", "levels"), [(0, [5, 2000]), (50, [20, 22, 25, 19, 30, 10])])
def test_groups_with_their_own_time_stamps_are_filled_within_each(rng, jitter, levels):
    count = len(levels)
    minutes = (
        60 * np.arange(40) + np.arange(count)[:, None] + rng.integers(0, jitter + 1, (count, 40))
    )
    truth = (np.array(levels)[:, None] * (2 + np.sin(minutes / 150))).ravel()
    times = pd.Timestamp("2024") + pd.to_timedelta(minutes.ravel(), "min")
    table = pd.DataFrame({"sensor": np.repeat(list("abcdef")[:count], 40), "time": times})
    table["v"] = np.where(rng.random(len(truth)) < 0.15, np.nan, truth)
    series = (own.set_index("time").v for _, own in table.groupby("sensor"))
    lines = np.concatenate([own.interpolate("time", limit_direction="both") for own in series])
    result = lt.complete(table.sample(frac=1, random_state=0))
    filled = table[["sensor", "time"]].merge(result.filled, "left").v.to_numpy()
    assert result.success
    assert rms(filled / truth - 1) <= 1.001 * rms(lines / truth - 1)


@pytest.mark.parametrize("noise", [0, 0.2])
def test_columns_that_never_meet_get_their_means(rng, noise):
    x = rng.normal(size=(60, 2)) @ rng.normal(size=(2, 8)) + noise * rng.normal(size=(60, 8))
    x += 3 * rng.normal(size=8)
    x[:30, :4] = x[30:, 4:] = np.nan
    with pytest.warns(lt.RecoveryWarning):
        filled = lt.complete(x).filled
    assert_allclose(filled, np.where(np.isnan(x), np.nanmean(x, axis=0), x), atol=1e-8)


@pytest.mark.parametrize("count", [1, 5, 25])
def test_a_column_with_few_values_spoils_no_other_in_the_imputer(rng, count):
    def ratio():
        x = (rng.normal(size=(500, 1)) + 0.2 * rng.normal(size=(500, 4))) * [1, 1, 1, 100]
        train, test = x[:300].copy(), x[300:].copy()
        train[count:, 3] = test[:, 0] = np.nan
        errors = [
            rms(TreeImputer().fit(train[:, :n]).transform(test[:, :n])[:, 0] - x[300:, 0])
            for n in (4, 3)
        ]
        return errors[0] / errors[1]

    assert np.mean([ratio() for _ in range(3)]) < 1.05


@pytest.mark.parametrize("kind", ["string", "category", object])
def test_a_missing_category_is_named(rng, kind):
    inputs = pd.DataFrame(
        {"x": rng.random(30), "kind": pd.Series(["a", "b", None] * 10, dtype=kind)}
    )
    with pytest.raises(ValueError, match="row 2 of column 'kind'"):
        TreeRegressor().fit(inputs, inputs.x)


def test_merged_labels_and_headers_of_a_workbook_are_read():
    LONG.set_index(["item", "day", "shop"])[1:].to_excel("long.xlsx")
    pd.concat({"tea": GAPPY, "rye": 2 * GAPPY}, axis=1).to_excel("wide.xlsx")
    for name in "long", "wide":
        assert main(["complete", f"{name}.xlsx", "-o", f"{name}.csv"]) == 0
    both = LONG.merge(pd.read_csv("long.csv", parse_dates=["day"]), on=["item", "day", "shop"])
    assert_allclose(both.units_y, LONG.units)
    wide = pd.read_csv("wide.csv", index_col="day")
    assert_allclose(wide[["tea S", "rye W"]], WIDE[["S", "W"]] * [1, 2])


def test_a_formula_without_a_saved_value_is_named(capsys):
    GAPPY.to_excel("in.xlsx")
    book = openpyxl.load_workbook("in.xlsx")
    book.active["E15"] = "=1+1"
    book.save("in.xlsx")
    assert main(["complete", "in.xlsx"]) == 2
    assert "formula in the cell E15" in capsys.readouterr().err


def test_interpolation_stands_where_nothing_predicts_better():
    rng = np.random.default_rng(2)
    minutes = 60 * np.arange(300) + 7 * np.arange(3)[:, None]
    truth = (np.cumsum(rng.normal(size=(3, 300)), axis=1) + 20 * np.arange(3)[:, None]).ravel()
    times = pd.Timestamp("2024") + pd.to_timedelta(minutes.ravel(), "min")
    table = pd.DataFrame({"sensor": np.repeat(list("abc"), 300), "time": times, "v": truth})
    table["v"] = table.v.mask(rng.random(len(truth)) < 0.2)
    series = (own.set_index("time").v for _, own in table.groupby("sensor"))
    lines = np.concatenate([own.interpolate("time", limit_direction="both") for own in series])
    assert_allclose(lt.complete(table).filled.v, lines)


@pytest.mark.parametrize("kind", [pa.null(), pa.time32("s")], ids=str)
@pytest.mark.parametrize("table", [GAPPY, LONG[1:]], ids=["wide", "long"])
@pytest.mark.filterwarnings("ignore:The gaps in the columns")
def test_an_empty_column_of_an_arrow_backed_frame_is_carried_along(table, kind):
    frame = table.convert_dtypes(dtype_backend="pyarrow")
    frame["note"] = pd.arrays.ArrowExtensionArray(pa.nulls(len(frame), kind))
    filled = lt.complete(frame).filled
    assert (filled["note"].dtype, filled.pop("note").count()) == (frame["note"].dtype, 0)
    pd.testing.assert_frame_equal(filled, lt.complete(frame.drop(columns="note")).filled)
