"""Angles that wrap are named, and nothing else is."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lintree as lt
from lintree.data.angles import wrapping_angles
from lintree.data.containers import observe
from lintree.data.layouts import Wishes

RNG, HOURS = np.random.default_rng(0), np.arange(300)
WIND = 40 * np.sin(HOURS / 20) + 5 * RNG.normal(size=300)
GAPS = np.where(HOURS % 11 == 3, np.nan, 0)


def table(values):
    index = pd.date_range("2020-01-01", periods=300, freq="h")
    return pd.DataFrame({"speed": 6 + np.cos(HOURS / 9) + GAPS, "wd": values}, index)


def said(data):
    return " ".join(wrapping_angles(observe(data, None, Wishes())))


def test_the_warning_names_the_column_and_the_remedy():
    with pytest.warns(lt.RecoveryWarning, match="'wd' look like angles.*180 off.*sine and cosine"):
        result = lt.complete(table(WIND % 360 + GAPS), max_iter=20, outliers=False)
    assert "'wd'" in result.message
    assert "speed" not in result.message


@pytest.mark.parametrize(
    "angles",
    [
        WIND % 360,
        np.round(WIND % 360, -1),
        WIND % 360 - 180,
        np.radians(WIND % 360),
        np.radians(WIND % 360 - 180),
        (1.5 * HOURS + 100) % 360,
    ],
)
def test_every_convention_in_every_container(angles):
    frame, field = table(angles + GAPS), np.stack([angles + GAPS, angles], axis=1)
    sites = pd.concat([frame.assign(site=site) for site in "ab"]).rename_axis("t").reset_index()
    for data in frame, frame["wd"], sites, xr.Dataset(frame).expand_dims(x=2):
        assert "wd" in said(data)
        assert "speed" not in said(data)
    for data in frame.to_numpy(), field, angles + GAPS, np.stack([field, field]):
        assert "angles" in said(data)


@pytest.mark.parametrize(
    "values",
    [
        WIND % 360,
        WIND + 180 + GAPS,
        180 + 179 * np.sin(HOURS / 20) + GAPS,
        RNG.uniform(0, 360, 300) + GAPS,
        np.clip(RNG.normal(size=300), -3, 3) + GAPS,
        350.0 * (HOURS // 30 % 2) + GAPS,
        (HOURS + 200) % 365 + 1 + GAPS,
    ],
    ids=["whole", "no wrap", "swings", "uniform", "normal", "switch", "day of the year"],
)
def test_other_columns_are_not_named(values):
    assert said(table(values)) == ""
