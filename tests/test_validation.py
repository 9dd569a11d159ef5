"""What held-out rows are taken to prove."""

import numpy as np
import pytest
from references import unscaled

import lintree as lt
from lintree import gallery
from lintree.problem.model import Model
from lintree.problem.rows import Rows
from lintree.run.context import Run
from lintree.selection.splits import Split, error_to_beat

SIZES = np.array([1, 100, 1, 10, 300, 1])


@pytest.mark.parametrize("spikes", [1, 2])
@pytest.mark.parametrize("share", [0.2, 0.3, 0.4])
def test_hitting_one_or_two_huge_values_by_luck_is_no_success(rng, spikes, share):
    operator = gallery.sampling((30,) * 3, 2000)
    plain, spiked = rng.standard_normal((2, 2000))
    spiked[:spikes] = np.sqrt(share / (1 - share) * (spiked[spikes:] ** 2).sum() / spikes)
    model = Model.of("tucker", operator.tensor_shape)
    training, held_out = (unscaled(Rows(operator, y), model) for y in (plain, spiked))
    assert error_to_beat(Split(training, training)) == pytest.approx(0.95, abs=0.01)
    assert error_to_beat(Split(training, held_out)) < np.sqrt(1 - share)


@pytest.mark.parametrize("kind", [gallery.sampling, gallery.low_rank_gaussian])
def test_repeating_the_rows_proves_nothing_more(rng, kind):
    operator, y, bars = kind((5,) * 3, 6), rng.standard_normal(6), []
    for rows in np.arange(6), np.arange(60) % 6:
        part = unscaled(Rows(operator.select_rows(rows), y[rows]), Model.of("tucker", (5,) * 3))
        bars.append(error_to_beat(Split(part, part)))
    assert bars[1] == pytest.approx(bars[0])


def few_noisy_entries(seed):
    rng = np.random.default_rng(seed)
    x = np.einsum("ir,jr,kr->ijk", *(rng.normal(size=(n, 2)) for n in (7, 6, 5)))
    data = x + 0.3 * rng.normal(size=x.shape)
    return np.where(rng.random(x.shape) < 0.3, np.nan, data)


@pytest.mark.filterwarnings("ignore:No low-rank")
def test_further_splits_save_good_fits_from_a_few_unlucky_rows(monkeypatch):
    def successes():
        return sum(
            lt.complete(few_noisy_entries(seed), max_rank=6, max_iter=190).success
            for seed in range(3)
        )

    pooled = successes()
    monkeypatch.setattr("lintree.selection.proposals.descents.further_splits", lambda race: ())
    assert successes() < pooled == 3


def test_ctrl_c_before_a_further_split_keeps_what_was_chosen(rng, monkeypatch):
    x = (
        rng.normal(size=(60, 2)) @ rng.normal(size=(2, 6)) + 0.05 * rng.normal(size=(60, 6))
    ) * SIZES
    data, descend = x.copy(), Run.validated
    for column in range(6):
        data[9 * column : 9 * column + 8, column] = np.nan

    def interrupted(run, name, *arguments):
        if name == "split 2":
            raise KeyboardInterrupt
        return descend(run, name, *arguments)

    monkeypatch.setattr(Run, "validated", interrupted)
    with pytest.warns(lt.RecoveryWarning, match="interrupted"):
        result = lt.complete(data, max_rank=3)
    assert result.choices.units == 1
    assert np.all(np.sqrt(np.mean((result.filled - x) ** 2, axis=0)) < 0.2 * SIZES)
