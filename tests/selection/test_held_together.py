"""What was measured together is held out together, and a pattern gets what it calls for."""

import numpy as np
import pytest
import scipy.ndimage
import skimage.data
from instruments import blurred, picture
from references import relative

import lintree as lt
from lintree.problem.rows import Rows
from lintree.selection.together import by_fibres, held_together
from lintree.sklearn import TreeRegressor


def test_folds_take_whole_labels_in_turn(rng):
    labels = rng.integers(0, 20, 500)
    folds = [held_together(labels, 0.1, 0, number) for number in range(10)]
    assert np.all(np.sum(folds, axis=0) == 1)
    assert all(not set(labels[held]) & set(labels[~held]) for held in folds)


@pytest.mark.parametrize("whole", [(), (0,), (3,), (1, 2)])
def test_whole_fibres_and_blocks_are_found(rng, whole):
    shape, runs = (6, 4, 2, 9, 8, 8, 8, 8), np.arange(40)
    block = np.argwhere(np.ones([size if k in whole else 1 for k, size in enumerate(shape)]))
    origins = rng.integers(0, shape, (40, 8)) * ~np.isin(range(8), whole)
    at = (origins[:, None] + block).reshape(-1, 8)
    labels = by_fibres(Rows(lt.Sampling(shape, at), np.ones(len(at))))
    if whole:
        assert len(set(zip(labels, runs.repeat(len(block)), strict=True))) == len(set(labels)) == 40
    else:
        assert labels is None


@pytest.mark.filterwarnings("ignore::lintree.RecoveryWarning")
@pytest.mark.parametrize("dead", [False, True])
def test_an_offset_of_each_run_shows_only_if_runs_are_held_out(rng, dead):
    """The runs are the rows of a table, in shuffled order; nothing predicts a new one."""
    x = np.add.outer(rng.normal(size=30), np.zeros(12)) + 0.01 * rng.normal(size=(30, 12))
    at = rng.permutation(np.argwhere(rng.random(x.shape) < 0.8))
    y = np.where(dead & (np.arange(len(at)) % 9 == 0), np.nan, x[*at.T])
    names = np.array([f"run {number}" for number in at[:, 0]])
    single, by_run = (
        lt.recover(lt.Sampling(x.shape, at), y, validation=v, smooth=False) for v in (0.1, names)
    )
    assert single.error_estimate < 0.05
    assert not by_run.success


@pytest.mark.filterwarnings("ignore::lintree.RecoveryWarning")
def test_labels_broadcast_against_the_data_of_complete(rng):
    x = np.add.outer(rng.normal(size=60), np.zeros(12)) + 0.01 * rng.normal(size=(60, 12))
    data = np.where(rng.random(x.shape) < 0.8, x, np.nan)
    assert lt.complete(data, validation=np.arange(60)[:, None], smooth=False).error_estimate > 0.5


@pytest.mark.parametrize(
    ("labels", "message"),
    [(np.arange(7), r"shape \(7,\)"), (np.zeros(64), "one label"), ([None] * 64, "missing label")],
)
def test_bad_labels_are_named(labels, message):
    with pytest.raises(ValueError, match=f"validation.*{message}"):
        lt.recover(*blurred(picture(8)), shape=(8, 8), validation=labels)


def test_other_labels_are_another_checkpoint(tmp_path):
    data, options = blurred(picture(8)), {"shape": (8, 8), "checkpoint": tmp_path / "run"}
    lt.recover(*data, **options, validation=np.arange(64) % 9, max_iter=3)
    with pytest.raises(ValueError, match=r"other data or options \(validation\)"):
        lt.recover(*data, **options, validation=np.arange(64) % 8, max_iter=3)


def test_approximate_takes_no_labels():
    with pytest.raises(TypeError, match="give validation a fraction"):
        lt.approximate(pytest.fail, (5, 5), validation=[0, 1])


def test_the_regressor_holds_out_all_outputs_of_a_sample(rng):
    points = rng.random((60, 3))
    own = rng.normal(size=(60, 1))  # no input tells of it
    with pytest.warns(lt.RecoveryWarning, match="add samples"):
        model = TreeRegressor(degree=3).fit(points, own + 0.01 * rng.normal(size=(60, 8)))
    assert model.result_.error_estimate > 0.6


def test_a_colour_mosaic_is_filled_as_well_as_by_local_means():
    photo = skimage.data.astronaut()[80:144:2, 180:244:2] / 255
    seen = np.tile([[0, 1], [1, 2]], (16, 16))[..., None] == np.arange(3)
    sums, counts = (scipy.ndimage.uniform_filter(v * seen, (3, 3, 1)) for v in (photo, 1.0))
    filled = lt.complete(photo, observed=seen).filled
    assert relative(filled, photo) < 1.1 * relative(np.where(seen, photo, sums / counts), photo)


def test_skipped_slices_of_waves_are_filled(rng):
    times = np.arange(80)[:, None]
    x = np.exp((2j - 0.01) * times) * rng.normal(size=12) + np.exp(-1j * times) * rng.normal(
        size=12
    )
    seen = np.broadcast_to(rng.random((80, 1)) < 0.45, x.shape)
    result = lt.complete(x + 0.02 * rng.normal(size=x.shape), observed=seen)
    assert result.success
    assert relative(result.filled, x) < 0.1


def test_a_sparse_vector_is_found(rng):
    x, matrix = np.zeros((120, 1)), rng.normal(size=(50, 120))
    x[rng.choice(120, 6, replace=False), 0] = rng.normal(size=6)
    assert relative(lt.recover(matrix, matrix @ x, shape=x.shape).tensor.to_dense(), x) < 1e-6
