"""Detail at frequencies that an operator does not pass.

A window learns its covariance from the fit, which has nothing there, and so it is sure that the
object has nothing either. Held-out rows agree, since they do not pass those frequencies. All that
is known is how strong the object is at the last frequency that does get through.
"""

import numpy as np
import scipy.fft
import scipy.ndimage

from lintree.base.scalars import normal, squared
from lintree.operators.measurements.base import Measurement

# A frequency is resolved if its signal has this multiple of the noise's power, and hidden if the
# operator's gain is lower by the same factor than at the nearest one that is.
_CLEAR = 10
# A fit with this share of the expected power there has its own reasons, such as low rank.
_FILLED = 0.25
# Spectra are averaged over so many frequencies, and so many must be hidden.
_NEIGHBOURS = 5


def missing_detail(
    operator: Measurement, fit: np.ndarray, noise: float, rng: np.random.Generator
) -> np.ndarray | float:
    """Return a draw of what a `fit` lacks, given the `noise` of a row; 0 if it lacks nothing.

    Beyond the resolved frequencies of each mode, the power is taken to fall as in their last
    octave, and at least with the square of the frequency, as that of natural objects does. Below
    them it is taken to stay level.
    """
    image = operator.rmatvec(normal(rng, operator.shape[0], operator.dtype)).reshape(fit.shape)
    centred, detail = fit - fit.mean(), 0.0
    for mode, size in enumerate(fit.shape):
        gain, power = (_spectrum(each, mode) for each in (image, centred))
        if not len(resolved := np.flatnonzero(gain * power > _CLEAR * noise**2)):
            continue
        frequencies, top = np.arange(size), resolved[-1]
        edge = np.clip(frequencies, resolved[0], top)
        slope = np.log2(1 + power[top // 2] / power[top])
        expected = power[edge] * np.minimum((edge + 1) / (frequencies + 1), 1) ** max(slope, 2)
        hidden = _CLEAR * gain < gain[edge]
        if hidden.sum() >= _NEIGHBOURS and power[hidden].sum() < _FILLED * expected[hidden].sum():
            sizes = np.sqrt(np.maximum(expected - power, 0) * hidden)
            white = np.moveaxis(normal(rng, fit.shape, fit.dtype), mode, -1)
            detail = detail + np.moveaxis(scipy.fft.idct(sizes * white, norm="ortho"), -1, mode)
    return detail


def _spectrum(x: np.ndarray, mode: int) -> np.ndarray:
    """Return the mean power of the fibres along a mode at each frequency."""
    power = squared(scipy.fft.dct(np.moveaxis(x, mode, -1), norm="ortho"))
    return scipy.ndimage.uniform_filter1d(
        power.reshape(-1, x.shape[mode]).mean(axis=0), _NEIGHBOURS
    )
