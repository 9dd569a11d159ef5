"""
An image from part of its Fourier transform
===========================================

A stack of 8 real images of 32 x 32 pixels, each a mixture of three blobs, is measured at a
tenth of its frequencies. Low ones hold most of the signal, so they are drawn more often. The
operator comes from PyLops, and ``real=True`` says that the images are real though the measurements
are complex.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops

import lintree as lt

rng = np.random.default_rng(0)
pixels = np.arange(32)[:, None]
down, across = (np.exp(-(((pixels - rng.uniform(6, 26, 3)) / 2) ** 2)) for _ in range(2))
images = np.einsum("tr,ir,jr->tij", rng.random((8, 3)), down, across)

fourier = pylops.signalprocessing.FFTND(images.shape, axes=(0, 1, 2))
frequencies = np.abs(np.fft.fftfreq(32, 1 / 32))
density = np.broadcast_to(1 / (4 + np.hypot(frequencies[:, None], frequencies)) ** 2, images.shape)
kept = rng.choice(images.size, images.size // 10, replace=False, p=density.ravel() / density.sum())
operator = pylops.Restriction(images.size, kept, dtype=complex) @ fourier
y = operator @ images.ravel()

result = lt.recover(operator, y, shape=images.shape, real=True)

found = result.tensor.to_dense()
print(result.status)
print(f"error on all pixels: {np.linalg.norm(found - images) / np.linalg.norm(images):.1e}")

padded = (operator.H @ y).real.reshape(images.shape)
figure, panels = plt.subplots(1, 3, figsize=(9, 3.2), layout="constrained")
pictures = {"truth": images, "zeros for the other frequencies": padded, "lintree": found}
for axes, (title, stack) in zip(panels, pictures.items(), strict=True):
    axes.imshow(stack[0])
    axes.set_title(title)
    axes.set_axis_off()
plt.show()
