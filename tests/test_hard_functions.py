import numpy as np
import pytest
from references import relative

import lintree as lt
from lintree import gallery

SHAPE = (8,) * 5
GRID = np.argwhere(np.ones(SHAPE))


def penalised(at):
    return np.where(at.sum(axis=1) > 26, 1e10, 1 + at[:, 0] * at[:, 1] + at.sum(axis=1))


def sampled(f, shape=SHAPE, count=600):
    operator = gallery.sampling(shape, count)
    return lt.recover(operator, f(operator.indices))


def chosen(f, shape=SHAPE, count=600):
    return lt.approximate(f, shape, budget=count)


@pytest.mark.parametrize("fit", [sampled, chosen])
def test_the_estimate_covers_a_penalty(fit):
    with pytest.warns(lt.RecoveryWarning) as said:
        result = fit(penalised)
    assert "penalties or failed runs" in str(said[-1].message)
    assert result.status is lt.Status.UNVERIFIED
    assert not result.success
    assert result.error_estimate > relative(result.tensor.at(GRID), penalised(GRID)) / 2


def test_scattered_errors_are_no_region():
    def f(at):
        return np.where(np.arange(len(at)) % 30 == 0, 1e10, 1 + at.sum(axis=1))

    with pytest.warns(lt.RecoveryWarning, match="covers neither them nor unseen values"):
        assert sampled(f).status is lt.Status.EXACT
