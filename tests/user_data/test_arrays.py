"""An ordinary, messy input gives the same result as a clean one, or a message with the cause."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr
from numpy.testing import assert_allclose
from references import relative

import lintree as lt
from lintree import gallery
from lintree.selection import gaps

RNG = np.random.default_rng(0)
TRUTH = np.einsum("ir,jr,kr->ijk", *(RNG.integers(0, 5, (n, 2)) for n in (6, 5, 7))).astype(float)
SEEN = RNG.random(TRUTH.shape) < 0.7
DATA = np.where(SEEN, TRUTH, np.nan)
LABELS = {
    "site": list("fedcba"),
    "depth": [0.5, 1, 2, 4, 8],
    "day": pd.date_range("2020", periods=7),
}
METHODS = pytest.mark.parametrize("method", ["irls", "airls"])


@pytest.fixture(scope="module")
def clean():
    filled = lt.complete(DATA).filled
    assert_allclose(filled, TRUTH, atol=1e-8)
    return filled


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.astype(np.int64),
        lambda x: x.astype(np.uint8),
        lambda x: x.astype(np.float32),
        lambda x: x.astype(">f8"),
        np.asfortranarray,
        read_only,
        np.ndarray.tolist,
    ],
)
def test_layouts_and_types(clean, convert):
    assert np.array_equal(lt.complete(convert(TRUTH), observed=SEEN).filled, clean)


@pytest.mark.parametrize("junk", [np.nan, np.inf, -999, 1e300])
def test_junk_under_the_mask(clean, junk):
    data = np.where(SEEN, TRUTH, junk)
    filled = lt.complete(np.ma.array(data, mask=~SEEN)).filled
    assert np.ma.isMaskedArray(filled)
    assert not filled.mask.any()
    assert np.array_equal(filled, clean)
    assert np.array_equal(lt.complete(data, observed=SEEN.astype(int)).filled, clean)
    assert np.array_equal(data, np.where(SEEN, TRUTH, junk), equal_nan=True)


def test_xarray(clean):
    data = xr.DataArray(DATA, LABELS, name="salinity", attrs={"units": "g/kg"})
    mask = data.notnull().transpose("day", "site", "depth")
    result = pickle.loads(pickle.dumps(lt.complete(data.fillna(-1), observed=mask)))
    assert result.filled.identical(data.copy(data=clean))
    assert result.names == ("site", "depth", "day")


def test_coo_with_observed_zeros(clean):
    assert (TRUTH[SEEN] == 0).any()
    data = scipy.sparse.coo_array((TRUTH[SEEN], np.nonzero(SEEN)), shape=TRUTH.shape)
    assert np.array_equal(lt.complete(data).filled, clean)


def test_pandas(clean):
    series = xr.DataArray(DATA, LABELS, name="salinity").to_series()
    expected = pd.Series(clean.ravel(), series.index, name="salinity")
    pd.testing.assert_series_equal(lt.complete(series).filled, expected)
    table = series.dropna().reset_index().astype({"salinity": "Int64"})
    pd.testing.assert_frame_equal(
        lt.complete(table).filled, expected.astype("Float64").reset_index()
    )


@pytest.mark.parametrize(
    "times",
    [
        pd.period_range("2020", periods=6, freq="M"),
        LABELS["day"].date[:6],
        np.arange(6, dtype=object),
    ],
)
def test_ordered_labels_are_sorted_whatever_their_type(times):
    table = pd.DataFrame({"time": np.repeat(times, 2), "k": [0, 1] * 6, "v": 1.0})[::-1]
    assert list(lt.complete(table).labels[0]) == list(times)


@pytest.mark.filterwarnings("ignore:The fit is unverified")
def test_a_repeated_entry_is_filled_with_its_mean():
    table = pd.DataFrame({"a": [0, 0, 0, 1, 1], "b": [0, 0, 1, 0, 1], "v": [1.0, 3, 4, 5, 6]})
    assert lt.complete(table).filled["v"].tolist() == [2, 4, 5, 6]


@METHODS
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_squares_that_overflow_or_underflow(method, scale):
    assert_allclose(lt.complete(DATA * scale, method=method).filled / scale, TRUTH, atol=1e-7)


@METHODS
@pytest.mark.parametrize("size", [5, 12])
@pytest.mark.parametrize("value", [0.0, -3.5])
def test_constant_data(rng, method, value, size):
    result = lt.complete(np.where(rng.random((size,) * 3) < 0.6, value, np.nan), method=method)
    assert result.status is lt.Status.EXACT
    assert set(result.ranks.values()) == {1}
    assert_allclose(result.filled, value)


@METHODS
@pytest.mark.parametrize("shape", [(6, 1, 5, 7), (1, 6, 5, 7, 1), (30, 7)])
def test_modes_of_size_one_and_matrices(method, shape):
    truth = gallery.random_tensor(shape, 2).to_dense()
    data = np.where(np.arange(210).reshape(shape) % 4 == 0, np.nan, truth)
    assert_allclose(lt.complete(data, method=method).filled, truth, atol=1e-7)


@METHODS
def test_nothing_missing(method):
    result = lt.complete(TRUTH, method=method)
    assert result.success
    assert np.array_equal(result.filled, TRUTH)
    assert set(result.ranks.values()) == {2}


@pytest.mark.parametrize("option", ["rank", "max_rank"])
def test_a_rank_above_what_is_feasible(option):
    result = lt.complete(DATA, **{option: 1000})
    assert_allclose(result.filled, TRUTH, atol=1e-6)
    assert all(rank <= size for rank, size in zip(result.ranks.values(), TRUTH.shape, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("family", ["ht", "tt"])
def test_hundreds_of_modes(rng, family):
    indices = rng.integers(0, 8, (5000, 400))
    y = 3 + np.sin(indices + np.arange(400)).mean(axis=1)
    result = lt.recover(
        lt.Sampling((8,) * 400, indices[:4500]), y[:4500], family=family, max_iter=2
    )
    assert result.success
    assert relative(result.tensor.at(indices[4500:]), y[4500:]) < 1e-3


@METHODS
def test_empty_slices_are_named_and_do_no_harm(method):
    data = xr.DataArray(DATA.copy(), LABELS)
    data[1] = data[:, 3] = np.nan
    with pytest.warns(lt.RecoveryWarning, match=r"site \[e\]; depth \[4\]") as caught:
        result = lt.complete(data, method=method)
    assert caught[0].filename == __file__
    assert "site [e]" in result.message
    rest = np.ix_([0, 2, 3, 4, 5], [0, 1, 2, 4])
    assert_allclose(result.filled.values[rest], TRUTH[rest], atol=1e-7)
    assert_allclose(result.filled[1, 0], np.delete(TRUTH, 1, axis=0)[:, 0].mean(axis=0), atol=1e-7)


@METHODS
def test_groups_never_observed_together(rng, method):
    truth = gallery.random_tensor((16, 16, 16), 2).to_dense()
    blocks = np.zeros(truth.shape, dtype=bool)
    blocks[:8, :8, :8] = blocks[8:, 8:, 8:] = True
    with pytest.warns(lt.RecoveryWarning, match=r"2 groups.*mode 0 \[8, 9, "):
        result = lt.complete(
            truth, observed=blocks & (rng.random(truth.shape) < 0.8), method=method
        )
    assert relative(result.filled[blocks], truth[blocks]) < 1e-5


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.full((3, 3), np.nan), {}, "no observations"),
        (np.float64(4), {}, "at least two modes"),
        ([[1, 2], [3, np.inf]], {}, r"infinite at mode 0 \[1\], mode 1 \[1\]"),
        ([[1, 2], [3]], {}, "rectangular"),
        (DATA, {"observed": SEEN[0]}, "observed must be"),
        (DATA, {"observed": SEEN * 0.5}, "observed must be"),
        (DATA, {"smooth": 3}, "smooth is"),
        (DATA, {"smooth": "day"}, "use a number"),
        (DATA, {"smooth": 0, "validation": 0}, "allow validation"),
        (DATA, {"ranks": 2}, "no option 'ranks'"),
        (xr.DataArray(DATA, LABELS), {"smooth": "time"}, "use one of"),
        (xr.Dataset(), {}, "without an array"),
        (DATA, {"layout": "wide"}, "for tables"),
        (pd.DataFrame(DATA[0]), {"layout": "tall"}, "layout must be"),
        (pd.DataFrame(DATA[0]), {"values": "z"}, "values gives the name 'z'"),
        (pd.DataFrame({"a": [0], "v": [1.0], "b": ["x"]}), {}, "last column"),
    ],
)
def test_bad_data(data, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lt.complete(data, **options)


def test_the_split_imitates_the_gaps(many_rngs):
    shape, rng = (30, 40, 12), many_rngs
    singles = rng.random(shape) < 0.6
    assert gaps.imitate(singles, 0.05, rng) is None
    held = gaps.imitate(np.broadcast_to(rng.random((30, 40, 1)) < 0.7, shape), 0.05, rng)
    assert np.array_equal(held.any(axis=2), held.all(axis=2))
    assert 0.03 < held.mean() < 0.05
    seen = np.ones(shape, dtype=bool)
    seen[3:8, 20:27] = False
    held = gaps.imitate(seen, 0.12, rng)
    whole = np.lib.stride_tricks.sliding_window_view(held | ~seen, (5, 7, 12)).all(axis=(3, 4, 5))
    assert whole.sum() >= 2


def test_the_estimate_is_right_for_missing_fibres(rng):
    truth = gallery.random_tensor((20, 20, 12), 2).to_dense()
    # Each fibre has its own offset: plain to see from its other entries, but not from outside.
    data = truth / truth.std() + 0.3 * rng.standard_normal((20, 20, 1))
    seen = np.broadcast_to(rng.random((20, 20, 1)) < 0.7, data.shape)
    result = lt.complete(data, observed=seen)
    assert 1 / 1.5 < result.error_estimate / relative(result.filled[~seen], data[~seen]) < 1.5
