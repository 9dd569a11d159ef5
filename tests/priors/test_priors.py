"""Penalties as values: their weights against dense formulas, and `prior=`."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from instruments import blurred, picture
from numpy.testing import assert_allclose
from patches import cutters, dense_weight, shapes_and_windows
from references import relative
from scipy.sparse.linalg import aslinearoperator

import lintree as lt
from lintree import gallery, priors
from lintree.operators import GroupWeight


def dense_group_weight(x, window, gamma, groups):
    cut, weight = cutters(x.shape, window), np.zeros((x.size, x.size), x.dtype)
    for group in np.unique(groups):
        patches = x.ravel()[members := cut[groups.ravel() == group]]
        covariance = patches.T @ patches.conj() / len(patches) + gamma * np.eye(cut.shape[1])
        for places in members:
            weight[np.ix_(places, places)] += np.linalg.inv(covariance)
    return gamma * weight / np.bincount(cut.ravel()).max()


def draw(rng, shape, dtype):
    return rng.normal(size=(*np.ravel(shape), 2)) @ [1, 1j * (np.dtype(dtype).kind == "c")]


@settings(max_examples=60)
@given(shapes_and_windows(), st.sampled_from(["d", "D", "f", "F"]), st.integers(1, 9))
def test_the_group_weight_is_its_dense_definition(case, dtype, size):
    (shape, window), rng = case, np.random.default_rng(0)
    x, v = draw(rng, shape, dtype), draw(rng, np.prod(shape), complex)
    x = (x if dtype.isupper() else x.real).astype(dtype)
    weight, close = GroupWeight(x, window, 0.3, size), 1e-10 if dtype in "dD" else 1e-3
    expected = dense_group_weight(x.astype(np.result_type(x, float)), window, 0.3, weight.groups)
    assert_allclose(weight @ v, expected @ v, atol=close)
    assert_allclose(weight.H @ v.real, expected.conj().T @ v.real, atol=close)
    assert_allclose(GroupWeight(x, window, 0.3, 7 - 3 * weight.groups) @ v, weight @ v, atol=close)


def test_groups_of_many_blocks_on_several_threads(rng):
    x, v = rng.normal(size=(32, 64)), rng.normal(size=2048)
    weight = GroupWeight(x, (9, 10), 0.1, 600)
    assert np.bincount(weight.groups.ravel()).max() > 512
    assert_allclose(weight @ v, dense_group_weight(x, (9, 10), 0.1, weight.groups) @ v, atol=1e-10)


def test_similar_patches_share_a_group(rng):
    kinds = rng.integers(0, 2, 400)
    x = np.array([[3.0, -3, 0], [0, 3, -3]])[kinds] + 0.1 * rng.normal(size=(400, 3))
    groups = GroupWeight(x + 9 * rng.normal(size=(400, 1)), (1, 3), 1.0, 50).groups.ravel()
    assert all(len(set(kinds[groups == group])) == 1 for group in np.unique(groups))


def test_no_step_raises_the_sum_of_the_groups_log_dets(rng):
    x, gaps, objectives = rng.normal(size=(30, 2)).cumsum(axis=0), rng.permutation(60)[:20], []
    groups, cut = rng.integers(0, 2, (28, 1)), cutters((30, 2), (3, 2))
    for gamma in np.geomspace(1, 1e-4, 20):
        weight = GroupWeight(x, (3, 2), gamma, groups) @ np.eye(60)
        x.ravel()[gaps] -= np.linalg.solve(weight[np.ix_(gaps, gaps)], weight[gaps] @ x.ravel())
        parts = (x.ravel()[cut[groups.ravel() == group]] for group in (0, 1))
        logs = (len(p) * np.linalg.slogdet(p.T @ p / len(p) + gamma * np.eye(6))[1] for p in parts)
        objectives.append(sum(logs))
    assert np.all(np.diff(objectives) < 0)


@pytest.mark.parametrize("groups", [0, 2.5, np.zeros((2, 2), int), np.zeros((3, 3))])
def test_bad_groups_are_named(groups):
    with pytest.raises((TypeError, ValueError), match="groups"):
        GroupWeight(np.ones((4, 3)), (2, 1), 1, groups)


def differences(shape):
    units = np.eye(np.prod(shape)).reshape(*shape, -1)
    ends = (units.take([-1], mode) for mode in range(len(shape)))
    return [
        np.diff(units, axis=k, append=e).reshape(-1, units.shape[-1]) for k, e in enumerate(ends)
    ]


def test_the_penalties_have_their_dense_weights(rng):
    x, gamma, identity = rng.normal(size=(5, 6, 4)), 0.2, np.eye(120)
    steps, flat = differences(x.shape)[:2], x.ravel()
    lengths = np.sqrt(sum((d @ flat) ** 2 for d in steps) + gamma / 100)
    variances = [np.mean(np.diff(x, axis=mode) ** 2) / 2 + gamma for mode in (0, 1)]
    squares = x.ravel() ** 2 + gamma
    spans = [(5, 1, 1), (1, 6, 1), (1, 1, 4)]
    for penalty, expected in [
        (priors.Window((2, 3, 4)), dense_weight(x, (2, 3, 4), gamma) / gamma),
        (priors.Groups((2, 3, 1), 10**6), dense_weight(x, (2, 3, 1), gamma) / gamma),
        (priors.Blocks(2, 9), dense_weight(x, spans[2], gamma) / gamma),
        (priors.LowRank(), sum(dense_weight(x, span, gamma) for span in spans) / gamma),
        (
            priors.Smooth([0, 1]),
            sum(d.T @ d / (4 * v) for d, v in zip(steps, variances, strict=True)),
        ),
        (priors.Sparse(), np.diag(squares ** (-2 / 3)) / np.mean(squares ** (1 / 3))),
        (
            priors.TotalVariation([0, -2]),
            sum(d.T / lengths @ d for d in steps) / (4 * (lengths.mean() + 0.9 * gamma**0.5)),
        ),
    ]:
        assert_allclose(penalty.weight(x, gamma) @ identity, expected, atol=1e-10)


def test_total_variation_gains_nothing_by_smearing_an_edge():
    gamma, slope = 0.01, np.linspace(0, 1, 21)  # its steps are half the root of gamma
    x = np.concatenate([slope, np.full(10, 1.0), np.full(10, 2.0)])
    pulls = priors.TotalVariation().weight(x, gamma) @ x
    assert pulls[20] == pytest.approx(pulls[31], rel=0.05)


def test_blocks_couple_no_fibres_and_learn_from_near_ones_alone(rng):
    x = rng.normal(size=(20, 3))
    before = priors.Blocks(1, 4).weight(x, 0.1) @ np.eye(60)
    x[-1] += 1
    after = priors.Blocks(1, 4).weight(x, 0.1) @ np.eye(60)
    assert not before[np.kron(np.eye(20), np.ones((3, 3))) == 0].any()
    assert 2 <= np.count_nonzero(np.abs(after - before).reshape(20, -1).max(axis=1)) <= 6


class Sparse:
    def weight(self, x, gamma):
        return aslinearoperator(scipy.sparse.diags_array(1 / (abs(x.ravel()) ** 2 + gamma)))


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_a_penalty_of_ones_own_finds_a_sparse_object(rng, dtype, scale, tmp_path):
    x = scale * draw(rng, (10, 12), dtype) * (rng.random((10, 12)) < 0.07)
    x, matrix = x if dtype is complex else x.real, rng.normal(size=(70, 120))
    result = lt.recover(matrix, matrix @ x.ravel(), shape=x.shape, prior=(own := Sparse()))
    assert relative(result.tensor.to_dense(), x) < 1e-8
    assert (result.success, result.choices.prior) == (True, (own,))
    lt.save(result, tmp_path / "model")
    assert lt.load(tmp_path / "model").choices.prior == ()


class Returning:
    def __init__(self, weight):
        self.weight = weight


@pytest.mark.parametrize(
    ("prior", "options", "words"),
    [
        ("tv", {}, "no method weight"),
        ([priors.Smooth(), 3], {}, "no method weight"),
        (priors.Smooth, {}, r"such as Smooth\(\)"),
        (Returning(lambda x, g: np.eye(7)), {}, r"shape \(7, 7\).*\(48, 48\)"),
        (Returning(lambda x, g: None), {}, "is None"),
        (Returning(lambda x, g: np.triu(np.ones((48, 48)))), {}, "not Hermitian"),
        (Returning(lambda x, g: -np.eye(48)), {}, "not positive"),
        (Returning(lambda x, g: np.diag(np.full(48, np.nan))), {}, "not finite"),
        (Returning(lambda x, g: np.diag(np.full(48, 1 if g > 0.5 else np.nan))), {}, "not finite"),
        (priors.Window((9, 2)), {}, "shorten it"),
        (priors.Groups((2, 2, 2)), {}, "each of the 2 modes"),
        (priors.TotalVariation(2), {}, "modes from 0 to 1"),
        (priors.TotalVariation(), {"max_rank": 2}, "leave out"),
        (priors.TotalVariation(), {"validation": 0}, "allow validation"),
        (priors.TotalVariation(), {"smooth": 0}, "replaces family and smooth"),
    ],
)
def test_a_bad_prior_is_named(rng, prior, options, words):
    matrix = rng.normal(size=(40, 48))
    with pytest.raises((TypeError, ValueError), match=f"prior.*{words}"):
        lt.recover(matrix, rng.normal(size=40), shape=(6, 8), prior=prior, **options)


def test_a_penalty_cannot_change_the_iterate(rng):
    def vandal(x, gamma):
        weight = Sparse().weight(x, gamma)
        x[...] = np.nan
        return weight

    x, matrix = np.eye(8), rng.normal(size=(50, 64))
    result = lt.recover(matrix, matrix @ x.ravel(), shape=x.shape, prior=Returning(vandal))
    assert relative(result.tensor.to_dense(), x) < 1e-8


def test_the_choices_spare_the_next_frame_the_search(tmp_path):
    first, second = picture(40), np.roll(picture(40), 2, axis=1)
    searched = lt.recover(*blurred(first), shape=first.shape)
    lt.save(searched, tmp_path / "model")
    stored = lt.load(tmp_path / "model").choices
    assert stored.prior == searched.choices.prior
    given, again = (
        lt.recover(*blurred(second), shape=first.shape, prior=p) for p in (stored, None)
    )
    assert len(given.history) < len(again.history) / 3
    assert relative(given.tensor.to_dense(), second) < 1.15 * relative(
        again.tensor.to_dense(), second
    )


@pytest.mark.parametrize("prior", [priors.LowRank("tt"), [priors.Smooth(0), priors.LowRank("tt")]])
def test_low_rank_as_a_prior_works_on_a_network(prior):
    operator = gallery.sampling((6,) * 12, 3000)
    y = np.sin(1 + operator.indices.sum(axis=1) / 30)
    result = lt.recover(operator, y, prior=prior)
    assert (result.status, result.tensor.tree) == (lt.Status.EXACT, lt.Tree("tt", 12))
    assert lt.recover(operator, y, prior=lt.recover(operator, y).choices.prior).success


@pytest.mark.parametrize(
    "prior",
    [priors.TotalVariation(), priors.Smooth(), priors.Window((4, 4)), priors.Groups((4, 4))],
)
def test_a_prior_fills_gaps_and_an_empty_line(rng, prior):
    x = picture(32)
    seen = (rng.random(x.shape) < 0.6) & (np.arange(32) != 9)
    result = lt.complete(x, observed=seen, prior=prior)
    assert result.choices.prior == (prior,)
    for part in ~seen, np.s_[:, 9]:
        assert np.std((result.filled - x)[part]) < 0.45 * x.std()
