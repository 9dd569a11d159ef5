"""The rows that a run left out, in the user's terms."""

from typing import NamedTuple

import numpy as np

from lintree.base.messages import either, option
from lintree.data.naming import Naming
from lintree.operators.measurements.base import Measurement
from lintree.operators.measurements.sampling import Mask, flat_entries
from lintree.problem import loss
from lintree.problem.layout import Layout
from lintree.problem.rows import Rows
from lintree.problem.units import Units

_MOST_NAMED = 3


class Outliers(NamedTuple):
    """Their `numbers` among the user's rows, their `values`, and the `positions` of samples."""

    numbers: np.ndarray
    values: np.ndarray
    positions: np.ndarray | None

    @classmethod
    def of(
        cls, wrong: np.ndarray, given: Measurement, rows: Rows, units: Units, layout: Layout
    ) -> "Outliers":
        """Trace some of the prepared `rows` back to the operator as it was `given`."""
        numbers = loss.counted_rows(given)
        if isinstance(rows.operator, Mask):  # which has sorted them
            plain = loss.rows_of(given, np.zeros(given.shape[0]))
            numbers = numbers[np.argsort(flat_entries(layout.compact(plain).operator))]
        return cls(numbers[wrong], rows.y[wrong] * units.scale, layout.entries(rows, wrong))

    def note(self, naming: Naming) -> str:
        """Return the warning."""
        count, worst = len(self.values), np.argsort(-np.abs(self.values))[:_MOST_NAMED]
        places = [f"row {number}" for number in self.numbers[worst]]
        if self.positions is not None:
            places = [naming.entry(position) for position in self.positions[worst]]
        named = ", ".join(
            f"{v:.6g} at {at}" for v, at in zip(self.values[worst], places, strict=True)
        )
        more = f" and {count - len(worst)} more" if count > len(worst) else ""
        note = (
            f"{'1 value is' if count == 1 else f'{count} values are'} far from what the others "
            f"predict and did not enter the fit: {named}{more}. "
            + either("result.outliers lists such values, and outliers=False", option("outliers"))
            + " fits them too. The error estimate of the fit covers neither them nor unseen values "
            "like them."
        )
        distinct, repeats = np.unique(self.values, return_counts=True)
        if repeats.max() >= max(3, count / 2):
            note += (
                f" The value {distinct[repeats.argmax()]:.6g} occurs {repeats.max()} times among "
                "them; if it means unknown, declare it missing "
                + either("by making it NaN", "with " + option("missing"))
                + "."
            )
        return note
