"""The plot of a recovered picture or volume."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lintree as lt
from lintree import plot


def recovered(rng, shape, phase=1):
    truth = phase * np.einsum("i,j,k->ijk", *(1 + rng.random(n) for n in shape))
    data = np.where(rng.random(shape) < 0.7, truth + 0.01 * rng.normal(size=shape), np.nan)
    return lt.complete(data, rank=1), truth


def pictures(figure):
    return [axes.images[0].get_array() for axes in figure.axes if axes.images]


def test_a_volume_shows_three_planes_through_an_entry(rng):
    result, truth = recovered(rng, (6, 7, 8))
    shown, x = pictures(plot.slices(result, truth, through=(1, 2, 3))), result.tensor.to_dense()
    low, high = result.interval(0.9, at=np.argwhere(x))
    arrays = x, (high - low).reshape(x.shape) / 2, truth, abs(x - truth)
    planes = np.s_[:, :, 3], np.s_[:, 2], np.s_[1]
    expected = [array[plane] for plane in planes for array in arrays]
    for picture, array in zip(shown, expected, strict=True):
        assert_allclose(picture, array, atol=1e-12)


def test_colours_make_no_plane_and_complex_entries_show_their_magnitude(rng):
    result, _ = recovered(rng, (6, 3, 8), 1j)
    picture, _ = pictures(plot.slices(result))
    assert_allclose(picture, abs(result.tensor.to_dense()[:, 1]))


@pytest.mark.parametrize(
    "wrong", [{"truth": np.ones(5)}, {"through": (1, 2)}, {"through": (1, 2, 8)}, {"level": 2}]
)
def test_bad_arguments_are_named(rng, wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        plot.slices(recovered(rng, (6, 7, 8))[0], **wrong)
