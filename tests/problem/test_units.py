"""Variables in their own units, the floor, and limits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_digits, load_wine

import lintree as lt
from lintree.cli import main

SCALES, OFFSETS = np.array([2e6, 12, 8, 0.05, 1, 1e-6]), np.array([6e6, 45, 1013, 0.3, -5, 0])


def table(rng, noise=0.2, rows=300):
    z = rng.normal(size=(rows, 2)) @ rng.normal(size=(2, 6)) + noise * rng.normal(size=(rows, 6))
    return z, rng.random(z.shape) < 0.1


def errors(filled, x, hidden):
    """Each column's root mean square error."""
    return np.sqrt(np.sum(hidden * (filled - x) ** 2, axis=0) / hidden.sum(axis=0))


@pytest.mark.parametrize("method", ["auto", "airls"])
@pytest.mark.parametrize("transposed", [False, True])
def test_other_units_leave_every_column_as_good(rng, method, transposed):
    (z, hidden), turn = table(rng), np.transpose if transposed else np.asarray
    x = z * SCALES + OFFSETS
    plain, mixed = (lt.complete(turn(a), observed=turn(~hidden), method=method) for a in (z, x))
    ratios = errors(turn(mixed.filled), x, hidden) / SCALES / errors(turn(plain.filled), z, hidden)
    assert ratios.mean() < 1.1
    assert mixed.choices.units == 1 - transposed
    assert_allclose(
        np.log2(mixed.variable_errors / errors(turn(mixed.filled), x, hidden)), 0, atol=1
    )


def test_units_can_be_named_or_forbidden(rng):
    z, hidden = table(rng)
    x = z * SCALES + OFFSETS
    named, forbidden = (lt.complete(x, observed=~hidden, units=own) for own in (1, None))
    assert (named.choices.units, forbidden.choices.units) == (1, None)
    assert np.all(errors(named.filled, x, hidden) < 0.6 * x.std(axis=0))
    with pytest.raises(ValueError, match="name one mode"):
        lt.complete(x, observed=~hidden, units=(0, 1))
    with pytest.raises(ValueError, match="units needs samples"):
        lt.recover(lt.RankOne(rng.normal(size=(12, 4, 9))), np.ones(4), units=0)


@pytest.mark.parametrize("method", ["irls", "airls"])
def test_exact_data_in_mixed_units_keep_their_ranks_and_digits(rng, method):
    x = np.einsum("ar,br,cr->abc", *(rng.normal(size=(n, 2)) for n in (20, 15, 6))) * SCALES
    result = lt.complete(x, observed=rng.random(x.shape) < 0.6, method=method)
    assert (result.status, set(result.ranks.values())) == (lt.Status.EXACT, {2})
    assert_allclose(result.filled / SCALES, x / SCALES, atol=1e-7)


def test_a_network_too_large_for_an_array_gets_offsets_and_scales(rng):
    indices = rng.integers(0, (6, *[10] * 8), (14_000, 9))
    z = np.sin(indices[:, 0] + indices[:, 1:].sum(axis=1) / 12)
    y = (z + 0.05 * rng.normal(size=len(z))) * SCALES[indices[:, 0]] + OFFSETS[indices[:, 0]]
    result = lt.recover(lt.Sampling((6, *[10] * 8), indices[:12_000]), y[:12_000])
    found = (result.tensor.at(indices) - OFFSETS[indices[:, 0]]) / SCALES[indices[:, 0]]
    assert np.std((found - z)[12_000:]) < 0.05


@pytest.mark.slow
def test_real_tables_beat_their_column_means(rng):
    for x in load_wine().data, load_digits().images[:300]:
        hidden = rng.random(x.shape) < 0.2
        result = lt.complete(x, observed=~hidden)
        unit = np.maximum(x.std(axis=0), 1e-9 if x.ndim == 2 else 1)
        own, means = (np.std(((a - x) / unit)[hidden]) for a in (result.filled, x.mean(axis=0)))
        assert result.success
        assert own < 0.9 * means
        assert "the best simple fill" in result.message


@pytest.mark.parametrize("method", ["auto", "airls"])
def test_thin_slices_shrink_to_their_effects(rng, method):
    effects = 3.5 + 0.5 * rng.normal(size=(200, 1)) + 0.5 * rng.normal(size=150)
    seen = rng.random(effects.shape) < 0.02 * rng.lognormal(1, 0.7, (200, 1))
    seen[range(200), np.arange(200) % 150] = True
    result = lt.complete(effects + 0.5 * rng.normal(size=seen.shape), observed=seen, method=method)
    assert np.sqrt(np.mean((result.filled - effects)[~seen] ** 2)) < 0.33


def test_fills_keep_within_limits(rng):
    counts = rng.poisson(np.outer(rng.gamma(0.5, 3, 60), rng.gamma(0.5, 3, 20))) * 1.0
    seen = rng.random(counts.shape) < 0.6
    usual, free = (
        lt.complete(counts, observed=seen, limits=own, units=None) for own in ("auto", None)
    )
    with pytest.warns(lt.RecoveryWarning, match="beyond limits"):
        narrow = lt.complete(counts, observed=seen, limits=(1, 4), units=None)
    assert free.filled.min() < usual.filled.min() == 0 == usual.choices.limits[0]
    assert (narrow.filled[~seen].min(), narrow.filled[~seen].max()) == (1, 4)
    assert np.array_equal(narrow.filled[seen], counts[seen])


def test_an_exact_fill_may_be_negative_where_no_observation_is():
    x = np.add.outer(np.arange(8.0), np.arange(8.0)) - 0.5
    assert lt.complete(x, observed=x > 0).filled[0, 0] == pytest.approx(-0.5)


@pytest.mark.parametrize("limits", [3, (2, 1), (np.nan, 1), "positive", ([0, 1, 1], 2)])
def test_bad_limits_are_named(limits):
    with pytest.raises((TypeError, ValueError), match="limits"):
        lt.complete([[1, 2], [3, np.nan]], limits=limits)


@pytest.mark.parametrize("size", [1e-200, 1, 1e200])
def test_constant_columns_and_extreme_sizes(rng, size):
    z, hidden = table(rng)
    z[:, 0], z[:, 1] = 0, 7
    filled = lt.complete(size * z, observed=~hidden).filled / size
    assert_allclose(filled[:, :2], z[:, :2], atol=0.05)
    assert errors(filled, z, hidden)[2:].mean() < 0.7 * z.std(axis=0)[2:].mean()


@pytest.mark.parametrize("seed", [0, 9])
def test_rare_events_spoil_no_other_column_when_they_are_held_out(seed):
    rng = np.random.default_rng(seed)
    waves = np.sin(np.arange(120)[:, None] / rng.uniform(4, 9, 3) + rng.uniform(0, 6, 3))
    x = waves @ rng.normal(size=(3, 8)) + 0.2 * rng.normal(size=(120, 8))
    x *= 10.0 ** rng.integers(0, 3, 8)
    x[:, :3] = np.eye(120)[:, rng.integers(120, size=3)]
    hidden = rng.random(x.shape) < 0.2
    filled = lt.complete(x, observed=~hidden).filled
    assert np.mean((errors(filled, x, hidden) / x.std(axis=0))[3:]) < 0.3


def test_the_command_and_the_model_keep_the_choices(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    z, hidden = table(rng)
    np.save("in.npy", np.where(hidden, np.nan, z * np.arange(1, 7)))
    flags = "--units mode1 --range=-1:2 --no-smooth --model model.npz"
    assert main(f"complete in.npy -o out.npy {flags}".split()) == 0
    fills, loaded = np.load("out.npy")[hidden], lt.load("model.npz")
    assert (fills.min(), fills.max()) == loaded.choices.limits == (-1, 2)
    assert (loaded.choices.units, len(loaded.variable_errors)) == (1, 6)
