"""End a run as a crash would, and compare what is resumed."""

import numpy as np


class PowerCutError(Exception):
    pass


def assert_same(result, expected):
    assert np.array_equal(result.tensor.to_dense(), expected.tensor.to_dense())
    assert (result.status, result.error_estimate) == (expected.status, expected.error_estimate)
    assert list(map(repr, result.history)) == list(map(repr, expected.history))
