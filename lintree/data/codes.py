"""Numbers such as -9999, which stand in the gaps of data that never said so."""

import numpy as np

from lintree.base.messages import either, option
from lintree.data.observations import Observations

_NINES = [99.0, 99.9, 99.99, 999.9, 999.99, 9999.9, *(10.0**k - 1 for k in range(3, 10))]
_OTHERS = [888.0, 999.25, 8888.0, 32767.0, 32768.0, 65535.0, 2.0**31 - 1, 2.0**31]
# In single precision, so that they are found in either.
_CODES = np.append(-9, np.outer([1, -1], _NINES + _OTHERS)).astype(np.float32)
# From this size on, any number that repeats may be a fill value.
_HUGE = 1e19
_FEWEST, _MOST_COLUMNS = 3, 50


def undeclared_codes(data: Observations, outliers: np.ndarray) -> list[str]:
    """Name a usual code that lies far from its column's values, unless it is among `outliers`."""
    if data.values.dtype.kind == "c":
        return []
    with np.errstate(over="ignore"):
        single = data.values.astype(np.float32)
    usual = np.isin(single, _CODES) | (np.abs(single) > _HUGE)
    codes, counts = np.unique(data.values[usual], return_counts=True)
    codes, counts = codes[counts >= _FEWEST], counts[counts >= _FEWEST]
    for code in codes[np.argsort(-counts)][:_FEWEST]:
        coded = data.values == code
        # The note on outliers names a value that makes up half of them.
        named = coded[outliers].sum() >= max(_FEWEST, len(outliers) / 2)
        if not named and _far(data, coded, np.isin(data.values, codes), code):
            return [
                f"The value {code:.6g} occurs {coded.sum()} times, far from all others, and was "
                "taken for a measurement. If it means unknown, declare it missing "
                + either("by making it NaN", "with " + option("missing") + f"={code:.10g}")
                + "."
            ]
    return []


def _far(data: Observations, coded: np.ndarray, suspect: np.ndarray, code: float) -> bool:
    """Tell whether in some column a code is farther from the values than they are spread."""
    columns = data.positions(np.arange(len(coded)))[:, -1] * (len(data.variables) != 1)
    for column in np.unique(columns[coded])[:_MOST_COLUMNS]:
        others = data.values[(columns == column) & ~suspect]
        if len(others) >= _FEWEST:
            low, high = others.min(), others.max()
            if max(low - code, code - high) > high - low > 0 or code < -9 < 0 <= low:
                return True
    return False
