"""The budget, the callback and Ctrl-C."""

import functools

import numpy as np
import pytest
import stored_calls
from instruments import blurred, picture
from references import relative
from scipy.sparse.linalg import LinearOperator

import lintree as lt
from lintree import priors


class Impatient:
    """An operator that is hit by Ctrl-C in the product with some number."""

    def __init__(self, operator, number=None):
        self.products, self.first_step, self._operator, self._number = 0, None, operator, number

    def _counted(self, product, x):
        self.products += 1
        if self.products == self._number:
            raise KeyboardInterrupt
        return product(x.ravel())

    def recover(self, y, shape, **options):
        def note(state):
            self.first_step = self.first_step or self.products

        forward = functools.partial(self._counted, self._operator.matvec)
        adjoint = functools.partial(self._counted, self._operator.rmatvec)
        operator = LinearOperator(self._operator.shape, forward, adjoint, dtype=float)
        return lt.recover(operator, y, shape=shape, callback=note, **options)


@pytest.mark.parametrize(
    "prior", [pytest.param(None, marks=pytest.mark.slow), priors.TotalVariation()]
)
def test_ctrl_c_at_any_moment_after_the_first_iterate_returns_the_best_fit(prior):
    operator, y = blurred(x := picture(32))
    (whole := Impatient(operator)).recover(y, x.shape, prior=prior, max_iter=190)
    # The last products are those of the verification.
    numbers = whole.products + 1 - np.geomspace(1, whole.products - whole.first_step, 9)
    for number in np.unique(numbers.astype(int)):
        with pytest.warns(lt.RecoveryWarning, match="interrupted"):
            result = Impatient(operator, number).recover(y, x.shape, prior=prior, max_iter=190)
        assert result.status is lt.Status.INTERRUPTED
        assert relative(result.tensor.to_dense(), x) < 0.5


@pytest.mark.parametrize("prior", [None, priors.TotalVariation()])
@pytest.mark.parametrize("stage", ["trial", "refit"])
def test_the_callback_and_ctrl_c_end_a_race_with_its_best_so_far(prior, stage):
    def interrupt(state):
        if state.stage == stage:
            raise KeyboardInterrupt

    data, options = blurred(x := picture(28)), {"shape": x.shape, "prior": prior}
    stopped = lt.recover(*data, **options, callback=lambda state: state.stage == stage)
    with pytest.warns(lt.RecoveryWarning, match="interrupted"):
        interrupted = lt.recover(*data, **options, callback=interrupt)
    assert (stopped.status, interrupted.status) == (lt.Status.STOPPED, lt.Status.INTERRUPTED)
    assert [step.stage for step in stopped.history].count(stage) == 1
    for result in stopped, interrupted:
        assert relative(result.tensor.to_dense(), x) < relative(data[1], x.ravel())


@pytest.mark.parametrize("noise", [None, np.linspace(0.005, 0.02, 400)], ids=["even", "uneven"])
def test_the_history_has_the_residual_of_a_refit(noise):
    (operator, y), weights, states = blurred(picture(20)), 1 if noise is None else 1 / noise, []
    options = {"prior": priors.TotalVariation(), "noise": noise, "callback": states.append}
    lt.recover(operator, y, shape=(20, 20), **options)
    fitted = operator @ states[-1].tensor.to_dense().ravel()
    assert states[-1].residual == pytest.approx(relative(weights * fitted, weights * y))
    assert all(0 < state.residual < 0.1 for state in states)


@pytest.mark.parametrize("steps", [1, 4])
def test_max_iter_counts_the_steps_of_a_prior(steps):
    x = picture(160)
    result = lt.recover(*blurred(x), shape=x.shape, prior=priors.Smooth(), max_iter=steps)
    assert (result.status, len(result.history)) == (lt.Status.MAX_ITER, steps)


@pytest.mark.parametrize("call", ["blur", "series", "function", "fibres"])
@pytest.mark.filterwarnings("ignore:2 values are far")
def test_the_callback_sees_every_step_once(call):
    states = []
    result = getattr(stored_calls, call)(callback=states.append)
    assert [state.iteration for state in states] == list(range(1, len(result.history) + 1))


def test_a_trial_calls_back_after_each_iteration():
    class Counted:
        weights = 0

        def weight(self, x, gamma):
            Counted.weights += 1
            return priors.TotalVariation().weight(x, gamma)

    counts, (operator, y) = [], blurred(picture(160))
    options = {"prior": Counted(), "callback": lambda _: counts.append(Counted.weights)}
    lt.recover(operator, y, shape=(160, 160), max_iter=8, **options)
    assert len(counts) == 8
    assert 0 < np.diff(counts).max() <= 3  # one for each fold
