import io
import sys
import tracemalloc

import numpy as np
import pytest
from operator_zoo import KINDS
from references import relative

import lintree as lt
from lintree import compose, gallery


def error(result, truth):
    return relative(result.tensor.to_dense(), truth.to_dense())


@pytest.fixture(scope="module")
def samples():
    """A tensor of rank 2 with a mean, and 1200 of its entries."""
    operator = gallery.sampling((6,) * 5, 1200)
    return operator, np.sin(1 + operator.indices.sum(axis=1) / 9)


@pytest.mark.parametrize("method", ["irls", "airls"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_solver_recovers_from_every_operator(rng, kind, method):
    truth = gallery.random_tensor((4, 3, 4, 4), 2, seed=rng)
    operator, _ = kind(rng, truth.shape, truth.tree, 130)
    result = lt.recover(operator, operator.measure(truth), method=method)
    assert (result.status, result.success, result.method) == (lt.Status.EXACT, True, method)
    assert result.ranks == result.tensor.ranks == truth.ranks
    assert error(result, truth) < 1e-9


@pytest.mark.parametrize("method", ["irls", "airls"])
@pytest.mark.parametrize("family", ["tt", "tucker", [(0, 2), (1,), (2,)], [(0, 1)]])
def test_families(family, method):
    truth = gallery.random_cp((4,) * 4, 2)
    operator = gallery.low_rank_gaussian(truth.shape, 150)
    result = lt.recover(operator, operator.measure(truth), family=family, method=method)
    assert result.status is lt.Status.EXACT
    assert error(result, truth) < 1e-8


def test_cp_is_certified_from_fewer_rows_than_any_tree_needs():
    truth = gallery.random_cp((5,) * 4, 3, seed=2)
    matrix = gallery.gaussian(truth.shape, 68)
    result = lt.recover(matrix, matrix @ truth.to_dense().ravel(), shape=truth.shape, family="all")
    assert result.status is lt.Status.EXACT
    assert list(result.ranks.values()) == [3] * 7
    assert error(result, truth) < 1e-8


def test_a_surrogate():
    indices = gallery.sampling((8,) * 5, 3000).indices
    y = gallery.friedman.on_grid(indices, 8)
    result = lt.recover(lt.Sampling((8,) * 5, indices[:2000]), y[:2000])
    assert result.method == "airls"
    assert relative(result.tensor.at(indices[2000:]), y[2000:]) < 1e-8


@pytest.mark.parametrize("method", ["irls", "airls"])
def test_the_estimate_is_honest_under_noise(rng, method):
    truth = gallery.random_tensor((20, 15, 25), 3).to_dense()
    noisy = truth + 0.1 * truth.std() * rng.standard_normal(truth.shape)
    hidden = rng.random(truth.shape) < 0.5
    result = lt.complete(np.where(hidden, np.nan, noisy), method=method)
    assert result.status is lt.Status.APPROXIMATE
    assert np.array_equal(result.filled[~hidden], noisy[~hidden])
    assert relative(result.filled[hidden], truth[hidden]) < 0.05
    assert result.error_estimate == pytest.approx(
        relative(result.filled[hidden], noisy[hidden]), 0.2
    )
    assert "refit" in [step.stage for step in result.history]


@pytest.mark.parametrize(
    ("method", "mean", "copies"), [("irls", 0, 1), ("airls", 9, 1), ("airls", 0, 4)]
)
def test_noise_is_a_failure(rng, method, mean, copies):
    indices = np.tile(gallery.sampling((12, 12, 12), 600).indices, (copies, 1))
    y = np.tile(mean + rng.standard_normal(600), copies)
    with pytest.warns(lt.RecoveryWarning, match="Add measurements"):
        result = lt.recover(lt.Sampling((12,) * 3, indices), y, method=method, validation=0.1)
    assert (result.status, result.success) == (lt.Status.FAILED, False)


@pytest.mark.filterwarnings("ignore:The fit is unverified")
def test_an_exact_fit_of_too_few_rows_proves_nothing():
    truth = gallery.random_tensor((5,) * 4, 3)
    operator = gallery.low_rank_gaussian(truth.shape, 40)
    solver = lt.IRLS(decline=1.3)
    result = lt.recover(operator, operator.measure(truth), method=solver, validation=0)
    assert (result.status, result.success) == (lt.Status.UNVERIFIED, False)
    assert result.error_estimate == np.inf


@pytest.mark.filterwarnings("ignore::lintree.RecoveryWarning")
def test_an_exact_fit_with_a_thin_slice_proves_nothing():
    data = gallery.random_tensor((8, 8, 8), 3).to_dense()
    data[0].flat[1:] = np.nan
    assert not lt.complete(data, validation=0).success


@pytest.mark.parametrize("method", ["irls", "airls"])
def test_repeated_indices_are_averaged_and_zeros_are_values(method):
    truth = np.multiply.outer(np.arange(6.0), np.arange(7.0) - 3)
    indices = np.argwhere(np.ones_like(truth))
    y = np.r_[truth.ravel() + 0.5, truth.ravel() - 0.5]
    operator = lt.Sampling(truth.shape, np.r_[indices, indices])
    result = lt.recover(operator, y, method=method)
    assert relative(result.tensor.to_dense(), truth) < 0.02


@pytest.mark.parametrize("method", ["irls", "airls", "als"])
def test_fixed_ranks(method):
    truth = gallery.random_tensor((5, 6, 2), 3)
    matrix = gallery.gaussian(truth.shape, 55)
    y = matrix @ truth.to_dense().ravel()
    result = lt.recover(matrix, y, shape=truth.shape, method=method, rank=3)
    assert result.ranks == result.tensor.ranks == {(0,): 3, (1,): 3, (2,): 2}
    assert error(result, truth) < 1e-8


@pytest.mark.parametrize("method", ["irls", "airls"])
def test_max_rank_holds_and_the_estimate_owns_up_to_it(method):
    truth = gallery.random_tensor((12, 12, 12), 4, decay=0.2)
    operator = gallery.sampling(truth.shape, 1200)
    result = lt.recover(
        operator, operator.measure(truth), method=method, max_rank={(0,): 2, (0, 2): 2, (2,): 99}
    )
    assert max(result.tensor.ranks[0,], result.tensor.ranks[1,]) == 2
    assert result.error_estimate == pytest.approx(error(result, truth), rel=0.6)


def test_equal_calls_give_equal_results_and_leave_their_input_alone(samples):
    operator, y = samples
    before, state = y.copy(), np.random.get_state()[1].copy()  # noqa: NPY002
    runs = [
        lt.recover(operator, y, max_iter=6, seed=seed) for seed in (0, np.random.default_rng(0), 1)
    ]
    first, same, other = (run.tensor.to_dense() for run in runs)
    assert np.array_equal(first, same)
    assert not np.array_equal(first, other)
    assert np.array_equal(y, before)
    assert np.array_equal(np.random.get_state()[1], state)  # noqa: NPY002


@pytest.mark.parametrize("validation", ["auto", 0])
@pytest.mark.parametrize("steps", [1, 7])
def test_max_iter_counts_all_stages(samples, steps, validation):
    result = lt.recover(*samples, max_iter=steps, validation=validation, max_rank=6)
    assert result.status is lt.Status.MAX_ITER
    assert [step.iteration for step in result.history] == list(range(1, steps + 1))


@pytest.mark.parametrize("method", ["irls", "airls"])
def test_callback_and_ctrl_c_return_the_best_iterate(samples, method):
    def interrupt(state):
        if state.iteration == 6:
            raise KeyboardInterrupt

    stopped = lt.recover(*samples, method=method, callback=lambda state: state.iteration == 6)
    with pytest.warns(lt.RecoveryWarning, match="interrupted"):
        interrupted = lt.recover(*samples, method=method, callback=interrupt)
    assert (stopped.status, interrupted.status) == (lt.Status.STOPPED, lt.Status.INTERRUPTED)
    assert interrupted.error_estimate == min(step.validation_error for step in stopped.history)
    assert np.array_equal(stopped.tensor.to_dense(), interrupted.tensor.to_dense())


@pytest.mark.parametrize("method", ["irls", "airls"])
def test_a_warm_start_saves_steps(samples, method):
    cold = lt.recover(*samples, method=method)
    warm = lt.recover(*samples, method=method, start=cold.tensor * (1 + 1e-7))
    assert warm.status is lt.Status.EXACT
    assert len(warm.history) < 0.7 * len(cold.history)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lintree.RecoveryWarning")
@pytest.mark.parametrize("method", ["irls", "airls"])
@pytest.mark.parametrize(("max_iter", "smooth"), [(2, ()), (None, 0)])
@pytest.mark.parametrize("noise", [0.1, 10])
def test_a_start_that_has_seen_the_rows_does_not_flatter_the_estimate(
    rng, method, max_iter, smooth, noise
):
    truth = gallery.random_tensor((12, 12, 12), 2).to_dense()
    data = truth / truth.std() + noise * rng.standard_normal(truth.shape)
    seen = rng.random(truth.shape) < 0.5
    start = lt.TreeTensor.from_dense(data * seen, lt.Tree("ht", 3))
    options = {"method": method, "max_iter": max_iter, "smooth": smooth, "validation": 0.1}
    result = lt.complete(data, observed=seen, start=start, **options)
    assert result.error_estimate > 0.6 * relative(result.filled[~seen], data[~seen])


def test_a_start_of_rank_one_can_grow(samples):
    start = lt.recover(*samples, rank=1, max_iter=3)
    assert lt.recover(*samples, start=start, rank=2, method="als").status is lt.Status.EXACT


@pytest.mark.filterwarnings("ignore::lintree.RecoveryWarning")
@pytest.mark.parametrize("options", [{"max_rank": 1}, {"method": "irls", "validation": 0.05}])
def test_held_out_zeros_vouch_for_nothing(options):
    data = np.zeros((30, 30))
    data[np.random.default_rng(0).random(data.shape) < 0.2] = np.nan
    data[[1, 5, 9], [2, 7, 4]] = 1
    assert not lt.complete(data, max_iter=40, **options).success


@pytest.mark.filterwarnings("ignore::lintree.RecoveryWarning")
def test_dependent_rows_vouch_for_nothing(rng):
    x, cells = rng.standard_normal((6, 6)), gallery.sampling((6, 6), 9)
    sums = [compose.marginals(x.shape, over) for over in (0, 1)]
    for parts in sums, [cells, compose.weight_rows(cells, np.full(9, 2))]:
        operator = compose.stack(parts)
        result = lt.recover(operator, operator.measure(x), method=lt.IRLS(decline=1.3))
        assert result.status is not lt.Status.EXACT


@pytest.mark.parametrize(
    ("terminal", "progress", "shown"),
    [(True, None, True), (False, None, False), (True, False, False), (False, True, True)],
)
def test_progress(samples, monkeypatch, terminal, progress, shown):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    lt.recover(*samples, max_iter=2, progress=progress)
    assert {word in stream.getvalue() for word in ("prepare", "validate", "%|")} == {shown}


def test_memory_grows_with_the_rank_not_its_cube():
    rows, rank = 20_000, 12
    operator = gallery.sampling((30,) * 4, rows)
    y, options = operator.indices.sum(axis=1), {"rank": rank, "validation": 0}
    lt.recover(operator, y, max_iter=2, **options)
    tracemalloc.start()
    lt.recover(operator, y, max_iter=2, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * rows * rank * 16
