"""How often a success is far off its estimate, on inverse problems that are drawn at random.

``python -m asv_benchmarks.truth`` prints the figures.
"""

import functools
import warnings

import numpy as np
import scipy.fft
import scipy.ndimage
import skimage.data

import lintree as lt

from .problems import QUICK, relative

PHOTOGRAPHS = "astronaut", "coffee", "rocket", "cat", "immunohistochemistry"


def detail(rng, side):
    photo = getattr(skimage.data, rng.choice(PHOTOGRAPHS))().mean(axis=2) / 255
    step = rng.integers(1, 5)
    top, left = rng.integers(0, np.subtract(photo.shape, step * side))
    part = photo[top : top + step * side, left : left + step * side]
    return part.reshape(side, step, side, step).mean(axis=(1, 3))


def tiles(rng, side):
    """Each pixel has the level of the nearest of a few seeds."""
    seeds, pixels = rng.uniform(0, side, (12, 2, 1, 1)), np.indices((side, side))
    return rng.random(12)[np.linalg.norm(pixels - seeds, axis=1).argmin(axis=0)]


def blur(rng, side):
    widths = rng.uniform(0.5, 2, 2)
    return (functools.partial(scipy.ndimage.gaussian_filter, sigma=widths, mode="wrap"),) * 2


def frequencies(rng, side):
    """Cosine coefficients, ever fewer of the higher ones."""
    odds = rng.uniform(2, 6) / (1 + np.hypot(*np.indices((side, side))))
    kept = rng.random(odds.shape) < odds
    return (
        lambda x: kept * scipy.fft.dctn(x, norm="ortho"),
        lambda y: scipy.fft.idctn(kept * y, norm="ortho"),
    )


def line_sums(rng, side):
    """The sums along parallel lines of some slopes, which wrap around."""
    down, across = np.indices((side, side))
    slopes = rng.choice(np.arange(-5, 6), rng.integers(3, 10), replace=False)
    bins = (across + slopes[:, None, None] * down) % side + side * np.arange(len(slopes))[
        :, None, None
    ]
    return (
        lambda x: np.bincount(bins.ravel(), np.broadcast_to(x, bins.shape).ravel()),
        lambda y: y[bins].sum(axis=0),
    )


def outcome(seed, side=32):
    """Whether a drawn problem is a success, its error, and the expected one."""
    rng = np.random.default_rng(seed)
    truth = (detail, detail, tiles)[rng.integers(3)](rng, side)
    pair = (blur, frequencies, line_sums)[seed % 3](rng, side)
    y = pair[0](truth)
    y = y + 10 ** rng.uniform(-3, -0.7) * y.std() * rng.normal(size=y.shape)
    with warnings.catch_warnings(action="ignore", category=lt.RecoveryWarning):
        result = lt.recover(pair, y, shape=truth.shape)
    return result.success, relative(result.tensor.to_dense(), truth), result.tensor_error


def factors():
    """The error over the expected one, of each success."""
    outcomes = map(outcome, range(2 if QUICK else 60))
    return np.array([error / expected for success, error, expected in outcomes if success])


class Successes:
    timeout = 900

    def setup_cache(self):
        return factors()

    def track_share_three_times_further_off(self, factors):
        return float(np.mean(factors > 3))

    def track_median_factor(self, factors):
        return float(np.exp(np.median(np.abs(np.log(factors)))))


if __name__ == "__main__":
    found, successes = factors(), Successes()
    print(len(found), "successes, between", found.min(), "and", found.max())
    print(
        "more than three times further off:", successes.track_share_three_times_further_off(found)
    )
    print("median factor:", successes.track_median_factor(found))
