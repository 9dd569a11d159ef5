"""NetCDF as the CF conventions define it, judged by what netCDF4 reads."""

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lintree.cli import main

DIMS = "time", "lat", "lon"
TRUTH = np.einsum("i,j,k->ijk", *(1 + np.random.default_rng(0).random(n) for n in (6, 4, 5)))
GAPS = (np.random.default_rng(1).random(TRUTH.shape) < 0.15) | (TRUTH.max() == TRUTH)
TOP = TRUTH[~GAPS].max()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def create(kind, code, attributes, units="days since 2000-01-01", group="", form="NETCDF4"):
    file = netCDF4.Dataset("in.nc", "w", format=form)
    for name, size in zip(DIMS, TRUTH.shape, strict=True):
        file.createDimension(name, None if name == "time" else size)
        file.createVariable(name, "f8", (name,))[:] = np.arange(size)
    file["time"].units, file.title = units, "a field"
    attributes = dict(attributes)
    t = file.createVariable(group + "t", kind, DIMS, fill_value=attributes.pop("_FillValue", None))
    t.setncatts(attributes)
    t.set_auto_maskandscale(False)
    numbers = TRUTH / attributes.get("scale_factor", 1)
    numbers = numbers.round().astype(int) if kind[0] == "i" else numbers
    t[:] = np.where(GAPS, code, numbers).astype(kind)
    return file


def completed(*flags):
    assert main(["complete", "in.nc", "-o", "out.nc", *flags]) == 0
    return netCDF4.Dataset("in.nc"), netCDF4.Dataset("out.nc")


@pytest.mark.parametrize(
    ("kind", "code", "attributes", "stays"),
    [
        ("f4", netCDF4.default_fillvals["f4"], {}, True),
        ("f4", -1, {"valid_range": np.float32([0, 50])}, True),
        ("f8", -1, {"valid_min": 0.0}, True),
        ("f8", 77, {"valid_max": 50.0}, True),
        ("f4", -999, {"_FillValue": -9999, "missing_value": np.float32(-999)}, True),
        ("i2", -1, {"_FillValue": -1, "scale_factor": 1e-3}, True),
        ("i2", -1, {"_FillValue": -1, "scale_factor": 2e-4, "_Unsigned": "true"}, True),
        ("i2", -1, {"_FillValue": -1, "scale_factor": TOP / 32767}, False),
        ("i2", -1, {"valid_range": np.int16([0, 9000]), "scale_factor": TOP / 9000}, False),
    ],
)
def test_every_kind_of_gap_is_filled_and_reads_back(kind, code, attributes, stays):
    create(kind, code, attributes, form="NETCDF3_CLASSIC" if code == -1 else "NETCDF4").close()
    old, new = completed()
    with old, new:
        assert_allclose(new["t"][:].filled(np.nan), TRUTH, rtol=2e-3)
        assert_array_equal(new["t"][:][~GAPS], old["t"][:][~GAPS])
        assert (new["t"].dtype == kind, new.data_model) == (stays, old.data_model)


def test_a_fill_keeps_to_the_valid_range():
    create("f8", -1, {"valid_range": [0, TOP]}).close()
    old, new = completed()
    with old, new:
        assert_allclose(new["t"][:].filled(np.nan), np.minimum(TRUTH, TOP), rtol=1e-6)


@pytest.mark.parametrize(
    ("units", "group", "top"),
    [("months since 2000-01-01", "", 8), ("years since 1850-1-1", "", TOP), ("s", "data/", TOP)],
)
def test_all_that_is_not_filled_passes_through(units, group, top):
    with create("i2", -1, {"_FillValue": -1, "scale_factor": top / 32767}, units, group) as file:
        flag = file.createVariable("flag", "i1", DIMS, fill_value=-1, zlib=True)
        flag.flag_values, flag[:] = np.int8([0, 4]), np.ma.array(4 * (TRUTH > 3), mask=GAPS)
        file.createVariable("a/b/serial", "i8", ("lat",))[:] = 2**62 + np.arange(4)
        file.createVariable("a/name", str, ("lat",))[:] = np.array(list("wxyz"), object)
        file["a"].maker = "someone"
    old, new = completed()
    with old, new:
        assert_allclose(new[group + "t"][:].filled(np.nan), TRUTH, rtol=2e-3)
        for name in *DIMS, "flag", "a/b/serial", "a/name":
            assert repr(new[name]) == repr(old[name])
            assert new[name][:].tolist() == old[name][:].tolist()
        assert (new.title, new["a"].maker, new["flag"].filters()["zlib"]) == (
            "a field",
            "someone",
            1,
        )


@pytest.mark.parametrize("compression", ["zlib", "zstd", "bzip2", "szip", "blosc_lz4"])
def test_a_rebuilt_file_keeps_compression_and_checksums(compression):
    with create("i2", -1, {"_FillValue": -1, "scale_factor": TOP / 32767}) as file:
        if not getattr(file, f"has_{compression.partition('_')[0]}_filter", lambda: True)():
            pytest.skip("this build of the library lacks the filter")
        file.createDimension("n", 512)
        options = {"compression": compression, "complevel": 7, "fletcher32": True, "endian": "big"}
        file.createVariable("w", ">f4", ("n",), **options)[:] = np.arange(512) // 64
    old, new = completed("--value", "t")
    with old, new:
        assert new["t"].dtype == np.float64
        assert (new["w"].filters(), new["w"].endian()) == (old["w"].filters(), "big")
        assert_array_equal(new["w"][:], old["w"][:])


@pytest.mark.parametrize("rebuilt", [False, True])
@pytest.mark.parametrize(
    "rounding",
    [
        {"least_significant_digit": 2},
        {"significant_digits": 3},
        {"significant_digits": 3, "quantize_mode": "GranularBitRound"},
        {"significant_digits": 9, "quantize_mode": "BitRound"},
    ],
)
def test_a_quantised_variable_stays_single(rounding, rebuilt):
    with create("f4", -1, {}) as file:
        file.createVariable("q", "f4", DIMS, **rounding)[:] = np.ma.array(TRUTH, mask=GAPS)
    old, new = completed("--value", "q", *["--drop", "t"] * rebuilt)
    with old, new:
        assert (new["q"].dtype, new["q"].quantization()) == (np.float32, old["q"].quantization())
        assert new["q"].__dict__ == old["q"].__dict__
        assert_array_equal(new["q"][:][~GAPS], old["q"][:][~GAPS])
        assert_allclose(new["q"][:].filled(np.nan), TRUTH, rtol=0.05)
