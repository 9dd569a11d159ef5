"""Patches that are cut out one by one, and their weight by dense algebra."""

import itertools

import numpy as np
from hypothesis import strategies as st


def cutters(shape, window):
    """The flat positions of each patch."""
    flat = np.arange(np.prod(shape)).reshape(shape)
    corners = itertools.product(*(range(n - w + 1) for n, w in zip(shape, window, strict=True)))
    return np.array([flat[*map(slice, at, np.add(at, window))].ravel() for at in corners])


def covariance(x, window, gamma):
    patches = x.ravel()[cutters(x.shape, window)]
    return patches.T @ patches / len(patches) + gamma * np.eye(patches.shape[1])


def dense_weight(x, window, gamma):
    weight, inverse = np.zeros((x.size, x.size)), np.linalg.inv(covariance(x, window, gamma))
    for places in (cut := cutters(x.shape, window)):
        weight[np.ix_(places, places)] += inverse
    return gamma * weight / np.bincount(cut.ravel()).max()


@st.composite
def shapes_and_windows(draw):
    shape = draw(st.lists(st.integers(1, 7), min_size=1, max_size=3))
    return tuple(shape), tuple(draw(st.integers(1, n)) for n in shape)
