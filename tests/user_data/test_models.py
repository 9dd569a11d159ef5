import contextlib
import copy

import numpy as np
import pytest
import xarray as xr
from stored_calls import STORED

import lintree as lt
from lintree.base import archive
from lintree.cli import main
from lintree.cli.common import report
from lintree.data.naming import Naming
from lintree.data.result import bands_of
from lintree.data.warm_start import checked_start

FIRST = STORED / "model-version-1.npz"
TRUTH = xr.DataArray(
    np.add.outer(np.arange(5.0), np.multiply.outer(np.arange(4.0), np.arange(6.0))),
    {
        "site": list("vwxyz"),
        "depth": [0.5, 1, 2, 4],
        "day": np.arange("2020-01-01", 6, dtype="M8[D]").astype("M8[ns]"),
    },
)
DATA = TRUTH.where(np.arange(120).reshape(TRUTH.shape) % 7 != 3)


def test_a_result_comes_back_whole(tmp_path):
    result = lt.complete(DATA)
    lt.save(result, tmp_path / "model")
    loaded = lt.load(tmp_path / "model")
    for name in "success", "status", "message", "error_estimate", "ranks", "method", "names":
        assert getattr(loaded, name) == getattr(result, name)
    np.testing.assert_equal(loaded.tensor.cores, result.tensor.cores)
    np.testing.assert_equal(loaded.labels, result.labels)
    np.testing.assert_equal(list(map(vars, loaded.history)), list(map(vars, result.history)))
    with pytest.raises(AttributeError, match="to_dense"):
        _ = loaded.filled


def test_version_one_still_opens():
    result = lt.load(FIRST)
    np.testing.assert_allclose(result.tensor.to_dense(), TRUTH, atol=1e-8)
    np.testing.assert_equal(result.labels, [TRUTH[name].values for name in result.names])
    assert (result.status, result.ranks) == (lt.Status.EXACT, {(0,): 2, (1,): 2, (2,): 2})
    assert result.history[-1].singular_values[0,][0] > 0


def test_a_saved_result_starts_a_run_on_reordered_and_new_labels():
    more = xr.concat([TRUTH[::-1], TRUTH[:1].assign_coords(site=["new"]) + 9], "site")
    stored = lt.load(FIRST)
    naming = Naming(stored.names, tuple(more[name].values for name in stored.names))
    start = checked_start(stored, more.shape, naming, None).to_dense()
    np.testing.assert_allclose(start, [*TRUTH.values[::-1], TRUTH.mean("site")], atol=1e-8)
    assert lt.complete(more, start=stored).status is lt.Status.EXACT


def test_labels_match_whatever_their_unit_or_precision(tmp_path, capsys):
    other = TRUTH.assign_coords(depth=["0.5", "1", "2", "4"])
    assert lt.complete(other, start=lt.load(FIRST)).success
    (tmp_path / "points.csv").write_text("w,2.0,2020-01-04\n")
    assert main(["predict", str(FIRST), str(tmp_path / "points.csv")]) == 0
    assert float(capsys.readouterr().out.split(",")[-1]) == pytest.approx(7)


def test_damage_anywhere_is_an_error_or_harmless(tmp_path, rng):
    content, path, errors = FIRST.read_bytes(), tmp_path / "model.npz", []
    cuts = [content[:end] for end in (0, 3, 200, len(content) - 1)]
    spots = [*rng.integers(len(content), size=100), *range(len(content) - 600, len(content), 3)]
    flips = [content[:k] + bytes([content[k] ^ 0x55]) + content[k + 1 :] for k in spots]
    for damaged in cuts + flips:
        path.write_bytes(damaged)
        try:
            np.testing.assert_equal(lt.load(path).tensor.cores, lt.load(FIRST).tensor.cores)
        except ValueError as error:
            errors.append(str(error))
    assert len(errors) > 100
    assert all("damaged" in error for error in errors)


def test_newer_and_foreign_files(tmp_path):
    archive.write(path := tmp_path / "model.npz", "model", 5, {})
    with pytest.raises(ValueError, match=r"version 5.*upgrade lintree"):
        lt.load(path)
    np.savez(path, x=np.ones(3))
    with pytest.raises(ValueError, match="not a lintree model"):
        lt.load(path)


def edits(value):
    """Yield copies of nested data with one entry removed or replaced; of a list, the first."""
    keys = value if isinstance(value, dict) else range(isinstance(value, list) and bool(value))
    for key in keys:
        for other in None, "x", -7, 99, [], [99], {}, np.ones(2), *edits(value[key]):
            yield (edited := copy.copy(value), edited.__setitem__(key, other))[0]
        yield (edited := copy.copy(value), edited.pop(key))[0]


@pytest.mark.parametrize("noise", [0, 0.05])
def test_edited_metadata_is_refused_or_harmless(noise, tmp_path, rng, monkeypatch):
    data, path = DATA + noise * rng.normal(size=DATA.shape), tmp_path / "model.npz"
    lt.save(lt.complete(data, units="depth" if noise else None, limits=(-9, 99)), path)
    with archive.reading(path, "model", 4) as content:
        content["history"]["steps"][1:] = []
    refusals = []
    for edited in edits(content):

        @contextlib.contextmanager
        def reading(path, kind, version, edited=edited):
            with archive.making_sense(path, kind):
                yield edited

        monkeypatch.setattr(archive, "reading", reading)
        try:
            model = lt.load(path)
        except ValueError as error:
            refusals.append(str(error))
            continue
        report(model), repr(model)
        if bands_of(model):
            model.interval(at=[[1, 2, 3]]), model.suggest(1)
    assert len(refusals) > 100
    assert all("model.npz is damaged" in refusal for refusal in refusals)
