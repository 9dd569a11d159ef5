"""Signs that the operator does not describe the instrument."""

import math

import numpy as np
import scipy.fft

from lintree.base.scalars import capped, rms, squared
from lintree.problem.variables import WILD

# Smaller misses, as a share of the values' spread, may be what the solver has left to do.
_NOTABLE = 0.015
# Misses have a pattern from this correlation on, plus so many standard errors.
_CORRELATED, _STANDARD_ERRORS = 0.12, 4

_REMEDIES = (
    "The operator may not describe the instrument, and the error estimates do not cover that. If "
    "the scene goes on beyond the frame, use a larger grid; make saturated values NaN; subtract a "
    "background or stripes; and check the width of a blur."
)
BLOWN_UP = (
    "Closer fits need large detail that the operator hardly sees, so this is a smooth one. "
    + _REMEDIES
)
PATTERNED = "The residuals have a pattern, which noise would not. " + _REMEDIES


def have_a_pattern(misses: np.ndarray, values: np.ndarray) -> bool:
    """Tell whether the misses of rows at some distance, such as a view apart, go together."""
    size, count = rms(misses), len(misses)
    if size <= _NOTABLE * values.std():
        return False
    power = squared(scipy.fft.fft(capped(misses / size, WILD), scipy.fft.next_fast_len(2 * count)))
    products = scipy.fft.ifft(power).real[: count // 2]
    # Only a positive correlation counts, since a fit takes the smooth part out of noise.
    correlation = products[1:].max(initial=0) / products[0]
    return bool(correlation > _CORRELATED + _STANDARD_ERRORS / math.sqrt(count))
