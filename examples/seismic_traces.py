"""
Seismic traces
==============

Three reflections are recorded with noise, and half of the traces are dead. The usual remedy is a
sparse Fourier transform, here by PyLops' FISTA at the strength that the truth prefers.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
from comparison import error, show
from pylops.utils import seismicevents, wavelets

import lintree as lt

offsets, times = 10.0 * np.arange(64), 0.004 * np.arange(128)
wavelet = wavelets.ricker(times[:21], f0=20)[0]
events = (0.08, 0.2, 0.3), (1900, 2300, 2900), (1, -0.8, 0.6)
gather = seismicevents.hyperbolic2d(offsets, times, *events, wavelet)[1]

rng = np.random.default_rng(0)
live = pylops.Restriction(gather.shape, np.sort(rng.choice(64, 32, replace=False)), axis=0)
y = live @ gather + 0.03 * rng.normal(size=(32, 128))

result = lt.recover(live, y)

fourier = pylops.signalprocessing.FFT2D(gather.shape, nffts=(128, 256), real=True)
spectra = (
    pylops.optimization.sparsity.fista(live @ fourier.H, y.ravel(), niter=100, eps=eps)[0]
    for eps in (0.01, 0.02, 0.04, 0.08)
)
sparse = min((fourier.rmatvec(each).real for each in spectra), key=lambda x: error(x, gather))
fits = {"tuned sparse spectrum": sparse.reshape(gather.shape), "lintree": result.tensor.to_dense()}
show({"the live traces": (live.H @ y).T}, fits, gather, np.transpose, aspect="auto")
plt.show()
