import os
import sys

import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

os.environ["MPLBACKEND"] = "Agg"
if "PYTEST_XDIST_WORKER" in os.environ:
    # Each worker has one core, on which a second thread would only wait.
    os.environ["OMP_NUM_THREADS"] = "1"
    threadpool_limits(1)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=range(6))
def many_rngs(request):
    """Run a test on several random trees and shapes."""
    return np.random.default_rng([1, request.param])


@pytest.fixture
def saves_each_step(monkeypatch):
    """Let a checkpoint be saved however little time has passed."""
    monkeypatch.setattr("lintree.control.checkpoint.LEAST_SECONDS", 0)
    monkeypatch.setattr("lintree.control.checkpoint.TIME_SHARE", np.inf)


@pytest.fixture(autouse=True)
def _closed_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
