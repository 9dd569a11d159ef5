"""A surrogate of the borehole function: 12**8 grid values from 5000 of them."""

import numpy as np

import lintree as lt
from lintree import gallery

shape = (12,) * 8
indices, others = np.random.default_rng(0).integers(0, 12, (2, 5000, 8))

result = lt.recover(lt.Sampling(shape, indices), gallery.borehole.on_grid(indices, 12))

expected = gallery.borehole.on_grid(others, 12)
error = np.linalg.norm(result.tensor.at(others) - expected) / np.linalg.norm(expected)
print(result)
print(f"error on other points: {error:.1e}")
