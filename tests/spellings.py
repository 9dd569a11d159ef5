"""Ways to write the same measurements."""

import numpy as np


def reordered(matrix, y, rng):
    order = rng.permutation(len(y))
    return matrix[order], y[order]


def scaled(matrix, y, rng):
    factor = rng.choice([-1, 1]) * 10 ** rng.uniform(-8, 8)
    return factor * matrix, factor * y


def mixed(matrix, y, rng):
    turn = np.linalg.qr(rng.normal(size=(len(y), len(y))))[0]
    return turn @ matrix, turn @ y


def turned(matrix, y, rng):
    phases = np.exp(2j * np.pi * rng.random(len(y)))
    return phases[:, None] * matrix, phases * y


def complex_dtype(matrix, y, rng):
    return matrix, y + 0j


CHANGES = [reordered, scaled, mixed, turned, complex_dtype]
