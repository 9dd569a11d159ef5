"""The weights of sliding windows, against patches that are cut out one by one."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from patches import covariance, dense_weight, shapes_and_windows

from lintree.operators import Weight, WindowWeight
from lintree.priors import Window
from lintree.priors.penalty import weight_on


@settings(max_examples=60)
@given(shapes_and_windows())
def test_the_weight_is_its_dense_definition(case):
    (shape, window), rng = case, np.random.default_rng(0)
    x, v = rng.standard_normal(shape), rng.standard_normal(np.prod(shape))
    weight, expected = WindowWeight(x, window, 0.3), dense_weight(x, window, 0.3)
    assert_allclose(weight @ v, expected @ v, atol=1e-10)
    assert_allclose(weight.T @ v, expected.T @ v, atol=1e-10)


@settings(max_examples=30)
@given(shapes_and_windows(), st.sampled_from([np.float32, np.float64]))
def test_on_gaps_it_is_a_part_of_that_matrix(case, dtype):
    (shape, window), rng = case, np.random.default_rng(0)
    x = rng.standard_normal(shape).astype(dtype)
    gaps = np.sort(rng.permutation(x.size)[: 1 + x.size // 2])
    system = weight_on([Window(window)], x, 0.3, gaps)
    rows, v = dense_weight(x.astype(float), window, 0.3)[gaps], rng.standard_normal(len(gaps))
    assert_allclose(system.of_tensor(x), rows @ x.ravel(), atol=1e-4)
    assert_allclose(system @ v, rows[:, gaps] @ v, atol=1e-4)
    assert_allclose(system.diagonal(), np.diag(rows[:, gaps]), atol=1e-4)


def test_a_window_that_spans_modes_is_the_papers_weight(rng):
    x, v = rng.standard_normal((3, 4, 5)), rng.standard_normal(60)
    assert_allclose(WindowWeight(x, (3, 1, 5), 0.2) @ v, 0.8 * (Weight(x, (0, 2), 0.8) @ v))


@pytest.mark.parametrize("window", [(4, 3), (5, 2), (3, 1)])
def test_no_step_raises_the_objective(rng, window):
    x, gaps, objectives = rng.standard_normal((14, 3)).cumsum(axis=0), rng.permutation(42)[:15], []
    for gamma in np.geomspace(1, 1e-4, 25):
        weight = WindowWeight(x, window, gamma) @ np.eye(42)
        x.ravel()[gaps] -= np.linalg.solve(weight[np.ix_(gaps, gaps)], weight[gaps] @ x.ravel())
        objectives.append(np.linalg.slogdet(covariance(x, window, gamma))[1])
    assert np.all(np.diff(objectives) < 0)


@pytest.mark.parametrize(
    ("window", "gamma", "words"),
    [
        ((2,), 1, "each of the 2"),
        ((9, 1), 1, "shorten"),
        ((0, 1), 1, "window"),
        ((2, 1), 0, "gamma"),
    ],
)
def test_bad_arguments_are_named(window, gamma, words):
    with pytest.raises(ValueError, match=words):
        WindowWeight(np.ones((4, 3)), window, gamma)
