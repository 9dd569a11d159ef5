"""What held-out rows are taken to prove."""

import numpy as np
import pytest

import lintree as lt
from lintree import gallery
from lintree.problem.rows import Rows
from lintree.problem.score import Score

SIZES = np.array([1, 100, 1, 10, 300, 1])


@pytest.mark.parametrize("spikes", [1, 2])
@pytest.mark.parametrize("share", [0.2, 0.3, 0.4])
def test_hitting_one_or_two_huge_values_by_luck_is_no_success(rng, spikes, share):
    operator = gallery.sampling((30,) * 3, 2000)
    plain, spiked = rng.standard_normal((2, 2000))
    spiked[:spikes] = np.sqrt(share / (1 - share) * (spiked[spikes:] ** 2).sum() / spikes)
    usual, heavy = (
        Score.of([Rows(operator, y)], Rows(operator, plain), None, True) for y in (plain, spiked)
    )
    assert usual.beats_a_constant(0.06 * plain)
    assert not usual.beats_a_constant(0.04 * plain)
    assert not heavy.beats_a_constant(spiked * (np.arange(2000) < spikes))


@pytest.mark.parametrize("kind", [gallery.sampling, gallery.low_rank_gaussian])
def test_repeating_the_rows_proves_nothing_more(rng, kind):
    operator, y, verdicts = kind((5,) * 3, 6), rng.standard_normal(6), []
    for numbers in np.arange(6), np.arange(60) % 6:
        rows = Rows(operator.select_rows(numbers), y[numbers])
        score = Score.of([rows], rows, None, True)
        verdicts.append([score.beats_a_constant(share * rows.y) for share in np.linspace(0, 1, 50)])
    assert verdicts[0] == verdicts[1]
    assert 0 < sum(verdicts[0]) < 25


def few_noisy_entries(seed):
    rng = np.random.default_rng(seed)
    x = np.einsum("ir,jr,kr->ijk", *(rng.normal(size=(n, 2)) for n in (7, 6, 5)))
    data = x + 0.3 * rng.normal(size=x.shape)
    return np.where(rng.random(x.shape) < 0.3, np.nan, data)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No low-rank")
def test_further_folds_save_good_fits_from_a_few_unlucky_rows():
    results = [lt.complete(few_noisy_entries(seed), max_rank=6, max_iter=190) for seed in range(3)]
    assert all(result.success for result in results)


def test_ctrl_c_on_further_folds_keeps_what_was_chosen(rng):
    x = (
        rng.normal(size=(60, 2)) @ rng.normal(size=(2, 6)) + 0.05 * rng.normal(size=(60, 6))
    ) * SIZES
    data = x.copy()
    for column in range(6):
        data[9 * column : 9 * column + 8, column] = np.nan
    history = lt.complete(data, max_rank=3).history
    last = max(step.iteration for step in history if step.stage == "validate")

    def interrupt(state):
        if state.iteration == last - 2:
            raise KeyboardInterrupt

    with pytest.warns(lt.RecoveryWarning, match="interrupted"):
        result = lt.complete(data, max_rank=3, callback=interrupt)
    assert result.choices.units == 1
    assert np.all(np.sqrt(np.mean((result.filled - x) ** 2, axis=0)) < 0.2 * SIZES)
