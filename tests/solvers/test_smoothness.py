import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from operator_zoo import rank_one, sampling
from references import (
    contract,
    embedding,
    random_network,
    relative,
    sets_seen_from,
    unscaled,
    weight,
)
from scipy.sparse.linalg import cg

import lintree as lt
from lintree import gallery
from lintree.operators.dense.laplacian import grid_laplacian, multigrid, path_laplacian
from lintree.problem.model import Model
from lintree.problem.rows import Rows
from lintree.problem.smoothness import Smoothness
from lintree.solvers.airls.sweeps import Sweeps
from lintree.solvers.irls.low_rank import LowRankIteration
from lintree.tensors.walks import hub, tour


def dense_laplacian(shape, modes):
    units = np.eye(np.prod(shape)).reshape(*shape, -1)
    differences = [np.diff(units, axis=mode).reshape(-1, units.shape[-1]) for mode in modes]
    return sum(matrix.T @ matrix for matrix in differences)


def smooth_problem(rng, kind, smoothing):
    tensor = random_network(rng)
    operator, matrix = kind(rng, tensor.shape, tensor.tree, 20)
    model = Model.of(tensor.tree, tensor.shape).limited(tensor.ranks, fixed=True)
    prior = Smoothness({mode: np.arange(tensor.shape[mode]) for mode in (0, 1)}, smoothing)
    rows = Rows(operator, operator.measure(rng.standard_normal(tensor.shape)))
    return tensor / tensor.norm(), matrix, unscaled(rows, model, prior)


def test_a_gap_counts_as_if_interpolated():
    x, positions = np.array([1.0, 4.0, -2.0]), np.array([0, 1, 4])
    line = np.interp(np.arange(5), positions, x)
    assert x @ path_laplacian(positions) @ x == pytest.approx(np.sum(np.diff(line) ** 2))


@pytest.mark.parametrize("kind", [sampling, rank_one])
def test_a_smooth_airls_step_is_the_dense_one(many_rngs, kind):
    tensor, matrix, problem = smooth_problem(many_rngs, kind, 0.4)
    tree = tensor.tree
    sweeps = Sweeps(lt.AIRLS.as_printed(strength=1.0), problem, tensor, many_rngs)
    for vertex, root, _ in tour(tree, hub(tree))[:5]:
        sweeps.move(vertex, root, 0.3, adapt=False)
        basis, x = embedding(tree, sweeps._cores, root), contract(tree, sweeps._cores)
        penalty = sum(weight(x, modes, 0.3) for modes, _ in sets_seen_from(tree, root))
        hessian = matrix.T @ matrix + 20 * (penalty + 0.4 * dense_laplacian(x.shape, (0, 1)))
        step = np.linalg.solve(basis.T @ hessian @ basis, basis.T @ matrix.T @ problem.rows.y)
        sweeps.solve(root, 0.3)
        assert relative(contract(tree, sweeps._cores).ravel(), basis @ step) < 1e-7


@pytest.mark.parametrize("smoothing", [0.4, 40.0])
def test_a_smooth_irls_step_is_the_dense_one(many_rngs, smoothing):
    tensor, matrix, problem = smooth_problem(many_rngs, sampling, smoothing)
    problem = problem.with_model(Model.of(tensor.tree, tensor.shape))
    iteration = LowRankIteration(lt.IRLS.as_printed(), problem, None, many_rngs, 0)
    x = iteration.iterate.reshape(tensor.shape)
    iteration.step(0.3)
    penalty = sum(weight(x, modes, 0.3) for modes in tensor.tree.family)
    spread = np.linalg.solve(penalty + smoothing * dense_laplacian(x.shape, (0, 1)), matrix.T)
    expected = spread @ np.linalg.pinv(matrix @ spread, 1e-10) @ problem.rows.y
    assert_allclose(iteration.iterate, expected, atol=1e-6)


def test_multigrid_needs_few_steps_in_a_large_hole_and_no_global_state():
    laplacian = grid_laplacian((90, 90), dict.fromkeys((0, 1), path_laplacian(np.arange(90))))
    hole = np.arange(8100).reshape(90, 90)[1:-1, 1:-1].ravel()
    system, state = laplacian.matrix[hole][:, hole], np.random.get_state()[2]  # noqa: NPY002
    assert cg(system, np.ones(len(hole)), M=multigrid(system), maxiter=10)[1] == 0
    jacobi = scipy.sparse.diags_array(1 / system.diagonal())
    assert cg(system, np.ones(len(hole)), M=jacobi, maxiter=100)[1] != 0
    assert np.random.get_state()[2] == state  # noqa: NPY002


@pytest.mark.slow
@pytest.mark.parametrize("method", ["irls", "airls"])
def test_smoothness_helps_on_a_smooth_field_and_fills_empty_slices(rng, method):
    u, v = np.meshgrid(np.linspace(0, 1, 40), np.linspace(0, 1, 40))
    truth = 2 + np.sin(9 * u * v) + np.cos(7 * np.hypot(u - 0.4, v - 0.5))
    seen = rng.random(truth.shape) < 0.25
    seen[20] = False
    with pytest.warns(lt.RecoveryWarning, match="smooth= interpolates"):
        plain = lt.complete(truth, observed=seen, method=method, smooth=False).filled
    smooth = lt.complete(truth, observed=seen, method=method, smooth=(0, 1)).filled
    assert relative(smooth, truth) < 0.7 * relative(plain, truth)
    assert relative(smooth[20], truth[20]) < 0.1


@pytest.mark.slow
def test_validation_rejects_smoothness_that_is_not_there(rng):
    truth = gallery.random_tensor((15, 15, 15), 2).to_dense()
    data = truth + 0.01 * truth.std() * rng.standard_normal(truth.shape)
    seen = rng.random(truth.shape) < 0.4
    plain, smooth = (
        lt.complete(data, observed=seen, smooth=modes).filled for modes in ((), (0, 1))
    )
    assert relative(smooth, truth) < 1.05 * relative(plain, truth)
