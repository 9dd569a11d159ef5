"""Results that an earlier release has pickled."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from stored_calls import STORED


@pytest.fixture
def pickled():
    return pickle.loads((STORED / "results-of-0.3.pickle").read_bytes())


@pytest.mark.parametrize("name", ["blanks", "blur", "network"])
def test_a_result_keeps_its_tensor_and_intervals(pickled, name):
    result, interval, dense = pickled[name]
    assert_allclose(result.tensor.to_dense(), dense)
    assert_allclose(result.interval(at=[[1, 1]]), interval)


def test_undetermined_entries_stay_empty(pickled):
    empty = np.isnan(pickled["blanks"][0].filled)
    assert np.flatnonzero(empty.any(axis=1)).tolist() == [3]
