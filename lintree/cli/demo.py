"""``lintree demo``."""

import argparse
import math
import time

import numpy as np

from lintree import gallery
from lintree.api.recovery import recover
from lintree.operators.measurements.sampling import Sampling

_POINTS, _SAMPLES = 12, 5000


def register(commands: argparse._SubParsersAction) -> None:
    """Add the command."""
    parser = commands.add_parser("demo", help="recover the borehole function from samples")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    """Fit half of the samples, and test on the other half."""
    shape = (_POINTS,) * gallery.borehole.ndim
    print(
        f"The borehole function on a grid of {math.prod(shape):.1e} points, from {_SAMPLES} of them"
    )
    train, test = np.split(gallery.sampling(shape, 2 * _SAMPLES).indices, 2)
    y, expected = (gallery.borehole.on_grid(indices, _POINTS) for indices in (train, test))
    began = time.perf_counter()
    result = recover(Sampling(shape, train), y)
    seconds = time.perf_counter() - began
    error = np.linalg.norm(result.tensor.at(test) - expected) / np.linalg.norm(expected)
    print(f"ranks:           {list(result.ranks.values())}")
    print(f"estimated error: {result.error_estimate:.1e}")
    print(f"true error:      {error:.1e} (on {len(test)} other points)")
    print(f"time:            {seconds:.1f} s, {len(result.history)} sweeps")
    return int(not result.success)
