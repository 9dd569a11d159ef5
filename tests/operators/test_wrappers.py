"""How an operator is written down changes neither the verdict nor the tensor."""

import numpy as np
import pylops
import pytest
import scipy.fft
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from instruments import opaque
from numpy.testing import assert_allclose
from operator_zoo import KINDS, WindowMeans, rank_one, sampling, tree_rows
from references import relative
from spellings import CHANGES, mixed

import lintree as lt
from lintree import compose, gallery
from lintree.operators.measurements.plain import plain_form, recognised
from lintree.testing import check_measurement

pytestmark = pytest.mark.filterwarnings("ignore::lintree.RecoveryWarning")


def unit_weights(operator, y, rng):
    return compose.weight_rows(operator, np.ones(len(y))), y


def stack_of_one(operator, y, rng):
    return compose.stack([operator]), y


def permuted(operator, y, rng):
    order = rng.permutation(len(y))
    return compose.take_rows(operator, order), y[order]


def scaled(operator, y, rng):
    factor = rng.choice([-1, 1]) * 10 ** rng.uniform(-6, 6)
    forms = factor * operator, operator * factor, operator / (1 / factor), -(-factor * operator)
    return forms[rng.integers(len(forms))], factor * y


WRAPPERS = [unit_weights, stack_of_one, permuted, scaled]


@settings(max_examples=25)
@given(
    kind=st.sampled_from(KINDS),
    wrappers=st.lists(st.sampled_from(WRAPPERS), min_size=1, max_size=3),
    method=st.sampled_from(["irls", "airls"]),
    rows=st.sampled_from([15, 60, 90]),
    noise=st.sampled_from([0, 0.03]),
    validation=st.sampled_from([0, 0.15]),
    seed=st.integers(0, 1000),
)
def test_wrappers_leave_verdict_and_tensor_alone(
    kind, wrappers, method, rows, noise, validation, seed
):
    rng = np.random.default_rng(seed)
    truth = gallery.random_tensor((4, 3, 4), 2, seed=rng)
    operator, _ = kind(rng, truth.shape, truth.tree, rows)
    y = operator.measure(truth)
    plain = wrapped = operator, y + noise * y.std() * rng.standard_normal(rows)
    for wrapper in wrappers:
        wrapped = wrapper(*wrapped, rng)
    options = {"method": method, "validation": validation, "max_iter": 40}
    expected, found = (lt.recover(*data, **options) for data in (plain, wrapped))
    assert (found.status, found.success) == (expected.status, expected.success)
    assert found.error_estimate == pytest.approx(expected.error_estimate, rel=1e-2, abs=1e-9)
    assert relative(found.tensor.to_dense(), expected.tensor.to_dense()) < 1e-3


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_wrappers_keep_the_check_on_slices(rng, wrapper):
    truth = gallery.random_tensor((8, 8, 8), 2)
    indices = gallery.sampling(truth.shape, 400).indices
    operator = lt.Sampling(truth.shape, [*indices[indices[:, 0] > 0], [0, 0, 0]])
    data = wrapper(operator, operator.measure(truth), rng)
    with pytest.warns(lt.RecoveryWarning, match=r"undetermined, all within mode 0 \[0\]"):
        result = lt.recover(*data, validation=0, method=lt.IRLS(decline=1.3))
    assert result.status is not lt.Status.EXACT


@pytest.mark.parametrize("rank", [1, 2])
def test_wrappers_keep_the_spectral_start(rank):
    truth = gallery.random_tensor((10,) * 6, 2)
    operator = gallery.low_rank_gaussian(truth.shape, 2000, rank)
    halves = [compose.take_rows(operator, half) for half in (slice(900), slice(900, None))]
    y = operator.measure(truth)
    expected = lt.recover(operator, y, max_iter=2).tensor
    found = lt.recover(2 * compose.stack(halves), 2 * y, max_iter=2).tensor
    assert (found - expected).norm() < 1e-8 * expected.norm()


@pytest.mark.parametrize("kind", KINDS)
def test_the_plain_form_has_the_same_rows(rng, kind):
    shape, tree = (3, 2, 4), lt.Tree("ht", 3)
    (first, top), (second, bottom) = (kind(rng, shape, tree, 6) for _ in range(2))
    weights = rng.standard_normal(6)
    operator = compose.stack([compose.weight_rows(first, weights), -second])
    matrix = np.vstack([weights[:, None] * top, -bottom])
    check_measurement(operator, matrix=matrix)
    plain, multiples = plain_form(operator)
    assert_allclose(multiples[:, None] * (plain @ np.eye(24)), matrix, atol=1e-10)
    assert kind not in (sampling, rank_one) or type(plain) is type(first)
    assert kind is not tree_rows or plain.tree == tree


def test_rows_of_weight_zero_are_left_out(rng):
    truth = gallery.random_tensor((6, 6, 6), 2)
    operator, kept = gallery.sampling(truth.shape, 180), rng.random(180) < 0.9
    result = lt.recover(compose.weight_rows(operator, kept), kept * operator.measure(truth))
    assert (result.tensor - truth).norm() < 1e-8 * truth.norm()
    with pytest.raises(ValueError, match="norm 0"):
        lt.recover(0 * operator, np.zeros(180))
    with pytest.raises(ValueError, match="NaN or infinity"):
        lt.recover(np.inf * operator, np.zeros(180))


def test_a_selection_matrix_is_a_sampling():
    matrix = 3 * scipy.sparse.eye_array(24, format="csr")[[5, 23]]
    plain, multiples = plain_form(compose.as_measurement(matrix, (3, 2, 4)))
    assert plain.indices.tolist() == [[0, 1, 1], [2, 1, 3]]
    assert multiples.tolist() == [3, 3]


class Declaring(WindowMeans):
    def row_factors(self):
        tree = lt.Tree("ht", len(self.tensor_shape))
        return [self.window(tree, mode) for mode in range(tree.ndim)]


def test_a_plug_in_declares_its_abilities_and_is_held_to_them(rng):
    operator = Declaring((4, 5, 3), rng.integers(0, 2, (9, 3)))
    check_measurement(operator)
    assert isinstance(plain_form(compose.take_rows(2 * operator, [3, 1]))[0], lt.RankOne)
    for name, wrong in [
        ("sampled_entries", lambda: operator.starts),
        ("select_rows", lambda rows: Declaring((4, 5, 3), operator.starts[rows] + 1)),
        ("constant_functions", lambda: [np.ones(4)]),
        ("stored_matrix", lambda: np.ones((9, 60))),
    ]:
        liar = Declaring((4, 5, 3), operator.starts)
        setattr(liar, name, wrong)
        with pytest.raises(AssertionError, match=name):
            check_measurement(liar)


@pytest.mark.slow
@settings(max_examples=4)
@given(
    st.lists(st.sampled_from(CHANGES), min_size=1, max_size=3),
    st.sampled_from([np.asarray, scipy.sparse.csr_array, opaque, pylops.MatrixMult]),
    st.integers(0, 1000),
)
def test_the_answer_does_not_depend_on_the_spelling(changes, wrap, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(250, 3)).cumsum(axis=0) + 10
    seen = rng.random(x.shape) < 0.5
    matrix, y = np.eye(x.size)[seen.ravel()], x[seen]
    for change in changes:
        matrix, y = change(matrix, y, rng)
    operator = wrap(matrix, dtype=matrix.dtype) if wrap is pylops.MatrixMult else wrap(matrix)
    result, expected = lt.recover(operator, y, shape=x.shape), lt.complete(x, observed=seen)
    assert result.success
    error, usual = (np.linalg.norm((r.tensor.to_dense() - x)[~seen]) for r in (result, expected))
    assert error < (1.25 if mixed in changes else 1.1) * usual


def one_hot(indices, shape):
    return lt.RankOne([np.eye(size)[column] for size, column in zip(shape, indices.T, strict=True)])


def test_samples_are_recognised_however_they_are_written_and_nothing_else_is(rng):
    shape, flat = (4, 5, 3), rng.permutation(60)[:25]
    indices, factors = np.column_stack(np.unravel_index(flat, shape)), rng.normal(size=25)
    matrix = factors[:, None] * np.eye(60)[flat]
    for operator, expected in [
        (matrix, factors),
        (opaque(1j * matrix), 1j * factors),
        (pylops.Restriction(60, flat, dtype="float32"), 1),
        (one_hot(indices, shape), 1),
    ]:
        plain, multiples = plain_form(recognised(compose.as_measurement(operator, shape)))
        assert np.array_equal(plain.indices, indices)
        assert_allclose(multiples, expected)
    neighbours = np.eye(60, k=1)[[4, 7]] + np.eye(60, k=-1)[[4, 7]]  # their mean index is whole
    for other in neighbours, matrix + 1e-5 * np.eye(60)[flat[::-1]], np.diff(np.eye(60), axis=0):
        assert recognised(measurement := compose.as_measurement(other, shape)) is measurement
