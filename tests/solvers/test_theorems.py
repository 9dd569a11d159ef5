"""The paper's statements, each against dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from operator_zoo import KINDS, dense, rank_one, sampling
from references import (
    complement,
    contract,
    embedding,
    matricize,
    random_network,
    relative,
    sets_seen_from,
    unscaled,
    weight,
)

import lintree as lt
from lintree import gallery, objectives
from lintree.operators.local.edge_weights import EdgeWeights
from lintree.operators.local.fit import LocalFit
from lintree.operators.local.maps import MatrixMap
from lintree.operators.normal import assembled, improved_core
from lintree.problem.model import Model
from lintree.problem.rows import Rows
from lintree.solvers.airls.sweeps import Sweeps
from lintree.tensors.walks import hub, tour

GAMMA = 0.3


def dense_penalty(tree, cores, root, path_length=None, p=0.0):
    x = contract(tree, cores)
    sets = [m for m, far in sets_seen_from(tree, root) if far <= (path_length or far)]
    return sum(weight(x, modes, GAMMA, 1 - p / 2) for modes in sets)


@pytest.mark.parametrize(("path_length", "p"), [(None, 0.0), (1, 0.0), (2, 0.0), (None, 1.0)])
def test_h_and_b_recursions_give_the_restricted_weights(many_rngs, path_length, p):
    tensor = random_network(many_rngs)
    for root in range(len(tensor.cores)):
        cores = tensor.orthonormalize(root).cores
        basis, matrix = embedding(tensor.tree, cores, root), many_rngs.random((3, cores[root].size))
        matrices = EdgeWeights(tensor.tree, p, path_length, False, {}).around(cores, root, GAMMA)
        normal = assembled(LocalFit(MatrixMap(matrix), np.zeros(3), cores[root]), matrices)
        expected = basis.T @ dense_penalty(tensor.tree, cores, root, path_length, p) @ basis
        for operator in normal, normal.T:
            assert_allclose(
                operator @ np.eye(len(expected)), matrix.T @ matrix + expected, atol=1e-8
            )


def test_the_preconditioner_inverts_the_penalty_plus_a_constant(rng):
    penalties = [np.cov(rng.standard_normal((n, 9))) for n in (3, 4)]
    normal = assembled(LocalFit(MatrixMap(2 * np.eye(24)), None, np.zeros((2, 3, 4))), penalties)
    assert_allclose(normal.preconditioner.T @ (normal @ np.eye(24)), np.eye(24), atol=1e-10)


def sweeps_for(rng, kind, solver):
    tensor = random_network(rng)
    operator, matrix = kind(rng, tensor.shape, tensor.tree, 20)
    model = Model.of(tensor.tree, tensor.shape).limited(tensor.ranks, fixed=True)
    problem = unscaled(Rows(operator, rng.standard_normal(20)), model)
    return Sweeps(solver, problem, tensor / tensor.norm(), rng), matrix, problem


@pytest.mark.parametrize("kind", KINDS)
def test_an_airls_step_is_the_subspace_restricted_dense_step(many_rngs, kind):
    sweeps, matrix, problem = sweeps_for(many_rngs, kind, lt.AIRLS.as_printed(strength=0.2))
    tree = problem.tree
    for vertex, root, _ in tour(tree, hub(tree))[:4]:
        sweeps.move(vertex, root, GAMMA, adapt=False)
        cores = list(sweeps._cores)
        basis = embedding(tree, cores, root)
        hessian = matrix.T @ matrix + 0.2 * len(matrix) * dense_penalty(tree, cores, root)
        step = np.linalg.solve(basis.T @ hessian @ basis, basis.T @ matrix.T @ problem.rows.y)
        sweeps.solve(root, GAMMA)
        assert relative(contract(tree, sweeps._cores).ravel(), basis @ step) < 1e-7


def test_cg_reaches_the_direct_solution(rng, monkeypatch):
    monkeypatch.setattr(MatrixMap, "gram_is_cheap", lambda self, rows: False)
    penalties = [np.cov(rng.standard_normal((n, 9))) for n in (3, 4)]
    local, y = MatrixMap(rng.standard_normal((30, 24))), rng.standard_normal(30)
    core = np.zeros((2, 3, 4))
    direct = improved_core(assembled(LocalFit(local, y, core), penalties), None)
    for _ in range(12):
        core = improved_core(assembled(LocalFit(local, y, core), penalties), 20)
    assert_allclose(core, direct, atol=1e-9)


def trace(kind, rng, solver, steps=25, family="ht"):
    """Run on a small problem; return it, with each iterate and its gamma in the user's units."""
    truth = gallery.random_tensor((3, 4, 3, 3), 2, seed=rng)
    operator, matrix = kind(rng, truth.shape, truth.tree, 30)
    y, states = operator.measure(truth), []
    options = {"validation": 0, "max_iter": steps, "callback": states.append, "family": family}
    lt.recover(operator, y, method=solver, **options)
    mean_square = np.sum(matrix**2) / matrix.shape[1]
    path = [(state.tensor.to_dense(), state.gamma * (y @ y) / mean_square) for state in states]
    assert len(path) == steps
    return matrix, y, mean_square, path


def assert_falls(values):
    assert np.diff(values).max() <= 1e-9 * np.abs(values).max()
    assert values[-1] < values[0]


@pytest.mark.parametrize("family", ["ht", "all"])
@pytest.mark.parametrize(
    "changes",
    [{}, {"update": "kernel"}, {"sides": "alternating"}, {"update": "kernel", "cg_steps": 2}],
)
@pytest.mark.parametrize("kind", [sampling, dense])
def test_irls_lowers_the_log_det_objective(rng, kind, changes, family):
    matrix, y, _, path = trace(kind, rng, lt.IRLS.as_printed(**changes), family=family)
    assert_falls([objectives.log_det(x, gamma, family) for x, gamma in path])
    assert_allclose(matrix @ path[-1][0].ravel(), y, atol=1e-9)


@pytest.mark.parametrize("decline", [1.0, 1.2])
@pytest.mark.parametrize(
    ("solver", "changes"),
    [
        (lt.IRLS, {"update": "kernel"}),
        (lt.IRLS, {"p": 0.5}),
        (lt.AIRLS, {"rank_threshold": 0.0}),
        (lt.AIRLS, {"rank_threshold": 0.0, "p": 1.0}),
    ],
)
def test_relaxed_methods_lower_the_relaxed_objective(rng, solver, changes, decline):
    if solver is lt.AIRLS:
        changes = {**changes, "decline_per": "sweep"}
    settings = solver.as_printed(strength="paper", decline=decline, gamma=0.05, **changes)
    matrix, y, mean_square, path = trace(rank_one, rng, settings, steps=15)
    c = mean_square / (4 * 5)
    assert_falls([objectives.relaxed(x, gamma, matrix, y, c, p=settings.p) for x, gamma in path])


@pytest.mark.parametrize("strength", [0.0, 0.1])
@pytest.mark.parametrize("update", ["image", "kernel"])
@pytest.mark.parametrize("sides", ["listed", "alternating"])
def test_an_irls_step_is_the_closed_form(rng, sides, update, strength):
    solver = lt.IRLS.as_printed(update=update, sides=sides, strength=strength)
    matrix, y, mean_square, ((x, _), (following, gamma)) = trace(dense, rng, solver, steps=2)
    sets = [m if sides == "listed" else complement(m, 4) for m in lt.Tree("ht", 4).family]
    spread = np.linalg.solve(sum(weight(x, modes, gamma) for modes in sets), matrix.T)
    expected = spread @ np.linalg.solve(matrix @ spread + strength * mean_square * np.eye(30), y)
    assert relative(following.ravel(), expected) < 1e-6


def test_a_step_on_a_given_subspace(rng):
    directions = rng.standard_normal((108, 7))
    solver = lt.IRLS.as_printed(
        update="kernel", strength=0.1, subspaces=lambda step, x: np.c_[x.ravel(), directions**step]
    )
    matrix, y, mean_square, ((x, _), (following, gamma)) = trace(dense, rng, solver, steps=2)
    penalty = sum(weight(x, modes, gamma) for modes in lt.Tree("ht", 4).family)
    basis, hessian = np.c_[x.ravel(), directions], matrix.T @ matrix + 0.1 * mean_square * penalty
    expected = basis @ np.linalg.solve(basis.T @ hessian @ basis, basis.T @ matrix.T @ y)
    assert relative(following.ravel(), expected) < 1e-6


def test_a_huge_gamma_gives_the_least_norm_solution(rng):
    matrix, y, _, [(x, _)] = trace(dense, rng, lt.IRLS.as_printed(gamma=1e12), steps=1)
    assert relative(x.ravel(), np.linalg.pinv(matrix) @ y) < 1e-9


def test_the_image_update_falls_back_and_reaches_full_accuracy():
    truth = gallery.random_tensor((3, 4, 3, 3), 2)
    matrix = gallery.gaussian(truth.shape, 90)
    y, solver = matrix @ truth.to_dense().ravel(), lt.IRLS.as_printed(decline=4)
    result = lt.recover(matrix, y, shape=truth.shape, method=solver)
    assert result.history[-1].gamma < 1e-14
    assert (result.tensor - truth).norm() < 1e-9 * truth.norm()


def test_p_one_minimises_the_nuclear_norm(rng):
    truth = rng.standard_normal((12, 3)) @ rng.standard_normal((3, 14))
    data = np.where(rng.random(truth.shape) < 0.5, truth, np.nan)
    # The reference: Douglas-Rachford splitting with singular value thresholding.
    z = np.nan_to_num(data)
    for _ in range(3000):
        fitted = np.where(np.isnan(data), z, data)
        left, values, right = np.linalg.svd(2 * fitted - z, full_matrices=False)
        z += left * np.maximum(values - 1, 0) @ right - fitted
    solver = lt.IRLS(p=1, decline=1.03, bounds=None, sides="shorter")
    filled = lt.complete(data, method=solver, validation=0, max_iter=600).filled
    assert np.linalg.norm(filled, "nuc") == pytest.approx(np.linalg.norm(fitted, "nuc"), 1e-4)
    assert relative(filled, fitted) < 1e-2
    assert relative(fitted, truth) > 0.05


def test_the_augmented_function_touches_log_det_at_the_weights(many_rngs):
    tensor = random_network(many_rngs)
    x, family = tensor.to_dense(), tensor.tree.family
    grams = {m: matricize(x, m) @ matricize(x, m).T for m in family}
    shifted = {m: gram + GAMMA * np.eye(len(gram)) for m, gram in grams.items()}
    expected = sum(np.linalg.slogdet(matrix)[1] for matrix in shifted.values())
    weights = {m: np.linalg.inv(matrix) for m, matrix in shifted.items()}
    assert objectives.log_det(tensor, GAMMA, tensor.tree) == pytest.approx(expected)
    assert objectives.augmented(x, GAMMA, weights) == pytest.approx(expected)
    assert objectives.augmented(x, GAMMA, {m: 1.1 * w for m, w in weights.items()}) > expected
