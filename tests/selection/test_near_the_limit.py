"""Exact fits from barely more samples than degrees of freedom."""

import numpy as np
import pytest
from references import relative

import lintree as lt
from lintree import gallery


def scarce(seed, condition=10, size=150, rank=4, ratio=1.6):
    """A matrix, and samples of it with at least `rank` in each row and column."""
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(rng.standard_normal((size, rank)))[0] for _ in range(2))
    matrix = left * np.geomspace(condition, 1, rank) @ right.T
    while True:
        operator = gallery.sampling(matrix.shape, int(ratio * rank * (2 * size - rank)), seed=rng)
        if min(np.bincount(own, minlength=size).min() for own in operator.indices.T) >= rank:
            return matrix, operator


@pytest.mark.slow
@pytest.mark.parametrize(("options", "condition"), [({"rank": 4}, 10), ({}, 10), ({}, 1e4)])
def test_matrices_that_held_out_rows_stall_are_recovered(options, condition):
    persisted = 0
    for matrix, operator in (scarce(seed, condition) for seed in range(3)):
        result = lt.recover(operator, operator.measure(matrix), **options)
        if result.status is lt.Status.EXACT:
            assert relative(result.tensor.to_dense(), matrix) < 1e-7
            persisted += "search" in {step.stage for step in result.history}
    assert persisted >= 2


@pytest.mark.slow
def test_noise_near_the_limit_keeps_its_validated_fit():
    matrix, operator = scarce(0)
    y = operator.measure(matrix)
    result = lt.recover(operator, y + 1e-3 * y.std() * np.random.default_rng(0).normal(size=len(y)))
    assert "search" in {step.stage for step in result.history}
    assert result.status is lt.Status.APPROXIMATE
    assert relative(result.tensor.to_dense(), matrix) < 3 * result.error_estimate


@pytest.mark.usefixtures("saves_each_step")
def test_a_run_cut_while_it_persists_ends_the_same(tmp_path):
    matrix, operator = scarce(0)
    whole = lt.recover(operator, y := operator.measure(matrix))
    searched = [step.iteration for step in whole.history if step.stage == "search"]

    def cut(state):
        if state.iteration == searched[-20]:
            raise OSError("power cut")

    with pytest.raises(OSError, match="power cut"):
        lt.recover(operator, y, callback=cut, checkpoint=tmp_path / "run.npz")
    resumed = lt.recover(operator, y, checkpoint=tmp_path / "run.npz")
    assert np.array_equal(resumed.tensor.to_dense(), whole.tensor.to_dense())
