"""
Tomography
==========

A slice of a head, from matplotlib's sample data, is seen from 24 directions with 1% of noise. The
operator is a sparse matrix, and ``limits`` says that no density is negative. The second picture
shows where the result is uncertain.
"""

import matplotlib.cbook
import matplotlib.pyplot as plt
import numpy as np
import pylops
import scipy.sparse
from comparison import show, total_variation

import lintree as lt
import lintree.plot

with matplotlib.cbook.get_sample_data("s1045.ima.gz") as file:
    pixels = np.frombuffer(file.read(), ">u2").reshape(256, 256)
head = pixels[24:216, 32:224].reshape(96, 2, 96, 2).mean(axis=(1, 3)) / pixels.max()


def view(angle, bins=140):
    """Each pixel falls into its two nearest bins."""
    down, across = np.indices(head.shape).reshape(2, -1) - 48
    at = down * np.cos(angle) + across * np.sin(angle) + bins / 2
    places = np.append(at // 1, at // 1 + 1).astype(int), np.tile(np.arange(head.size), 2)
    return scipy.sparse.csr_array((np.append(1 - at % 1, at % 1), places), (bins, head.size))


rays = scipy.sparse.vstack([view(angle) for angle in np.pi * np.arange(24) / 24])
y = rays @ head.ravel()
y += 0.01 * y.std() * np.random.default_rng(0).normal(size=y.shape)

result = lt.recover(rays, y, shape=head.shape, limits=(0, None))

print(result.message)
fits = {"tuned total variation": total_variation(pylops.MatrixMult(rays), y, head, 3e-4).clip(0)}
fits["lintree"] = result.tensor.to_dense()
show({"the projections": y.reshape(24, -1).repeat(6, axis=0)}, fits, head)
lintree.plot.slices(result, head)
plt.show()
