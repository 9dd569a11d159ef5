"""
MRI
===

A slice of a head, from matplotlib's sample data, is measured at 30% of its frequencies. Low ones
hold most of the signal, so they are drawn more often. As in a scanner the picture has a phase, so
the tensor is complex.
"""

import matplotlib.cbook
import matplotlib.pyplot as plt
import numpy as np
import pylops
from comparison import show, total_variation

import lintree as lt

with matplotlib.cbook.get_sample_data("s1045.ima.gz") as file:
    pixels = np.frombuffer(file.read(), ">u2").reshape(256, 256)
head = pixels[24:216, 32:224].reshape(96, 2, 96, 2).mean(axis=(1, 3)) / pixels.max()
head = head * np.exp(1j * np.linspace(-1, 1, 96) ** 2)

rng, frequencies = np.random.default_rng(0), np.fft.fftfreq(96)
chance = (0.02 + np.hypot(frequencies[:, None], frequencies)).ravel() ** -2
kept = rng.choice(head.size, int(0.3 * head.size), replace=False, p=chance / chance.sum())
fourier = pylops.signalprocessing.FFT2D(head.shape)
scanner = pylops.Restriction(head.size, kept, dtype=complex) @ fourier
y = scanner.matvec(head.ravel()) + 0.003 * rng.normal(size=(len(kept), 2)) @ [1, 1j]

result = lt.recover(scanner, y, shape=head.shape)

padded = np.abs(scanner.rmatvec(y).reshape(head.shape))
fits = {"tuned total variation": total_variation(scanner, y, head, 5e-3)}
show({"zeros for the rest": padded}, fits | {"lintree": result.tensor.to_dense()}, head, np.abs)
plt.show()
