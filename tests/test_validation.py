"""What held-out rows are taken to prove."""

import numpy as np
import pytest
from references import unscaled

from lintree import gallery
from lintree.problem.model import Model
from lintree.problem.rows import Rows
from lintree.selection.splits import Split, error_to_beat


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
