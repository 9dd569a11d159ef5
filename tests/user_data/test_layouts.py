"""Wide and long tables, and the containers that people keep them in."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
import xarray as xr
from numpy.testing import assert_allclose
from shops import DAYS, GAPPY, LONG, WIDE

import lintree as lt
from lintree.data.containers import observe
from lintree.data.layouts import Wishes


@pytest.mark.parametrize(
    "form",
    [
        lambda f: f,
        lambda f: f.iloc[np.r_[7:14, 0:7]],
        lambda f: f.T,
        lambda f: f.reset_index(),
        lambda f: f.reset_index(drop=True),
        lambda f: f.reset_index().assign(remark="ok").iloc[:, [5, 1, 0, 2, 3, 4]],
        lambda f: f.set_axis(f.index.strftime("%d.%m.%Y")),
        lambda f: f.tz_localize("Europe/Berlin"),
        lambda f: f.to_period("D"),
        lambda f: f.set_axis(pd.MultiIndex.from_product([["a", "b"], [1, 2]]), axis=1),
        lambda f: f.set_axis(["a", "a", "b", "c"], axis=1),
        lambda f: f.astype("Float64").set_axis(pd.Index(range(14), "Int64")),
        lambda f: f.astype("double[pyarrow]").set_axis(f.index.astype("timestamp[s][pyarrow]")),
    ],
)
def test_a_wide_frame_comes_back_as_it_was_but_filled(form):
    data, before = form(GAPPY), form(GAPPY)
    filled = pickle.loads(pickle.dumps(lt.complete(data))).filled
    pd.testing.assert_frame_equal(filled, form(WIDE), rtol=1e-7)
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize("layout", ["wide", "long", "two values"])
def test_every_kind_of_frame_in_every_layout(kind, layout):
    truth = {
        "wide": WIDE.reset_index(),
        "long": LONG,
        "two values": LONG.assign(cash=2.5 * LONG.units),
    }[layout]
    data = GAPPY.reset_index() if layout == "wide" else truth[np.arange(112) % 5 != 4]
    filled = lt.complete(given := kind(data.reset_index(drop=True))).filled
    assert type(filled) is type(given)
    filled = filled if kind is pd.DataFrame else filled.to_pandas()
    pd.testing.assert_frame_equal(filled, truth, rtol=1e-7, check_dtype=False)


def shape_of(frame, **wishes):
    return observe(frame, None, Wishes(**wishes)).shape


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("shape", "rows"), [((12,) * 8, 5000), ((6,) * 5, 300), ((40, 30), 200), ((4, 5), 90)]
)
def test_sparse_and_repeated_samples_stay_long(seed, shape, rows):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.integers(0, shape, (rows, len(shape))) / 4).assign(v=rng.random(rows))
    assert shape_of(frame) == tuple(frame.nunique()[:-1])


def test_a_table_with_two_readings_needs_the_option(rng):
    frame = pd.DataFrame(rng.integers(0, 4, (60, 3)), columns=list("abc")).astype({"c": float})
    frame.loc[::7, "c"] = np.nan
    with pytest.raises(ValueError, match="layout='long' or layout='wide'"):
        lt.complete(frame)
    assert (shape_of(frame, layout="long"), shape_of(frame, layout="wide")) == ((4, 4), (60, 3))


def test_columns_can_be_named_in_any_case():
    frame = LONG.assign(size=LONG.shop.map({"N": 1, "S": 2, "E": 3, "W": 5}))[
        ["item", "day", "shop", "size", "units"]
    ]
    assert shape_of(frame) == (2, 14, 4)
    assert shape_of(frame, values=["Size", "units"]) == (2, 14, 4, 2)
    assert shape_of(frame, values=["UNITS"]) == (2, 14, 4)
    assert shape_of(frame.drop(columns="shop"), labels=["Size"]) == (2, 14, 4)


def test_the_variables_of_a_dataset_are_filled_together():
    truth = xr.DataArray(WIDE, dims=("day", "shop"), attrs={"units": "kg"})
    whole = xr.Dataset(
        {"a": truth, "b": 1e4 * truth.T, "area": ("shop", [1.0, np.nan, 3, 4])}, attrs={"k": 1}
    )
    data = whole.assign(a=truth.where(GAPPY.notna().values), b=whole.b.where(whole.day != DAYS[3]))
    result = lt.complete(data)
    xr.testing.assert_allclose(result.filled, whole)
    assert (result.filled.attrs, result.filled.a.attrs) == ({"k": 1}, {"units": "kg"})
    assert "gaps of ['area'] stay" in result.message


@pytest.mark.parametrize("kind", [np.asarray, pd.Series, xr.DataArray, pl.Series])
def test_one_series_is_completed_by_its_order(rng, kind):
    x = np.sin(np.arange(240) / 3) + np.sin(np.arange(240) / 11) + 0.02 * rng.normal(size=240)
    data = np.where(np.repeat(rng.random(48) < 0.2, 5), np.nan, x)
    result = lt.complete(given := kind(data))
    error = np.std((np.asarray(result.filled) - x)[np.isnan(data)])
    assert type(result.filled) is type(given)
    assert error < 0.3 * np.std((pd.Series(data).interpolate().bfill() - x)[np.isnan(data)])
    assert 0.3 < result.error_estimate * np.sqrt(np.mean(x**2)) / error < 3


def test_a_short_series_is_interpolated():
    assert_allclose(lt.complete([1, np.nan, 3, 4, np.nan, 6]).filled, np.arange(1, 7))


def test_the_order_of_first_appearance_is_used_only_with_a_warning():
    data = LONG[np.arange(112) % 5 != 4]
    with pytest.warns(lt.RecoveryWarning, match=r"first appear: shop \[N, S, E, W\]"):
        lt.complete(data, smooth="shop")


@pytest.mark.filterwarnings("ignore:The fit is unverified")
def test_repeated_sparse_entries_are_averaged_with_a_note():
    result = lt.complete(
        scipy.sparse.coo_array(([1.0, 3, 4, 5, 6], ([0, 0, 0, 1, 1], [0, 0, 1, 0, 1])))
    )
    assert result.filled[0, 0] == 2
    assert "averaged, not added" in result.message


def test_doubtful_dates_are_no_obstacle_where_no_order_is_wanted():
    frame = GAPPY.iloc[:9].set_axis([f"0{k % 3 + 1}/0{k // 3 + 1}/2024" for k in range(9)])
    with pytest.raises(ValueError, match="dates"):
        lt.complete(frame, smooth=0)
    assert_allclose(lt.complete(frame, smooth=False).filled, WIDE.iloc[:9])


@pytest.mark.parametrize("wrap", [np.asarray, scipy.sparse.coo_array, xr.DataArray])
@pytest.mark.parametrize("option", [{"layout": "wide"}, {"labels": "N"}])
def test_the_options_for_tables_are_refused_elsewhere(wrap, option):
    with pytest.raises(TypeError, match="are for tables"):
        lt.complete(wrap(WIDE.to_numpy()), **option)


@pytest.mark.parametrize("cells", [np.arange(4) * 1j, [1.0, None, np.complex64(2j), 4]])
@pytest.mark.parametrize("dtype", [object, complex])
def test_a_complex_column_is_refused(cells, dtype):
    column = pd.Series(list(cells), dtype=object).astype(dtype)
    with pytest.raises(TypeError, match="'v' is complex"):
        lt.complete(pd.DataFrame({"a": list("xxyy"), "b": list("pqpq"), "v": column}))
