"""
NMR
===

Five damped resonances in two dimensions are sampled at 15% of their points. The usual method is
compressed sensing: a sparse spectrum, here by PyLops' FISTA at the strength that the truth prefers.
The pictures show the spectra.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
from comparison import error, show

import lintree as lt

rng, times = np.random.default_rng(0), np.arange(48)[:, None]
rates = 2j * np.pi * rng.random((2, 1, 5)) - rng.uniform(0.02, 0.06, (2, 1, 5))
signal = np.einsum("ir,jr->ij", *np.exp(rates * times))

kept = rng.choice(signal.size, int(0.15 * signal.size), replace=False)
sampling = pylops.Restriction(signal.size, kept, dtype=complex)
y = sampling @ signal.ravel() + 0.02 * rng.normal(size=(len(kept), 2)) @ [1, 1j]

result = lt.recover(sampling, y, shape=signal.shape)

fourier = pylops.signalprocessing.FFT2D(signal.shape, nffts=(96, 96))
spectra = (
    pylops.optimization.sparsity.fista(sampling @ fourier.H, y, niter=200, eps=eps)[0]
    for eps in (0.001, 0.003, 0.01, 0.03)
)
sparse = min(map(fourier.rmatvec, spectra), key=lambda x: error(x, signal))


def spectrum(x):
    return np.abs(fourier @ x.reshape(signal.shape)) ** 0.5


fits = {"tuned sparse spectrum": sparse, "lintree": result.tensor.to_dense()}
show({"zeros for the rest": spectrum(sampling.H @ y)}, fits, signal, spectrum, cmap="magma")
plt.show()
