"""Small inverse problems with objects that are not of low rank."""

import numpy as np
import scipy.ndimage
import skimage.data
import skimage.transform
from scipy.sparse.linalg import LinearOperator


def picture(side, name="camera"):
    return skimage.transform.resize(getattr(skimage.data, name)(), (side, side), anti_aliasing=True)


def opaque(matrix):
    """An operator that offers its two products and nothing else."""
    adjoint = matrix.conj().T
    return LinearOperator(matrix.shape, matrix.__matmul__, adjoint.__matmul__, dtype=matrix.dtype)


def blurred(x, noise=0.01, width=1.2):
    # As matrices, the filters take a fifth of the time.
    along = [
        scipy.ndimage.gaussian_filter(np.eye(size), (0, sigma), mode="constant")
        for size, sigma in zip(x.shape, np.broadcast_to(width, x.ndim), strict=True)
    ]

    def blur(v):
        for matrix in along:
            v = v.reshape(len(matrix), -1).T @ matrix
        return v.ravel()

    y = blur(x)
    y += noise * np.sqrt(np.mean(y**2)) * np.random.default_rng(0).normal(size=x.size)
    return LinearOperator((x.size, x.size), blur, blur, dtype=float), y


def tikhonov(matrix, y, x):
    """The least error of Tikhonov's method on the gradient, by dense algebra."""
    units = np.eye(x.size).reshape(*x.shape, -1)
    steps = np.vstack([np.diff(units, axis=mode).reshape(-1, x.size) for mode in range(x.ndim)])
    gram, laplacian, right = matrix.conj().T @ matrix, steps.T @ steps, matrix.conj().T @ y
    strengths = np.trace(gram).real / x.size * np.geomspace(1e-4, 10, 11)
    fits = (np.linalg.solve(gram + strength * laplacian, right) for strength in strengths)
    return min(np.linalg.norm(fit - x.ravel()) for fit in fits) / np.linalg.norm(x)
