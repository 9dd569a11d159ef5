"""What held-out rows are taken to prove."""

import numpy as np
import pytest
from references import unscaled

from lintree import gallery
from lintree.problem.model import Model
from lintree.problem.rows import Rows
from lintree.run.splits import Split, error_to_beat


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
