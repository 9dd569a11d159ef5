"""
Hyperspectral fusion
====================

One camera sees all 20 bands of a scene, but a pixel of it covers 4 x 4. Another is sharp, but has
four broad bands. ``compose`` builds both from one matrix for each mode. The scene is a part of
Indian Pines, which TensorLy ships.
"""

import matplotlib.pyplot as plt
import numpy as np
from comparison import show, total_variation
from tensorly.datasets import load_indian_pines

import lintree as lt
from lintree import compose

scene = np.asarray(load_indian_pines().tensor, float)[90:122, 80:112, ::10] / 5000


def means(size, width):
    return np.kron(np.eye(size // width), np.full((1, width), 1 / width))


def camera(*matrices):
    shape = [len(matrix) for matrix in matrices]
    return compose.along_modes(lt.Sampling(shape, np.argwhere(np.ones(shape))), matrices)


coarse = camera(means(32, 4), means(32, 4), np.eye(20))
both = compose.stack([coarse, camera(np.eye(32), np.eye(32), means(20, 5))])
y = both @ scene.ravel() + 0.003 * np.random.default_rng(0).normal(size=both.shape[0])

result = lt.recover(both, y)

fits = {"tuned total variation": total_variation(both, y, scene, 5e-3)}
fits["lintree"] = result.tensor.to_dense()
band = y[: coarse.shape[0]].reshape(8, 8, 20)[..., 3]
show({"the coarse camera": band}, fits, scene, lambda cube: cube[..., 3], cmap="viridis")
plt.show()
