"""The evaluations that each release has written open, and so does the latest model."""

import shutil

import numpy as np
import pytest
from instruments import picture
from stored_calls import STORED

import lintree as lt


@pytest.mark.parametrize(("version", "offsets"), [(1, 2), (2, [2, 3, 4])])
def test_stored_evaluations_are_not_paid_for_again(tmp_path, version, offsets):
    path = shutil.copy(STORED / f"evaluations-version-{version}.npz", tmp_path)
    result = lt.approximate(pytest.fail, (5, 5, 5), budget=60, checkpoint=path, outliers=False)
    at, values = result.evaluations
    assert len(at) == 60
    assert np.allclose(values, np.log(np.add.outer(at.sum(axis=1), offsets)))


def test_a_stored_model_keeps_its_error_and_choices():
    result, x = lt.load(STORED / "model-version-4-blur.npz"), picture(16)
    error = np.linalg.norm(result.tensor.to_dense() - x) / np.linalg.norm(x)
    assert (error, result.tensor_error) == pytest.approx((0.0519, 0.0329), abs=1e-4)
    assert result.choices.prior == (lt.priors.TotalVariation(),)
