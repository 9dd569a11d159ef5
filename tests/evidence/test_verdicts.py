"""EXACT means determined, by the measure of a dense Jacobian."""

import os
import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from references import embedding, random_network, relative, unscaled

import lintree as lt
from lintree import compose, gallery
from lintree.evidence.extrapolation import extrapolation
from lintree.problem import linearisation
from lintree.problem.linearisation import Linearisation
from lintree.problem.model import Model
from lintree.problem.null_space import null_directions
from lintree.problem.rows import Rows
from lintree.tensors.tangents import Tangent


def tangents(tensor):
    """An orthonormal basis of all changes of single cores, as flat tensors."""
    cores = tensor.cores
    changes = np.hstack([embedding(tensor.tree, cores, vertex) for vertex in range(len(cores))])
    left, values, _ = np.linalg.svd(changes, full_matrices=False)
    return left[:, values > 1e-10 * values[0]]


def loose_entries(tensor, flat):
    """Those that a tangent vector can move without moving the sampled ones."""
    basis = tangents(tensor)
    _, values, right = np.linalg.svd(basis[flat])
    return np.linalg.norm(basis @ right[np.count_nonzero(values > 1e-7) :].T, axis=1) > 1e-6


def test_vectors_span_the_tangent_space_and_the_jacobian_measures_them(many_rngs):
    tensor = random_network(many_rngs).truncate()
    operator, tangent = gallery.low_rank_gaussian(tensor.shape, 9), Tangent.at(tensor)
    spanned = np.array([tangent.network(e).to_dense().ravel() for e in np.eye(tangent.ends[-1])]).T
    basis = tangents(tensor)
    assert np.linalg.matrix_rank(spanned) == basis.shape[1]
    assert_allclose(basis @ (basis.T @ spanned), spanned, atol=1e-9)
    problem = unscaled(Rows(operator, np.zeros(9)), Model.of(tensor.tree, tensor.shape))
    jacobian, v = operator @ spanned, many_rngs.standard_normal(spanned.shape[1])
    assert_allclose(Linearisation(problem, tensor) @ v, jacobian.T @ jacobian @ v / 9, atol=1e-9)
    assert_allclose(tangent.network(0 * v, moved=True).to_dense(), tensor.to_dense(), atol=1e-9)


@pytest.mark.parametrize("rows", [20, 70])
def test_leverages_give_the_miss_of_one_fit_for_each_row(rng, rows):
    tensor, operator = (
        gallery.random_tensor((3, 4, 3), 2),
        gallery.low_rank_gaussian((3, 4, 3), rows),
    )
    own = Linearisation(
        unscaled(Rows(operator, np.zeros(rows)), Model.of("ht", tensor.shape)), tensor
    )
    jacobian, y = (
        np.column_stack([own.measured(e) for e in np.eye(own.shape[0])]),
        rng.normal(size=rows),
    )

    def miss(kept):
        gram = jacobian[kept].T @ jacobian[kept] + 0.1 * rows * np.eye(own.shape[0])
        return y - jacobian @ np.linalg.solve(gram, jacobian[kept].T @ y[kept])

    expected = [miss(kept)[~kept][0] for kept in ~np.eye(rows, dtype=bool)]
    assert_allclose(miss(np.ones(rows, dtype=bool)) / own.spare(0.1), expected, rtol=1e-8)


@pytest.mark.parametrize("entries", [1e9, 0], ids=["direct", "matrix-free"])
@pytest.mark.parametrize("share", [0.2, 0.35, 0.8])
def test_the_null_directions_move_what_the_dense_ones_do(many_rngs, monkeypatch, share, entries):
    monkeypatch.setattr(linearisation, "_ENTRIES", entries)
    tensor = gallery.random_tensor((5, 6, 7), 2, seed=many_rngs)
    seen = many_rngs.random(tensor.shape) < share
    rows = Rows(lt.Sampling(tensor.shape, np.argwhere(seen)), np.zeros(seen.sum()))
    found = null_directions(unscaled(rows, Model.of("ht", tensor.shape)), tensor, [2] * 3, True)
    moved = sum((abs(direction.to_dense()) for direction in found), np.zeros(seen.shape))
    assert np.array_equal(moved.ravel() > 1e-6, loose_entries(tensor, np.flatnonzero(seen)))


@pytest.mark.parametrize("method", ["irls", "airls"])
@pytest.mark.parametrize("noise", [0, 0.02])
def test_land_is_named_and_can_be_left_empty(rng, method, noise):
    x = 3 + np.einsum("tr,ryx->tyx", rng.normal(size=(40, 2)), rng.normal(size=(2, 5, 5)))
    data = np.where(rng.random(x.shape) < 0.2, np.nan, x + noise * rng.normal(size=x.shape))
    data[:, 1:3, 2:4] = np.nan
    data = xr.DataArray(data, {"lat": range(50, 55)}, ("time", "lat", "lon"))
    with pytest.warns(lt.RecoveryWarning, match=r"160 \(16%\).*lat \[51, 52\] and lon \[2, 3\]"):
        result = lt.complete(data, method=method, undetermined="nan")
    land = np.broadcast_to(np.isnan(data).all("time"), x.shape)
    assert result.status is lt.Status.APPROXIMATE
    assert np.array_equal(np.isnan(result.filled), land)
    assert np.array_equal(np.isinf(result.interval()[1]), land)
    assert np.nanstd(result.filled - x) < 1e-7 + 10 * noise


@pytest.mark.parametrize("noise", [0, 0.01])
def test_groups_that_share_too_little_are_no_success(rng, noise):
    x = rng.normal(size=(200, 2)) @ rng.normal(size=(2, 7)) + noise * rng.normal(size=(200, 7))
    x[:100, :3] = x[100:, 4:] = np.nan
    with pytest.warns(lt.RecoveryWarning, match="undetermined"):
        result = lt.complete(x)
    assert not result.success


@pytest.mark.parametrize("method", ["irls", "airls"])
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_an_operator_that_is_blind_to_a_direction(rng, method, noise):
    x = gallery.random_tensor((6, 6, 6), 2).to_dense()
    steps = np.kron(np.diff(np.eye(6), axis=0), np.eye(36))
    y = steps @ x.ravel() + noise * x.std() * rng.normal(size=180)
    with pytest.warns(lt.RecoveryWarning, match="undetermined"):
        result = lt.recover(steps, y, shape=x.shape, method=method)
    assert result.status is lt.Status.UNVERIFIED
    assert np.isinf(result.interval(at=[[0, 0, 0]])[0]).all()


def test_one_unlucky_split_fails_no_good_fit(rng):
    x = np.outer(rng.uniform(1, 9, 30), rng.uniform(1, 9, 4)).round(1)
    seen = (rng.random(x.shape) < 0.8) | np.eye(4, dtype=bool)[np.arange(30) % 4]
    assert all(lt.complete(x, observed=seen, seed=seed, max_iter=150).success for seed in range(6))


def test_a_weak_linear_trend_is_better_than_a_constant(rng):
    inputs = rng.normal(size=(3, 20_000))
    operator = lt.RankOne([np.column_stack([np.ones(20_000), own]) for own in inputs])
    assert lt.recover(operator, 0.4 * inputs[0] + rng.normal(size=20_000)).success


@pytest.mark.slow
def test_the_estimate_covers_series_that_start_late():
    ratios = []
    for rng in map(np.random.default_rng, range(4)):
        x = (rng.normal(size=(400, 1)) + 0.5 * rng.normal(size=(400, 12))).cumsum(axis=0) + 50
        seen = np.arange(400)[:, None] >= rng.integers(0, 120, 12) * (np.arange(12) > 2)
        result = lt.complete(x, observed=seen)
        ratios.append(result.error_estimate / relative(result.filled[~seen], x[~seen]))
    assert 0.6 < np.exp(np.mean(np.log(ratios))) < 1.7


def test_the_estimate_grows_with_the_reach_of_an_extrapolation(rng):
    steps = np.arange(200)[:, None]
    x = 500 + 20 * np.sin(steps / 5) + rng.normal(size=(200, 8)).cumsum(axis=0)
    seen = steps >= rng.integers(100, 150, 8) * (np.arange(8) > 1)
    result = lt.complete(x, observed=seen)
    assert 0.6 < result.error_estimate / relative(result.filled[~seen], x[~seen]) < 1.7


@pytest.mark.parametrize(("power", "factor"), [(0, 1), (1, 2), (2, 4)])
def test_misses_that_do_not_grow_are_not_extrapolated(rng, power, factor):
    seen = np.arange(200)[:, None] >= np.full(200, 80)
    held = np.arange(80 * 200, 100 * 200)
    misses = (100 - held // 200) ** (power / 2) * rng.normal(size=len(held))
    assert extrapolation(seen, [held], misses, 0) == pytest.approx(factor, rel=0.1)


WRAPPERS = {
    "plain": lambda operator, rng: operator,
    "scaled": lambda operator, rng: -3 * operator,
    "weighted": lambda op, rng: compose.weight_rows(op, rng.uniform(0.5, 2, op.shape[0])),
    "sparse": lambda operator, rng: operator.stored_matrix(),
}


@pytest.mark.slow
@settings(max_examples=int(os.environ.get("LINTREE_EXAMPLES", "40")))
@given(
    st.integers(0, 2**32), st.sampled_from(list(WRAPPERS)), st.sampled_from([1, 1.01, -1, 10, 1e4])
)
def test_no_exact_result_has_a_wrong_entry(seed, wrapper, factor):
    assert not lies(seed, wrapper, factor)[1]


def lies(seed, wrapper, factor):
    """Recover from a random mask with one value times `factor`; tell if it is wrongly exact."""
    rng = np.random.default_rng(seed)
    ndim, rank = int(rng.integers(2, 5)), int(rng.integers(1, 4))
    shape = tuple(rng.integers(3, (0, 0, 14, 8, 5)[ndim], ndim).tolist())
    factors = [rng.normal(size=(n, rank)) + 2 * rng.integers(2) for n in shape]
    truth = sum(
        np.prod(np.meshgrid(*(f[:, r] for f in factors), indexing="ij"), 0) for r in range(rank)
    )
    seen = rng.random(shape) < rng.uniform(0.4, 0.95)
    if rng.random() < 0.4:
        seen[*(slice(rng.integers(1, n + 1) if k else 1) for k, n in enumerate(shape))] = False
    seen.flat[[-1, -2]] = True
    flat, data = np.flatnonzero(seen), truth.copy()
    data.flat[flat[row := rng.integers(len(flat))]] *= factor
    operator = WRAPPERS[wrapper](lt.Sampling(shape, np.argwhere(seen)), rng)
    with warnings.catch_warnings(action="ignore", category=lt.RecoveryWarning):
        result = lt.recover(operator, operator @ data.ravel(), shape=shape, max_iter=250)
    wrong = np.abs(result.tensor.to_dense() - truth) > 1e-5 * np.abs(truth).max()
    if result.status is lt.Status.EXACT and wrong[~seen].any():
        # A value that no other checks is part of other exact data, and nothing can tell.
        network = lt.TreeTensor.from_dense(truth, lt.Tree("ht", ndim), tol=1e-12)
        unchecked = factor != 1 and loose_entries(network, np.delete(flat, row))[flat[row]]
        return result, not unchecked
    return result, False


@pytest.mark.filterwarnings("ignore::lintree.RecoveryWarning")
@pytest.mark.parametrize("height", [0, 1])
def test_complete_and_recover_have_the_same_judge(rng, height):
    squares = ((np.indices((14,) * 3) - 6.0) ** 2).sum(axis=0)
    x, seen = 1 + height * 1e6 / (1e-2 + squares) ** 4, rng.random(squares.shape) < 0.1
    filled = lt.complete(x, observed=seen, limits=None)
    recovered = lt.recover(lt.Sampling(x.shape, np.argwhere(seen)), x[seen])
    assert (filled.status, filled.success) == (recovered.status, recovered.success)
    assert filled.error_estimate == pytest.approx(recovered.error_estimate)


def test_as_many_noisy_values_as_unknowns_are_not_exact(rng):
    x = np.sin(np.arange(60) / 6)[:, None] + 2
    matrix = np.eye(60) + 0.2 * np.eye(60, k=1)
    result = lt.recover(matrix, matrix @ x + 0.2 * rng.normal(size=x.shape), shape=x.shape)
    assert result.status is lt.Status.APPROXIMATE
    assert np.linalg.norm(result.tensor.to_dense() - x) < 0.7 * 0.2 * np.sqrt(60)


def test_a_whole_fourier_transform_determines_a_real_tensor(rng):
    x, pair = rng.random((8, 8)), (np.fft.fft2, lambda y: 64 * np.fft.ifft2(y))
    assert lt.recover(pair, pair[0](x), shape=x.shape, real=True).status is lt.Status.EXACT


@pytest.mark.parametrize(
    "options",
    [{}, {"validation": 0}, {"max_iter": 2}, {"callback": lambda state: state.iteration == 2}],
)
def test_every_result_that_is_no_success_warns_once(rng, options):
    with pytest.warns(lt.RecoveryWarning) as caught:
        result = lt.complete(
            rng.normal(size=(30, 30)), observed=rng.random((30, 30)) < 0.7, **options
        )
    assert not result.success
    assert [str(warning.message) for warning in caught] == [result.message]


@pytest.mark.parametrize("flaw", [lambda v: v + 0.1, np.abs, lambda v: v.clip(max=1)])
def test_a_forward_function_that_is_not_linear_is_refused(flaw):
    with pytest.raises(ValueError, match="operator is not linear"):
        lt.recover((flaw, lambda y: y), np.ones((6, 6)), shape=(6, 6))
