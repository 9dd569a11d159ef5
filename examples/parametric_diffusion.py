"""
A parametric diffusion equation
===============================

A heated plate has four quadrants of uncertain conductivity. Each run of the solver gives the whole
temperature field. From 120 runs, ``TreeRegressor`` predicts other fields, and tells at each point
how much the temperature varies and which quadrant is to blame.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spsolve

from lintree.sklearn import TreeRegressor

SIDE = 24
steps = scipy.sparse.eye_array(SIDE + 1, SIDE) - scipy.sparse.eye_array(SIDE + 1, SIDE, k=-1)
gradient = scipy.sparse.vstack(
    [scipy.sparse.kron(steps, np.eye(SIDE)), scipy.sparse.kron(np.eye(SIDE), steps)]
) * (SIDE + 1)
quadrant = np.add.outer(2 * (np.arange(SIDE) >= SIDE / 2), np.arange(SIDE) >= SIDE / 2).ravel()
touches = abs(gradient) / abs(gradient).sum(axis=1)[:, None]


def temperature(logarithms):
    """Solve -div(a grad u) = 1 with u = 0 on the rim."""
    conductivity = scipy.sparse.diags_array(touches @ np.exp(logarithms)[quadrant])
    return spsolve((gradient.T @ conductivity @ gradient).tocsc(), np.ones(SIDE**2))


runs, others = np.split(np.random.default_rng(0).uniform(-1, 1, (220, 4)), [120])
model = TreeRegressor(bounds=[(-1, 1)] * 4).fit(runs, list(map(temperature, runs)))

expected = np.array(list(map(temperature, others)))
error = np.linalg.norm(model.predict(others) - expected) / np.linalg.norm(expected)
print(f"error on other fields: {error:.1e} (estimated: {model.result_.error_estimate:.1e})")

shown = {
    "mean": model.mean_,
    "standard deviation": np.sqrt(model.variance_),
    "share of the first quadrant": model.total_sobol_[:, 0],
}
figure, panels = plt.subplots(1, 3, figsize=(10, 3), layout="constrained")
for axes, (title, values) in zip(panels, shown.items(), strict=True):
    figure.colorbar(axes.imshow(values.reshape(SIDE, SIDE)))
    axes.set(title=title, xticks=[], yticks=[])
plt.show()
