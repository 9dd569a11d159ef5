"""Smaller ranks and joint Gauss-Newton steps at the end of a run."""

import functools

import numpy as np
import pytest
from references import relative, splits_of

import lintree as lt
from lintree import gallery
from lintree.base.budget import Budget
from lintree.control.checkpoint import Checkpoint
from lintree.control.control import Control
from lintree.problem.exactness import EXACT
from lintree.problem.problem import TOLERANCE
from lintree.selection.descend import descend
from lintree.selection.race import Race
from lintree.selection.scope import Scope
from lintree.selection.stages.ladder import prune
from lintree.selection.stages.low_rank import low_rank
from lintree.solvers.airls.method import NetworkMethod
from lintree.solvers.short_schedules import Listed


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


@pytest.mark.slow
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
    assert relative(result.tensor.to_dense(), truth) > EXACT
    assert result.status is lt.Status.APPROXIMATE


def test_pruning_can_finish_a_stalled_fit_exactly():
    truth, operator = gallery.random_tensor((8,) * 4, 2), gallery.sampling((8,) * 4, 1500)
    splits, control = (
        splits_of(operator, operator.measure(truth)),
        Control(Budget.of(None, None, 0), True, None, False, Checkpoint()),
    )
    race = Race(splits, Scope(NetworkMethod(lt.AIRLS()), start=truth), control)
    one_sweep = low_rank(race, "rough").but(schedule=functools.partial(Listed, gammas=[1e-3]))
    rough = descend(one_sweep, splits.first, control)
    race.challenge(rough.but(error=0.05, trace={"closest": (rough.residual, 1e-3, rough.spectra)}))
    prune(race, race.validated)
    assert race.exact
    assert race.ensemble.leader.residual <= TOLERANCE


@pytest.mark.slow
@pytest.mark.usefixtures("saves_each_step")
def test_a_run_cut_during_joint_steps_ends_the_same(tmp_path):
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
