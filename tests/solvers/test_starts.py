"""Starts for tensors without a mean, on which a random start finds nothing."""

import itertools

import numpy as np
import pytest

import lintree as lt
from lintree import gallery
from lintree.compiled import parities
from lintree.solvers.starts.signs import find_signs


def planted(rng, modes, size, rows, wrong):
    """Samples of a product of signs, of which the small ones are more often negated."""
    slices = rng.integers(0, size, (rows, modes)) + size * np.arange(modes)
    truth, sizes = rng.choice([-1.0, 1.0], modes * size), rng.uniform(0, 1, rows)
    flips = np.where(rng.uniform(size=rows) < 2 * wrong * (1 - sizes), -1, 1)
    return slices, truth[slices].prod(axis=1) * flips * sizes, truth


def test_decoding_matches_brute_force(many_rngs):
    columns = many_rngs.integers(0, 2**64, (2, 7), dtype=np.uint64)
    columns[:, 5] = columns[:, 0] ^ columns[:, 1]
    sums = [
        np.bitwise_xor.reduce(columns[:, [*chosen, True]], axis=1)
        for chosen in itertools.product([False, True], repeat=6)
    ]
    orders = np.argsort(many_rngs.uniform(size=(40, 128)), axis=1)
    best = parities.decode(columns.copy(), 2, orders)
    assert any(np.array_equal(best, found) for found in sums)
    assert np.bitwise_count(best).sum() == np.bitwise_count(sums).sum(axis=1).min()


def test_annealing_matches_brute_force(many_rngs):
    members, weights = many_rngs.uniform(size=(8, 30)) < 0.4, many_rngs.standard_normal(30)

    def gains(signs):
        return weights * np.where(members.T, signs, 1).prod(axis=1)

    starts, rows = np.cumsum([0, *members.sum(axis=1)]), np.nonzero(members)[1].astype(np.uint32)
    signs, kept = np.ones(8), weights.copy()
    best = parities.anneal(starts, rows, kept, signs, many_rngs.exponential(3, (3000, 8)))
    assert np.array_equal(kept, gains(signs))
    assert gains(best).sum() == max(gains(s).sum() for s in itertools.product([-1, 1], repeat=8))


@pytest.mark.parametrize(("modes", "wrong"), [(4, 0.3), (9, 0.1)])
def test_planted_signs_are_found(rng, modes, wrong):
    slices, y, truth = planted(rng, modes, 12, 3000, wrong)
    signs = find_signs(slices, y, len(truth), rng)
    assert np.array_equal(signs[slices].prod(axis=1), truth[slices].prod(axis=1))


@pytest.mark.parametrize("modes", [3, 8])
def test_noise_has_no_signs(rng, modes):
    slices, y, truth = planted(rng, modes, 6, 1000, 0)
    assert find_signs(slices, y * rng.choice([-1, 1], len(y)), len(truth), rng) is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rank", "operator"),
    [
        (3, gallery.low_rank_gaussian((12,) * 8, 4000)),
        (2, gallery.low_rank_gaussian((10,) * 8, 3000, 2)),
    ],
    ids=["rank one", "rank two"],
)
def test_the_spectral_start_solves_what_a_random_one_does_not(rank, operator):
    truth = gallery.random_tensor(operator.tensor_shape, rank)
    y = operator.measure(truth)
    found, lost = (
        (lt.recover(operator, y, max_iter=25, method=lt.AIRLS(start=start)).tensor - truth).norm()
        for start in ("auto", "random")
    )
    assert found < 0.02 * truth.norm() < lost / 10


def test_the_separable_start_solves_what_the_additive_one_does_not(tmp_path):
    truth, operator = gallery.random_tensor((12,) * 7, 2), gallery.sampling((12,) * 7, 4000)
    y, errors = operator.measure(truth), []

    def cut(state):
        errors.append(state.validation_error)
        if errors[-1] < 0.01:
            raise OSError("power cut")

    with pytest.raises(OSError, match="power cut"):
        lt.recover(operator, y, seed=1, callback=cut, checkpoint=tmp_path / "run.npz")
    assert min(errors[:15]) > 0.4
    result = lt.recover(operator, y, seed=1, checkpoint=tmp_path / "run.npz")
    assert (result.tensor - truth).norm() < 1e-8 * truth.norm()


@pytest.mark.parametrize("share", [1, 0.5, 0.25])
@pytest.mark.parametrize("seed", range(4))
def test_the_largest_term_does_not_hide_the_others(share, seed):
    terms = [gallery.random_tensor((50,) * 3, 1, seed=3 * seed + k) for k in range(3)]
    truth = terms[0] + share * terms[1] + share**2 * terms[2]
    operator = gallery.sampling(truth.shape, 4000)
    assert lt.recover(operator, operator.measure(truth)).status == lt.Status.EXACT


def test_sums_of_interactions_without_a_mean_stay_within_reach():
    indices = gallery.sampling((8,) * 6, 3000).indices
    u = indices - 3.5
    y = (u[:, :-1] * u[:, 1:]).sum(axis=1)
    assert lt.recover(lt.Sampling((8,) * 6, indices), y).status == lt.Status.EXACT
