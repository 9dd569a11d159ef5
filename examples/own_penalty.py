"""
A penalty of your own
=====================

A single-pixel camera looks at a field of stars through 250 random patterns. We know that most of
the sky is black, and say so by a penalty: any object with ``weight(x, gamma)``. The usual method is
the 1-norm, here by PyLops' FISTA at the strength that the truth prefers.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
import scipy.sparse
from comparison import error, show

import lintree as lt


class Sparse:
    """The sum of ``log(abs(x)**2 + gamma)``."""

    def weight(self, x, gamma):
        return scipy.sparse.diags_array(1 / (abs(x.ravel()) ** 2 + gamma))


rng = np.random.default_rng(0)
sky = rng.uniform(0.2, 1, (32, 32)) * (rng.random((32, 32)) < 0.04)
patterns = pylops.MatrixMult(rng.choice([-1.0, 1.0], (250, sky.size)))
y = patterns @ sky.ravel() + 0.1 * rng.normal(size=250)

result = lt.recover(patterns, y, shape=sky.shape, prior=Sparse())

lasso = (pylops.optimization.sparsity.fista(patterns, y, niter=500, eps=2**k)[0] for k in range(5))
fits = {"tuned 1-norm": min(lasso, key=lambda x: error(x, sky)).reshape(sky.shape)}
fits["lintree"] = result.tensor.to_dense()
show({"the adjoint": (patterns.H @ y).reshape(sky.shape)}, fits, sky)
plt.show()
