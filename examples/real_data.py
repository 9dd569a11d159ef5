"""
Fluorescence measurements with gaps
===================================

TensorLy ships these measurements of a chemical reaction. We take 4 experiments x 12 emission x 10
excitation wavelengths x 60 times, and hide four fifths of the values, so that the fills can be
checked.
"""

import matplotlib.pyplot as plt
import numpy as np
from tensorly.datasets import load_kinetic

import lintree as lt
from lintree import plot

kinetic = load_kinetic()
values = np.asarray(kinetic.tensor)[:4]
recorded = ~np.asarray(kinetic.missing_values_position)[:4]
hidden = recorded & (np.random.default_rng(0).random(values.shape) < 0.8)

result = lt.complete(values, observed=recorded & ~hidden)

error = np.linalg.norm((result.filled - values)[hidden]) / np.linalg.norm(values[hidden])
print(result)
print(f"error on the hidden values: {error:.2g}")

plot.fills(result, {0: 0, 2: 5}, kind="series")
plt.show()
