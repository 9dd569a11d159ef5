import itertools

import numpy as np
import pytest
from references import relative

import lintree as lt
from lintree import gallery

SHAPE = (8,) * 5
TRUTH = 1 / np.sqrt(0.3 + np.sum((np.indices(SHAPE) / 7) ** 2, axis=0))


class Counted:
    """The function, which may fail at some call."""

    def __init__(self, fault=None, at=0):
        self.asked, self.fault, self.at = [], fault, at

    def __call__(self, indices):
        if self.fault and len(self.asked) == self.at:
            raise self.fault
        self.asked.append(indices.copy())
        values = TRUTH[*indices.T]
        indices[:] = 0  # which must do no harm
        return values


@pytest.mark.slow
def test_chosen_samples_beat_random_ones_within_the_budget(tmp_path):
    result = lt.approximate(f := Counted(), SHAPE, budget=700, batch=50)
    asked, error = np.vstack(f.asked), relative(result.tensor.to_dense(), TRUTH)
    random = gallery.sampling(SHAPE, 700)
    other = lt.recover(random, random.measure(TRUTH), method="airls")
    assert error < 0.5 * relative(other.tensor.to_dense(), TRUTH)
    assert 1 / 3 < result.error_estimate / error < 3
    assert len(np.unique(asked, axis=0)) == len(asked) == 700
    assert max(map(len, f.asked)) == 50
    lt.save(result, tmp_path / "model.npz")
    np.testing.assert_equal(lt.load(tmp_path / "model.npz").evaluations, (asked, TRUTH[*asked.T]))


def test_rounds_are_drafts_and_a_callback_still_ends_the_run():
    f, stages = Counted(), []

    def callback(state):
        stages.append(state.stage)
        return sum(map(len, f.asked)) > 900

    result = lt.approximate(f, SHAPE, budget=1500, callback=callback)
    assert stages.count("refit") <= 5  # that of the first round, which has few rows
    assert result.status is lt.Status.STOPPED
    assert len(result.evaluations[1]) < 1400


@pytest.mark.parametrize("shape", [(10,) * 5, (9,) * 8])
def test_an_exact_fit_goes_on_to_rounding_level(rng, shape):
    def wave(indices):
        return 2 + np.sin(indices.sum(axis=1) / 9)

    result, at = lt.approximate(wave, shape), rng.integers(0, shape, (500, len(shape)))
    assert relative(result.tensor.at(at), wave(at)) < 2e-13


def test_it_stops_at_the_tolerance():
    result = lt.approximate(Counted(), SHAPE, budget=3000, tol=1e-2)
    assert relative(result.tensor.to_dense(), TRUTH) < 2e-2
    assert len(result.evaluations[1]) < 1200


def test_failed_runs_are_left_out_and_not_repeated():
    def f(indices):
        return np.where(
            indices @ [1, 3, 5, 7, 9] % 10 == 0, np.nan, np.sqrt(1 + indices.sum(axis=1))
        )

    result = lt.approximate(f, SHAPE, budget=300, max_iter=40)
    indices, values = result.evaluations
    assert len(np.unique(indices, axis=0)) == len(indices)
    assert f"{np.isnan(values).sum()} evaluations were not finite" in result.message
    assert relative(result.tensor.to_dense(), np.sqrt(1 + np.indices(SHAPE).sum(axis=0))) < 1e-2


@pytest.mark.slow
def test_a_region_of_failures_is_not_sought_out():
    def f(at):
        return np.where(at[:, 0] == 7, np.nan, 1 / (2 + at.sum(axis=1) + at[:, 0] ** 2))

    with pytest.warns(lt.RecoveryWarning, match="No observation lies in mode 0"):
        results = [lt.approximate(f, (8,) * 4, budget=300, max_iter=40, seed=s) for s in range(4)]
    values = [result.evaluations[1] for result in results]
    assert np.isnan(values).mean() < 0.4  # all chosen ones would make it 0.6


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError("licence server down")])
def test_a_fault_loses_no_evaluation(fault):
    with pytest.warns(lt.RecoveryWarning, match="after 200 evaluations"):
        result = lt.approximate(f := Counted(fault, 2), SHAPE, budget=700)
    assert result.status is lt.Status.INTERRUPTED
    assert "max_iter" not in result.message
    assert np.array_equal(result.evaluations[0], np.vstack(f.asked))


def test_a_checkpoint_pays_for_nothing_twice(tmp_path):
    options = {"budget": 700, "tol": 1e-2, "checkpoint": tmp_path / "paid.npz"}
    with pytest.raises(OSError, match="down"):
        lt.approximate(first := Counted(OSError("down"), 2), SHAPE, **options)
    result = lt.approximate(second := Counted(), SHAPE, **options)
    asked = np.vstack(first.asked + second.asked)
    assert np.array_equal(result.evaluations[0], asked)
    assert len(np.unique(asked, axis=0)) == len(asked) <= 700
    with pytest.raises(ValueError, match="evaluations for the shape"):
        lt.approximate(second, (3, 3), **options)


def test_a_budget_beyond_the_grid():
    result = lt.approximate(lambda indices: indices.prod(axis=1) + 1, (3, 4), budget=99)
    assert len(result.evaluations[1]) == 12
    assert relative(result.tensor.to_dense(), np.outer(range(3), range(4)) + 1) < 1e-8


@pytest.mark.parametrize(
    ("f", "options", "words"),
    [
        (3, {}, "f must be a function"),
        (np.sum, {}, "one value for each row"),
        (lambda indices: np.full(len(indices), np.nan), {"budget": 50}, "NaN at all 50"),
        (pytest.fail, {"budget": 0}, "budget"),
        (pytest.fail, {"ranks": 2}, "no option 'ranks'"),
        (pytest.fail, {"max_iter": 0}, "max_iter"),
    ],
)
def test_bad_arguments_are_named(f, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        lt.approximate(f, SHAPE, **options)


@pytest.mark.parametrize("method", ["irls", "airls"])
def test_suggestions_are_new_begin_with_the_undetermined_and_survive_saving(rng, tmp_path, method):
    x = np.einsum("a,b,c->abc", *(1 + rng.random((3, 10)))) + 0.01 * rng.normal(size=(10,) * 3)
    seen = rng.random(x.shape) < 0.6
    seen[4] = False
    with pytest.warns(lt.RecoveryWarning, match="No observation"):
        result = lt.complete(x, observed=seen, method=method)
    lt.save(result, tmp_path / "model.npz")
    found = result.suggest(150)
    assert np.array_equal(lt.load(tmp_path / "model.npz").suggest(150), found)
    assert len(np.unique(found, axis=0)) == 150
    assert not seen[*found.T].any()
    assert set(found[:100, 0]) == {4}
    assert len(result.suggest(5000)) == (~seen).sum()


@pytest.mark.slow
def test_only_the_last_fit_searches_slowly():
    stages = []

    def cone(at):
        return np.sqrt(((at - 2.3) ** 2).sum(axis=1)) + np.cos(at[:, 0] * at[:, 1]) / 2

    lt.approximate(cone, (5,) * 4, budget=110, callback=lambda state: stages.append(state.stage))
    runs = [(stage, len(list(steps))) for stage, steps in itertools.groupby(stages)]
    searches = [count for stage, count in runs if stage == "search"]
    assert len(searches) > 3
    assert max(searches[:-1]) < 150
