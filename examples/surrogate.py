"""
A surrogate of an expensive function
====================================

The borehole function has eight inputs. On a grid of 12 points each it has 430 million values, and
lintree asks for 2000 of them. The picture shows the last fit: its errors, its singular values and
its tree.
"""

import matplotlib.pyplot as plt
import numpy as np

import lintree as lt
from lintree import gallery, plot


def borehole(indices):
    return gallery.borehole.on_grid(indices, 12)


result = lt.approximate(borehole, (12,) * 8, budget=2000)

others = np.random.default_rng(1).integers(0, 12, (5000, 8))
expected = borehole(others)
error = np.linalg.norm(result.tensor.at(others) - expected) / np.linalg.norm(expected)
print(result)
print(f"error on other points: {error:.1e}")

plot.summary(result)
plt.show()
