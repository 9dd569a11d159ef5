import numpy as np
import pytest
from references import relative, splits_of

import lintree as lt
from lintree import gallery
from lintree.evidence.doubts import doubt_about
from lintree.evidence.outliers import Outliers
from lintree.evidence.verdict import Basis, Verdict

SHAPE = (8,) * 5
GRID = np.argwhere(np.ones(SHAPE))


def penalised(at):
    return np.where(at.sum(axis=1) > 26, 1e10, 1 + at[:, 0] * at[:, 1] + at.sum(axis=1))


def sampled(f, **options):
    operator = gallery.sampling(SHAPE, 600)
    return lt.recover(operator, f(operator.indices), **options)


def chosen(f, count=600):
    return lt.approximate(f, SHAPE, budget=count)


@pytest.mark.parametrize("fit", [sampled, chosen])
def test_the_estimate_covers_a_penalty(fit):
    with pytest.warns(lt.RecoveryWarning) as said:
        result = fit(penalised)
    assert "penalties or failed runs" in str(said[-1].message)
    assert result.status is lt.Status.UNVERIFIED
    assert not result.success
    assert result.error_estimate > relative(result.tensor.at(GRID), penalised(GRID)) / 2


def test_a_penalty_that_is_fitted_does_not_hide_the_error_of_the_rest():
    def f(at):
        return np.where(at[:, 0] > 5, 1e10, 1 + at.sum(axis=1))

    with pytest.warns(lt.RecoveryWarning, match="drowns all others"):
        result = sampled(f, outliers=False, units=None)
    rest = GRID[GRID[:, 0] <= 5]
    assert result.status is not lt.Status.EXACT
    assert result.error_estimate > relative(result.tensor.at(rest), f(rest)) / 5


def test_scattered_errors_are_no_region():
    def f(at):
        return np.where(np.arange(len(at)) % 30 == 0, 1e10, 1 + at.sum(axis=1))

    with pytest.warns(lt.RecoveryWarning, match="covers neither them nor unseen values"):
        assert sampled(f).status is lt.Status.EXACT


def bump(sharpness, centre=4.3):
    return lambda at: np.exp(-sharpness * ((at - centre) ** 2).sum(axis=1))


PRODUCTS = {
    "wide": bump(0.3),
    "narrow": bump(3),
    "negative": lambda at: -1e-40 * bump(3)(at),
    "with signs": lambda at: (at[:, 0] - 3.5) * (at[:, 2] - 2.5) * bump(1)(at),
}


@pytest.mark.parametrize("fit", [sampled, chosen])
@pytest.mark.parametrize("name", PRODUCTS)
def test_a_peak_of_rank_one_takes_one_step(fit, name):
    result = fit(f := PRODUCTS[name])
    assert (result.status, len(result.history)) == (lt.Status.EXACT, 1)
    np.testing.assert_allclose(result.tensor.at(GRID), f(GRID), rtol=1e-9)


@pytest.mark.parametrize("f", [bump(60), lambda at: 1.0 * (at < 2).all(axis=1)])
def test_what_is_nearly_always_zero_is_found(f):
    result = chosen(f)
    assert result.status is lt.Status.EXACT
    assert relative(result.tensor.at(GRID), f(GRID)) < 1e-9


@pytest.mark.parametrize("fit", [sampled, chosen])
@pytest.mark.parametrize("value", [0.0, 3.0])
def test_a_constant_is_no_proof(fit, value):
    with pytest.warns(lt.RecoveryWarning, match="All 600 values are .* may differ unseen"):
        result = fit(lambda at: np.full(len(at), value))
    assert (result.status, result.tensor_error) == (lt.Status.UNVERIFIED, np.inf)


def coupled(sharpness):
    return lambda at: bump(sharpness)(at) * np.exp(-0.1 * (at[:, 0] - at[:, 1]) ** 2)


def test_a_fit_that_rests_on_a_few_high_values_is_no_success():
    operator = gallery.sampling(SHAPE, 600)
    fit = sampled(lambda at: 1.0 + at.sum(axis=1))
    splits = splits_of(operator, coupled(10)(operator.indices))
    doubt = doubt_about(fit.tensor, Verdict(Basis.HELD_OUT, 1e-4, True), splits, Outliers(), False)
    assert ("too few to tell" in doubt.note, doubt.verdict.success) == (True, False)


@pytest.mark.slow
@pytest.mark.parametrize("f", [coupled(0.5), lambda at: bump(0.5, 5)(at) + bump(0.5, 2)(at)])
def test_other_peaks_are_climbed_and_their_error_is_known(f):
    result = chosen(f, count=900)
    error = relative(result.tensor.at(GRID), f(GRID))
    # A single far corner may hold an error of some millionths, which no test of 36 entries sees.
    assert error < min(0.02, 5 * result.error_estimate + 1e-5)


def test_a_start_far_larger_than_the_values_does_not_overflow():
    operator = gallery.sampling(SHAPE, 600)
    y = 1.0 + operator.indices.sum(axis=1)
    start = lt.recover(operator, y)
    assert lt.recover(operator, 1e-200 * y, start=start).status is lt.Status.EXACT
