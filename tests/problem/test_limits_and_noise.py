"""Limits and known noise belong to the problem, so every candidate obeys them."""

import numpy as np
import pytest
from instruments import blurred, picture
from references import relative

import lintree as lt
from lintree import gallery

X = gallery.random_cp((6, 7, 8), 2).to_dense()
MATRIX = np.random.default_rng(0).normal(size=(200, X.size))
Y = MATRIX @ X.ravel()


def test_limits_are_information(rng):
    x = rng.random((24, 24)) * (rng.random((24, 24)) < 0.04)
    free, bounded = (
        lt.recover(
            *blurred(x), shape=x.shape, limits=limits, prior=lt.priors.TotalVariation()
        ).tensor.to_dense()
        for limits in (None, (0, None))
    )
    assert bounded.min() > -1e-12
    assert relative(bounded, x) < 0.8 * relative(free.clip(0), x)


@pytest.mark.slow
def test_a_noisy_low_rank_fit_is_judged_within_its_limits(rng):
    x = np.einsum("a,b,c->abc", *(rng.random(n) * (np.arange(n) % 3 > 0) for n in X.shape))
    y = MATRIX @ x.ravel()
    y += 0.1 * y.std() * rng.normal(size=len(y))
    free, bounded = (
        lt.recover(MATRIX, y, shape=x.shape, limits=limits).tensor.to_dense()
        for limits in (None, (0, None))
    )
    assert free.min() < -1e-3 < -1e-12 < bounded.min()
    assert relative(bounded, x) < relative(free, x)


def test_an_exact_fit_that_breaks_the_limits_is_not_exact():
    wide, narrow = (
        lt.recover(MATRIX, Y, shape=X.shape, limits=(f * X.min(), None)) for f in (1, 0.5)
    )
    assert (wide.status, narrow.status) == (lt.Status.EXACT, lt.Status.APPROXIMATE)
    assert narrow.tensor.to_dense().min() == pytest.approx(0.5 * X.min())


def spots(rng):
    """An object that lies on its lower limit nearly everywhere."""
    return rng.random((20, 20)) * (rng.random((20, 20)) < 0.05)


@pytest.mark.filterwarnings("ignore::lintree.RecoveryWarning")
@pytest.mark.parametrize("prior", [None, lt.priors.Smooth(), lt.priors.LowRank()])
@pytest.mark.parametrize("limits", [(0, None), (0.02, None), (None, 0.05), (0.2, 0.3)])
def test_the_estimate_is_for_the_tensor_within_its_limits(rng, limits, prior):
    operator, y = blurred(x := spots(rng))
    result = lt.recover(operator, y, shape=x.shape, limits=limits, prior=prior, max_iter=250)
    found = result.tensor.to_dense()
    assert found == pytest.approx(found.clip(*limits), abs=1e-9)
    residual = relative(operator @ found.ravel(), y)
    assert result.error_estimate > 0.999 * residual
    assert residual < 1 or not result.success


def test_every_iterate_is_within_the_limits(rng):
    def check(state):
        stages.add(state.stage)
        assert state.tensor.to_dense().min() > -1e-9

    stages = set()
    lt.recover(*blurred(spots(rng)), shape=(20, 20), limits=(0, None), callback=check)
    assert {"validate", "trial", "refit"} <= stages


@pytest.mark.filterwarnings("ignore::lintree.RecoveryWarning")
def test_a_clipped_exact_fit_claims_no_held_out_error_that_it_lacks():
    result = lt.recover(MATRIX, Y, shape=X.shape, limits=(0.5 * X.min(), None))
    tested = [step.validation_error for step in result.history if step.validation_error]
    assert "Held-out" not in result.message or result.error_estimate > min(tested) / 2
    assert result.error_estimate > 0.999 * relative(MATRIX @ result.tensor.to_dense().ravel(), Y)


@pytest.mark.slow
def test_the_settings_of_irls_leave_the_other_penalties_in_the_race():
    operator, y = blurred(x := picture(20))
    usual, own = (
        lt.recover(operator, y, shape=x.shape, method=method).tensor.to_dense()
        for method in ("auto", lt.IRLS(momentum=0.5))
    )
    assert relative(own, x) < 1.15 * relative(usual, x)


@pytest.mark.filterwarnings("ignore::lintree.RecoveryWarning")
def test_known_noise_holds_gamma_up_for_a_network(rng):
    operator = gallery.sampling((10, 10, 10), 700)
    y = gallery.random_cp((10, 10, 10), 2).at(operator.indices)
    y += 0.01 * y.std() * rng.normal(size=700)

    def least_gamma(noise):
        history = lt.recover(operator, y, method="airls", noise=noise, smooth=False).history
        return min(step.gamma for step in history if step.stage == "validate")

    assert least_gamma(0.2 * y.std()) > 10 * least_gamma(None)


def test_known_noise_is_not_fitted_by_dense_low_rank(rng):
    truth, operator = gallery.random_tensor((14,) * 3, 2), gallery.sampling((14,) * 3, 1500)
    y = operator.measure(truth)
    noise = 0.2 * y.std()
    result = lt.recover(operator, y + noise * rng.normal(size=1500), method="irls", noise=noise)
    parameters = truth.tree.dimension(truth.shape, list(truth.ranks.values()))
    of_least_squares = 0.2 * np.sqrt(parameters / 1500)
    assert (result.tensor - truth).norm() < 1.6 * of_least_squares * truth.norm()
