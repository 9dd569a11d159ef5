"""What no held-out row can vouch for is never called known, whichever penalty guesses it."""

import numpy as np
import pytest
import scipy.fft
from references import relative

import lintree as lt
from lintree.evidence.holes import holes_of
from lintree.priors import LowRank, Smooth, TotalVariation

GRID = np.linspace(0, 1, 8)
BUMP = np.exp(-8 * np.add.outer((GRID - 0.4) ** 2, (GRID - 0.6) ** 2))


def low_pass(_):
    basis = scipy.fft.dct(np.eye(8), axis=0, norm="ortho")[:3]
    return np.kron(basis.T @ basis, basis.T @ basis)


def of_rank_ten(rng):
    return rng.normal(size=(80, 10)) @ rng.normal(size=(10, 64))


@pytest.mark.filterwarnings("ignore:The measurements are fitted")
@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize(
    ("operator", "prior"), [(low_pass, TotalVariation()), (of_rank_ten, Smooth())]
)
def test_rows_that_follow_from_the_others_vouch_for_nothing(rng, operator, prior, noise):
    matrix, truth = operator(rng), BUMP + (rng.random((8, 8)) < 0.1)
    y = matrix @ truth.ravel() + noise * rng.normal(size=len(matrix))
    result = lt.recover(matrix, y, shape=(8, 8), prior=prior)
    assert relative(result.tensor.to_dense(), truth) < 3 * result.tensor_error


@pytest.mark.parametrize("prior", [None, TotalVariation()])
def test_a_region_that_no_row_touches_is_named_and_has_no_interval(rng, prior):
    matrix = rng.normal(size=(60, 64)) * (np.arange(64) < 32)
    y = matrix @ BUMP.ravel() + 0.01 * rng.normal(size=60)
    with pytest.warns(UserWarning, match=r"leave 32 \(50%\) of the entries undetermined"):
        result = lt.recover(matrix, y, shape=(8, 8), prior=prior)
    low, high = result.interval()
    assert result.tensor_error == np.inf
    assert np.isinf(high - low).all(axis=1).tolist() == [False] * 4 + [True] * 4


def test_scattered_entries_and_thin_lines_are_no_holes(rng):
    seen = rng.random((48, 48)) < 0.5
    seen[:1], seen[:, 20:24], seen[30:40, 30:40] = False, False, False
    holes = holes_of(lt.Sampling(seen.shape, np.argwhere(seen)))
    assert holes[30:40, 30:40].all()
    assert not holes[:10].any()
    assert not holes[seen].any()


def test_dead_readings_and_codes_are_found_under_a_given_prior(rng):
    matrix = rng.normal(size=(200, 64)) + 1
    y = matrix @ BUMP.ravel() + 0.01 * rng.normal(size=200)
    y[[5, 9, 50]] = 0
    data = np.where(rng.random((8, 8)) < 0.2, np.nan, BUMP)
    data[2, 3] = data[5, 1] = -999
    with pytest.warns(UserWarning, match="outlier"):
        assert lt.recover(matrix, y, shape=(8, 8), prior=Smooth()).outliers.tolist() == [5, 9, 50]
    with pytest.warns(UserWarning, match="outlier"):
        assert lt.complete(data, prior=Smooth()).outliers.tolist() == [[2, 3], [5, 1]]


def test_several_ranks_need_held_out_rows_too(rng):
    with pytest.raises(ValueError, match="allow validation"):
        lt.complete(BUMP, prior=[LowRank(), LowRank("tt")], validation=0)


def test_a_noise_beyond_all_measure_leaves_a_finite_tensor(rng):
    matrix = rng.normal(size=(45, 64))
    with pytest.warns(UserWarning, match="No fit was found.*another prior"):
        result = lt.recover(
            matrix, matrix @ BUMP.ravel(), shape=(8, 8), noise=1e200, prior=Smooth()
        )
    assert np.isfinite(result.tensor.to_dense()).all()
