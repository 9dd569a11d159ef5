"""Complex tensors, values and operators, against their dense definitions."""

import functools
import math

import numpy as np
import pylops
import pytest
import scipy.linalg
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose
from operator_zoo import KINDS, ROUGHLY_NORMED, WindowMeans
from references import contract, embedding, matricize, random_network, relative, sets_seen_from
from references import weight as dense_weight
from scipy.sparse.linalg import LinearOperator

import lintree as lt
from lintree import compose, convert, gallery, objectives, operators, plot
from lintree.operators.local.messages import vertex_maps
from lintree.operators.measurements.fields import real_rows
from lintree.tensors.tangents import Tangent
from lintree.testing import check_measurement

ROWS = 9


class Complex:
    """A generator whose normal numbers are complex."""

    def __init__(self, rng):
        self._rng = rng

    def __getattr__(self, name):
        return getattr(self._rng, name)

    def standard_normal(self, size):
        return self._rng.standard_normal(size) + 1j * self._rng.standard_normal(size)


@pytest.fixture
def z(rng):
    return Complex(rng)


def low_rank(z, shape, rank=2):
    factors = [z.standard_normal((size, rank)) for size in shape]
    return sum(functools.reduce(np.multiply.outer, [f[:, k] for f in factors]) for k in range(rank))


def assert_is(operator, matrix, z):
    """Compare the product, the adjoint and the transpose, on complex and on real vectors."""
    values, x = (z.standard_normal(size) for size in matrix.shape)
    for part in np.asarray, np.real:
        assert_allclose(operator @ part(x), matrix @ part(x), atol=1e-8)
        assert_allclose(operator.H @ part(values), part(values) @ matrix.conj(), atol=1e-8)
        assert_allclose(operator.T @ part(values), part(values) @ matrix, atol=1e-8)


@pytest.fixture(params=["real", "complex", "turned"])
def field(request):
    return request.param


@pytest.fixture(params=KINDS)
def case(request, field):
    rng = np.random.default_rng(KINDS.index(request.param))
    tensor = random_network(z := Complex(rng))
    operator, matrix = request.param(
        z if field == "complex" else rng, tensor.shape, tensor.tree, ROWS
    )
    if field == "turned":
        turns = z.standard_normal(ROWS)
        operator, matrix = 1j * compose.weight_rows(operator, turns), 1j * turns[:, None] * matrix
    return tensor, operator, matrix


def test_measurements_and_their_local_maps(case, z, request):
    tensor, operator, matrix = case
    assert operator.dtype == matrix.dtype
    assert_is(operator, matrix, z)
    assert_is(compose.take_rows(operator, [3, 1, 1]), matrix[[3, 1, 1]], z)
    assert_allclose(operator.measure(tensor), matrix @ tensor.to_dense().ravel())
    norms, expected = operator.row_norms(), np.linalg.norm(matrix, axis=1)
    if request.node.callspec.params["case"] in ROUGHLY_NORMED:
        norms, expected = np.linalg.norm(norms), np.linalg.norm(expected)
    assert_allclose(norms, expected, rtol=0.7)
    for vertex, local in enumerate(vertex_maps(operator, tensor)):
        assert_is(local, expected := matrix @ embedding(tensor.tree, tensor.cores, vertex), z)
        gram = scipy.linalg.block_diag(*local.gram())
        assert_allclose(gram, expected.conj().T @ expected, atol=1e-6)
    check_measurement(operator, matrix=matrix, dtype=complex)


def test_kernels(case, z):
    _, operator, matrix = case
    basis, projector = operators.kernel_basis(operator), np.eye(matrix.shape[1])
    assert_is(basis @ basis.H, projector - np.linalg.pinv(matrix) @ matrix, z)


def test_the_rows_for_a_real_tensor(case):
    _, operator, matrix = case
    check_measurement(real_rows(operator), matrix=np.vstack([matrix.real, matrix.imag]))


def test_local_normal_equations(case, z):
    tensor, operator, matrix = case
    x, tree, y = tensor.to_dense(), tensor.tree, z.standard_normal(ROWS)
    for vertex in range(len(tensor.cores)):
        normal = operators.LocalNormal(operator, tensor, vertex, 0.7, c=2.0)
        basis = embedding(tree, tensor.orthonormalize(vertex).cores, vertex)
        weights = sum(dense_weight(x, modes, 0.7) for modes, _ in sets_seen_from(tree, vertex))
        assert_is(normal, basis.conj().T @ (matrix.conj().T @ matrix + 2 * weights) @ basis, z)
        assert_allclose(normal.right_side(y), y @ (matrix @ basis).conj(), atol=1e-8)
        inverse = normal.preconditioner @ np.eye(basis.shape[1])
        assert_allclose(inverse, inverse.conj().T, atol=1e-9)


@pytest.mark.parametrize("part", [np.asarray, np.real])
def test_weights(z, part):
    x, sets = part(z.standard_normal((3, 4, 2))), [(0,), (0, 1), (0, 2)]
    first, second, third = (operators.Weight(x, modes, 0.5) for modes in sets)
    assert_is(second, dense_weight(x, sets[1], 0.5) / 0.5, z)
    assert_is(first + second + third, sum(dense_weight(x, modes, 0.5) for modes in sets) / 0.5, z)
    gram = matricize(x, (0,)) @ matricize(x, (0,)).conj().T + 0.5 * np.eye(3)
    assert objectives.log_det(x, 0.5, sets[:1]) == pytest.approx(np.linalg.slogdet(gram)[1])


@pytest.mark.parametrize("part", [np.asarray, np.real])
@pytest.mark.parametrize(("window", "cover"), [((3, 2, 1), 6), ((2, 5, 2), 2)])
def test_window_weights(z, part, window, cover):
    x = part(z.standard_normal((7, 5, 2)))
    places = sliding_window_view(np.arange(x.size).reshape(x.shape), window)
    patches = x.ravel()[places := places.reshape(-1, math.prod(window))]
    inverse = np.linalg.inv(patches.T @ patches.conj() / len(places) + np.eye(places.shape[1]))
    expected = np.zeros((x.size, x.size), complex)
    np.add.at(expected, (places[:, :, None], places[:, None]), inverse / cover)
    assert_is(operators.WindowWeight(x, window, 1.0), expected, z)


def test_the_algebra_of_networks(many_rngs):
    tensor = random_network(z := Complex(many_rngs))
    other = random_network(many_rngs, tensor.tree, tensor.shape)
    x, tree = contract(tensor.tree, tensor.cores), tensor.tree
    assert_allclose((tensor * 2j - other).to_dense(), 2j * x - other.to_dense(), atol=1e-9)
    assert tensor.inner(other) == pytest.approx(np.vdot(x, other.to_dense()))
    assert tensor.norm() == pytest.approx(np.linalg.norm(x))
    for modes, values in tensor.singular_values().items():
        assert_allclose(values, np.linalg.svd(matricize(x, modes))[1][: len(values)])
    assert (tensor + tensor).truncate().ranks == tensor.ranks
    tangent = Tangent.at(tensor)
    same = [lt.TreeTensor.from_dense(x, tree), convert.from_teneva(convert.to_teneva(tensor))]
    same += [convert.from_tensorly(convert.to_tensorly(tensor, f)) for f in ("tucker", "cp")]
    for own in *same, tangent.network(0 * z.standard_normal(tangent.ends[-1]), moved=True):
        assert relative(own.to_dense(), x) < 1e-12


METHODS = ["irls", "airls", lt.IRLS(sides="shorter"), lt.IRLS.as_printed(decline=1.5)]
METHODS += [lt.IRLS(strength="paper"), lt.AIRLS(lagged=False, start="random")]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_recovers_at_the_true_ranks(z, method):
    x, matrix = low_rank(z, (5, 4, 5)), z.standard_normal((70, 100))
    result = lt.recover(matrix, matrix @ x.ravel(), shape=x.shape, method=method)
    assert result.status is lt.Status.EXACT
    assert set(result.ranks.values()) == {2}
    assert relative(result.tensor.to_dense(), x) < 1e-7


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["irls", "airls"])
def test_every_kind_of_operator_recovers(z, kind, method):
    x = low_rank(z, (5, 4, 5), 1)
    operator, matrix = kind(z, x.shape, lt.Tree("ht", 3), 90)
    assert (
        relative(lt.recover(operator, matrix @ x.ravel(), method=method).tensor.to_dense(), x)
        < 1e-6
    )


def test_rank_one_rows_on_many_modes(z):
    truth = random_network(z, lt.Tree("ht", 6), (6,) * 6, rank=2)
    operator = lt.RankOne(z.standard_normal((6, 1500, 6)))
    assert (
        lt.recover(operator, operator.measure(truth)).tensor - truth
    ).norm() < 1e-8 * truth.norm()


@pytest.mark.parametrize("wrap", [np.asarray, xr.DataArray, np.ma.masked_invalid])
def test_gaps_stay_gaps_and_models_are_stored(z, wrap, tmp_path):
    x = low_rank(z, (9, 10, 11))
    result = lt.complete(wrap(np.where(z.random(x.shape) < 0.3, x, np.nan)))
    assert relative(np.asarray(result.filled), x) < 1e-8
    lt.save(result, tmp_path / "model")
    assert relative(lt.load(tmp_path / "model").tensor.to_dense(), x) < 1e-8


@pytest.mark.parametrize("method", ["irls", "airls"])
def test_noise_is_estimated_and_bounded(z, method, tmp_path):
    x = low_rank(z, (14, 15, 16))
    x, seen = x + 0.1 * z.standard_normal(x.shape), z.random(x.shape) < 0.4
    result = lt.complete(np.where(seen, x, np.nan), method=method)
    assert 0.7 < result.error_estimate / relative(result.filled[~seen], x[~seen]) < 1.4
    lt.save(result, tmp_path / "model")
    low, high = lt.load(tmp_path / "model").interval(0.8, np.argwhere(~seen))
    inside = [(f(low) < f(x[~seen])) & (f(x[~seen]) < f(high)) for f in (np.real, np.imag)]
    assert 0.75 < np.mean(inside[0] & inside[1]) < 0.95
    assert not seen[*result.suggest(5).T].any()


def test_what_is_undetermined_is_said(z):
    x = low_rank(z, (12, 12))
    x[0, 1:] = np.nan
    with pytest.warns(lt.RecoveryWarning, match="undetermined"):
        result = lt.complete(x, undetermined="nan")
    assert np.array_equal(np.isnan(result.filled), np.isnan(x))
    assert np.isinf(result.interval()[1][0, 1:].imag).all()


@pytest.mark.parametrize("method", [pytest.param("irls", marks=pytest.mark.slow), "airls"])
def test_smoothing(z, method):
    x = np.outer(np.exp(np.linspace(0, 6j, 80)), z.standard_normal(6))
    data = np.where(z.random(x.shape) < 0.4, x + 0.2 * z.standard_normal(x.shape), np.nan)
    with pytest.warns(lt.RecoveryWarning):
        rough = lt.complete(data, method=method, smooth=False)
    smooth = lt.complete(data, smooth=0, method=method)
    assert relative(smooth.tensor.to_dense(), x) < 0.6 * relative(rough.tensor.to_dense(), x)


@pytest.mark.parametrize("method", ["auto", "airls"])
def test_variables_get_their_units(z, method):
    x = z.standard_normal((300, 2)) @ z.standard_normal((2, 6)) + 0.2 * z.standard_normal((300, 6))
    hidden, scales = z.random(x.shape) < 0.1, np.array([2e4, 12, 8, 0.05, 1, 1e-3])
    result = lt.complete(x * scales + 40j * scales, observed=~hidden, method=method)
    assert result.choices.units == 1
    assert relative((result.filled / scales - 40j)[hidden], x[hidden]) < 0.3


def test_a_checkpoint_tells_conjugate_data_apart(z, tmp_path):
    x, path = low_rank(z, (8, 8, 8)), tmp_path / "run"
    data = np.where(z.random(x.shape) < 0.4, x, np.nan)
    lt.complete(data, checkpoint=path, callback=lambda state: state.iteration == 9)
    assert relative(lt.complete(data, checkpoint=path).filled, x) < 1e-8
    with pytest.raises(ValueError, match="other data"):
        lt.complete(data.conj(), checkpoint=path)


@pytest.mark.slow
def test_a_complex_function():
    def f(indices):
        return 1 / (3 + 1j * indices.sum(axis=1) / 10)

    result, test = lt.approximate(f, (8,) * 4, budget=600), gallery.sampling((8,) * 4, 500)
    assert relative(test.measure(result.tensor), f(test.indices)) < 1e-4


@pytest.mark.parametrize("half", [False, True])
def test_a_real_tensor_from_a_fourier_transform(rng, half):
    x = low_rank(rng, (8, 8, 8))
    transform = pylops.signalprocessing.FFTND(x.shape, real=half)
    rows = rng.choice(transform.shape[0], 80, replace=False)
    operator = pylops.Restriction(transform.shape[0], rows, dtype=complex) @ transform
    result = lt.recover(operator, y := operator @ x.ravel(), shape=x.shape, real=True)
    assert result.tensor.dtype == float
    assert relative(result.tensor.to_dense(), x) < 1e-7
    if half:
        with pytest.raises(TypeError, match="real=True"):
            lt.recover(operator, y, shape=x.shape)


def test_a_real_operator_never_sees_complex_input(z, rng):
    x, matrix = low_rank(z, (5, 6), 1), rng.standard_normal((25, 30))
    operator = LinearOperator(matrix.shape, lambda v: matrix @ v.real, lambda v: v.real @ matrix)
    result = lt.recover(operator, matrix @ x.ravel(), shape=x.shape)
    assert relative(result.tensor.to_dense(), x) < 1e-7


def test_a_plug_in_that_drops_the_imaginary_part_is_found_out(rng):
    class Careless(WindowMeans):
        def branch_message(self, tree, vertex, core, incoming):
            return super().branch_message(tree, vertex, core.real, incoming)

    check_measurement(operator := Careless((4, 4, 4), rng.integers(0, 3, (20, 3))))
    with pytest.raises(AssertionError):
        check_measurement(operator, dtype=complex)
    with pytest.raises(TypeError, match="imaginary part"):
        lt.recover(operator, np.ones(20) * 1j)


@pytest.mark.parametrize("options", [{"limits": (0, 1)}, {"real": True}])
def test_what_has_no_meaning_is_refused(z, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        lt.complete(low_rank(z, (5, 6)), **options)


def test_more_refusals(z):
    result = lt.complete(x := low_rank(z, (5, 6)))
    with pytest.raises(ValueError, match="start is complex"):
        lt.complete(x.real, start=result)
    with pytest.raises(ValueError, match="complex"):
        plot.fills(result)


@pytest.mark.parametrize("wrong", [lambda z, v: z.T @ v.conj(), lambda z, v: (v @ z.conj()).real])
def test_an_adjoint_that_holds_only_for_real_tensors_is_refused(z, wrong):
    matrix = z.standard_normal((25, 30))
    operator = LinearOperator(matrix.shape, matrix.dot, functools.partial(wrong, matrix))
    with pytest.raises(ValueError, match="not the adjoint"):
        lt.recover(operator, z.standard_normal(25), shape=(5, 6))


def test_intervals_of_a_real_tensor_hold_both_parts(z, rng):
    x, matrix = low_rank(rng, (6, 6, 6)), z.standard_normal((1400, 216))
    y = matrix @ x.ravel() + 3 * z.standard_normal(1400)
    result = lt.recover(matrix[:400], y[:400], shape=x.shape, real=True, method="airls")
    low, high = result.interval(0.5, matrix[400:])
    inside = [(f(low) < f(y[400:])) & (f(y[400:]) < f(high)) for f in (np.real, np.imag)]
    assert 0.4 < np.mean(inside[0] & inside[1]) < 0.62


def test_turned_samples_of_a_real_tensor_stay_samples(z, rng):
    x, samples = low_rank(rng, (10, 10), 1), gallery.sampling((10, 10), 60)
    operator = np.clongdouble(1j) * compose.weight_rows(samples, z.standard_normal(60))
    result = lt.recover(operator, operator.measure(x), real=True)
    assert relative(result.tensor.to_dense(), x) < 1e-8
    assert not {*map(tuple, result.suggest(20))} & {*map(tuple, samples.indices)}
    assert_allclose(lt.complete(x + 0j, real=True).filled, x)


def test_a_weight_must_be_hermitian(z):
    with pytest.raises(ValueError, match="Hermitian"):
        objectives.augmented(z.standard_normal((3, 3)), 1, {(0,): np.eye(3) * (1 + 5j)})
