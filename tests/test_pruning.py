"""Smaller ranks and joint Gauss-Newton steps at the end of a run."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import embedding, random_network, relative, unscaled

import lintree as lt
from lintree import gallery
from lintree.problem.layout import Layout
from lintree.problem.model import Model
from lintree.problem.problem import Problem
from lintree.problem.rows import Rows
from lintree.problem.units import Units
from lintree.run import checkpoint, policy
from lintree.run.context import Run
from lintree.run.descents import Descents
from lintree.run.evidence import Exact, HeldOut
from lintree.run.monitor import Monitor
from lintree.run.record import Record
from lintree.run.scope import Scope
from lintree.run.splits import Splits
from lintree.run.stages.pruning import prune
from lintree.solvers.airls.newton import Linearisation
from lintree.solvers.airls.solver import NetworkSolver
from lintree.solvers.schedule import TOLERANCE
from lintree.tensors import gauge
from lintree.tensors.tangents import tangent_bases


def tangents(tensor):
    """All changes of single cores, as flat tensors."""
    cores = tensor.cores
    return np.hstack([embedding(tensor.tree, cores, vertex) for vertex in range(len(cores))])


def test_the_bases_span_the_tangent_space_once(many_rngs):
    tensor = random_network(many_rngs)
    tree, cores = tensor.tree, list(tensor.cores)
    gauge.orthonormalize(tree, cores, 0)
    bases = tangent_bases(tree, cores, 0)
    spanned = np.hstack([embedding(tree, cores, v) @ basis for v, basis in enumerate(bases)])
    assert np.linalg.matrix_rank(spanned) == spanned.shape[1]
    assert np.linalg.matrix_rank(np.hstack([spanned, tangents(tensor)])) == spanned.shape[1]


def test_the_left_out_error_matches_one_fit_for_each_row(rng):
    tensor, operator = gallery.random_tensor((3, 4, 3), 2), gallery.low_rank_gaussian((3, 4, 3), 60)
    y = operator.measure(tensor) + rng.standard_normal(60)
    problem = unscaled(Rows(operator, y), Model.of(tensor.tree, tensor.shape))
    jacobian, misses = operator @ tangents(tensor), []
    for kept in ~np.eye(60, dtype=bool):
        fitted = np.linalg.lstsq(jacobian[kept], y[kept], rcond=1e-10)[0]
        misses.append((jacobian @ fitted - y)[~kept][0])
    expected = np.linalg.norm(np.sort(np.abs(misses))[:-2]) / 60**0.5
    assert_allclose(Linearisation(problem, tensor).left_out_error(), expected, rtol=1e-6)


def errors_before_and_after(function, seed):
    """The errors on the whole grid of the refitted network and of the result."""
    shape, refitted = (9,) * 5, []
    truth = function(np.indices(shape).sum(axis=0) / 8)
    operator = gallery.sampling(shape, 1800, seed=seed)
    result = lt.recover(
        operator,
        truth[*operator.indices.T],
        method="airls",
        callback=lambda state: refitted.append(state.tensor) if state.stage == "refit" else None,
    )
    assert result.history[-1].stage == "post"
    return [relative(tensor.to_dense(), truth) for tensor in (refitted[-1], result.tensor)]


def test_a_smooth_function_gains():
    pairs = [errors_before_and_after(lambda s: np.log(1 + s), seed) for seed in (4, 5)]
    assert min(after / before for before, after in pairs) < 1 / 3


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    "function",
    [lambda s: abs(s - 1.2), lambda s: np.maximum(s, 1.3), lambda s: np.minimum(np.exp(s), 40)],
    ids=["kink", "floor", "ceiling"],
)
def test_a_rough_function_gets_no_spikes(function, seed):
    before, after = errors_before_and_after(function, seed)
    assert after < 1.5 * before


@pytest.mark.parametrize("offset", [9, 10, 12])
def test_a_fine_fit_of_a_smooth_function_is_not_called_exact(offset):
    indices = np.random.default_rng(0).integers(0, 8, (4, 1500)).T
    truth = np.log(offset + np.indices((8,) * 4).sum(axis=0))
    result = lt.recover(lt.Sampling(truth.shape, indices), truth[*indices.T], method="airls")
    held_out = [step.validation_error for step in result.history if step.stage == "validate"]
    assert result.error_estimate > 0.9 * min(held_out)
    assert (result.status is lt.Status.EXACT) == (result.error_estimate <= policy.EXACT)
    assert result.status is not lt.Status.EXACT or relative(result.tensor.to_dense(), truth) < 1e-8


def test_pruning_can_finish_a_stalled_fit_exactly():
    truth, operator = gallery.random_tensor((8,) * 4, 2), gallery.sampling((8,) * 4, 1500)
    model, rows = Model.of(truth.tree, truth.shape), Rows(operator, operator.measure(truth))
    units, layout = Units.of(rows), Layout.of(rows, [np.arange(8)] * 4, ())
    problem = Problem(units.converted(rows), model, units)
    solver, monitor = NetworkSolver(lt.AIRLS()), Monitor(model.family, None, None, False)
    descents = Descents(solver, monitor, checkpoint.Checkpoint(), layout, 0)
    rough = descents.go_on("rough", problem, None, problem.units.iterate(truth), [1e-3])
    run = Run(solver, Splits(problem, 0, 0), Scope(layout), None, None, monitor, descents)
    record = prune(run, Record(rough, HeldOut(0.05, 0.9)))
    assert record.best.residual <= TOLERANCE
    assert isinstance(record.evidence, Exact)


def test_a_run_cut_during_joint_steps_ends_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_LEAST_SECONDS", 0)
    monkeypatch.setattr(checkpoint, "_SHARE", np.inf)
    monkeypatch.setattr(policy, "JOINT_WORK", [1e9])
    operator = gallery.sampling((9,) * 5, 1800)
    data = operator, np.log(8 + operator.indices.sum(axis=1))
    whole = lt.recover(*data)
    assert whole.history[-2].stage == "post"

    def cut(state):
        if state.iteration == len(whole.history) - 1:
            raise OSError("power cut")

    with pytest.raises(OSError, match="power cut"):
        lt.recover(*data, callback=cut, checkpoint=tmp_path / "run.npz")
    resumed = lt.recover(*data, checkpoint=tmp_path / "run.npz")
    assert np.array_equal(resumed.tensor.to_dense(), whole.tensor.to_dense())
