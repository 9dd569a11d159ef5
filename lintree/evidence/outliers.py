"""The rows that a run left out, in the user's terms."""

from typing import Any, NamedTuple

import numpy as np

from lintree.operators.measurements.base import Measurement
from lintree.operators.measurements.sampling import Mask, flat_entries
from lintree.problem import loss
from lintree.problem.layout import Layout
from lintree.problem.rows import NO_ROWS, Rows


class Outliers(NamedTuple):
    """Their `numbers` among the user's rows, their `values`, and the `positions` of samples.

    `places` numbers them among the prepared rows.
    """

    places: np.ndarray = NO_ROWS
    numbers: np.ndarray = NO_ROWS
    values: np.ndarray = np.empty(0)
    positions: Any = None

    @classmethod
    def of(
        cls, wrong: np.ndarray, given: Measurement, rows: Rows, scale: float, layout: Layout
    ) -> "Outliers":
        """Trace some of the prepared `rows` back to the operator as it was `given`."""
        numbers = loss.counted_rows(given)
        if isinstance(rows.operator, Mask):  # which has sorted them
            plain = loss.rows_of(given, np.zeros(given.shape[0]))
            numbers = numbers[np.argsort(flat_entries(layout.compact(plain).operator))]
        return cls(wrong, numbers[wrong], rows.y[wrong] * scale, layout.entries(rows, wrong))
