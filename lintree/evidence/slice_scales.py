"""Some slices are noisier than others."""

import numpy as np

from lintree.operators.measurements.base import Measurement
from lintree.operators.measurements.sampling import slice_numbers

_PASSES = 3


def slice_scales(entries: Measurement, misses: np.ndarray) -> list[np.ndarray]:
    """Return a factor for each slice of each mode, whose product is about the size of a miss.

    As a random effect, each is drawn to 1 by as many entries as the spread among slices calls for.
    """
    shape, sizes = entries.tensor_shape, np.abs(misses) + np.finfo(float).tiny
    scales = [np.ones(size) for size in shape]
    for mode in list(range(len(shape))) * _PASSES:
        slices = slice_numbers(entries, mode)
        sizes *= scales[mode][slices]
        relative = sizes / sizes.mean()
        counts, sums = (np.bincount(slices, weights, shape[mode]) for weights in (None, relative))
        means = sums / np.maximum(counts, 1)
        spare = max(1, len(sizes) - np.count_nonzero(counts))
        within = np.sum((relative / means[slices] - 1) ** 2) / spare
        between = (counts @ (means - 1) ** 2 - within * np.count_nonzero(counts)) / len(sizes)
        prior = max(within / between, 1) if between > 0 else 1e12
        scales[mode] = (sums + prior) / (counts + prior)
        sizes /= scales[mode][slices]
    return scales


def scales_at(scales: list[np.ndarray], entries: Measurement) -> np.ndarray:
    """Return the product of the factors at some entries."""
    product = np.ones(entries.shape[0])
    for mode, scale in enumerate(scales):
        product *= scale[slice_numbers(entries, mode)]
    return product
