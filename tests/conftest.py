import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=range(6))
def many_rngs(request):
    """Run a test on several random trees and shapes."""
    return np.random.default_rng([1, request.param])
