"""Fill in fluorescence measurements of a chemical reaction, a data set that TensorLy ships.

The array is 64 experiments x 12 emission x 10 excitation wavelengths x 60 times. We hide four
fifths of the values of the first 16 experiments, so that the filled ones can be checked. A warning
names a few recorded values that do not fit the rest.
"""

import numpy as np
from tensorly.datasets import load_kinetic

import lintree as lt

kinetic = load_kinetic()
values = np.asarray(kinetic.tensor)[:16]
recorded = ~np.asarray(kinetic.missing_values_position)[:16]
hidden = recorded & (np.random.default_rng(0).random(values.shape) < 0.8)

result = lt.complete(values, observed=recorded & ~hidden)

error = np.linalg.norm((result.filled - values)[hidden]) / np.linalg.norm(values[hidden])
print(result)
print(f"error on the hidden values: {error:.2g}")
