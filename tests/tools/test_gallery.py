import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import matricize

from lintree import gallery


@pytest.mark.parametrize(
    ("function", "point", "expected"),
    [
        (gallery.borehole, None, 70.8729),
        (gallery.piston, None, 0.464397),
        (gallery.friedman, [1, 0.5, 0, 1, 1], 30),
        (gallery.inverse_norm, [1] * 9 + [4], 0.2),
        (gallery.rosenbrock, [1] * 9 + [2], 100),
        (gallery.ishigami, [np.pi / 2, np.pi / 2, 2], 9.6),
    ],
)
def test_known_values(function, point, expected):
    value = function.on_grid([[1] * function.ndim], 3) if point is None else function([point])
    assert value == pytest.approx([expected], rel=1e-5)


def test_declining_singular_values():
    for values in gallery.random_tensor((8,) * 5, 4, decay=1 / 3).singular_values().values():
        assert_allclose(values[1:] / values[:-1], 1 / 3, rtol=0.05)


def test_cp_has_its_rank_in_every_matricisation():
    x = gallery.random_cp((4,) * 4, 3).to_dense()
    assert {np.linalg.matrix_rank(matricize(x, m)) for m in [(0,), (0, 2), (0, 3)]} == {3}


def test_samples_are_distinct():
    assert len(np.unique(gallery.sampling((2, 3, 4), 24).indices, axis=0)) == 24
    with pytest.raises(ValueError, match="only 24 entries"):
        gallery.sampling((2, 3, 4), 25)


def test_rows_have_the_operator_rank():
    row = gallery.low_rank_gaussian((4,) * 4, 3, 2).rmatvec([0, 1.0, 0]).reshape((4,) * 4)
    assert {np.linalg.matrix_rank(matricize(row, m)) for m in [(0,), (0, 1), (3,)]} == {2}
