"""What is known of a tensor's error, and on what grounds."""

import enum
import math
from typing import NamedTuple

from lintree.control.history import Status

#: From this relative error on, a tensor is no use as a whole.
USELESS_ERROR = 0.7


class Basis(enum.Enum):
    """What a verdict rests on.

    Attributes
    ----------
    EXACT
        The rows are reproduced, and are too many for chance.
    INTERPOLATED, PARTLY_EXACT
        That holds for the observed slices, or for the entries that are determined.
    HELD_OUT, TESTED
        Rows that were held out, or new entries that were drawn after the fit.
    UNDETERMINED
        Most of what was sought is undetermined.
    """

    EXACT = "exact"
    INTERPOLATED = "interpolated"
    PARTLY_EXACT = "partly exact"
    HELD_OUT = "held out"
    TESTED = "tested"
    UNDETERMINED = "undetermined"
    NOTHING = "none"


class Verdict(NamedTuple):
    """The relative `error` to expect on new measurements, and whether that is a `success`."""

    basis: Basis = Basis.NOTHING
    error: float = math.inf
    success: bool = False

    @property
    def status(self) -> Status:
        """That of a run which was not cut short."""
        if self.success:
            return Status.EXACT if self.basis is Basis.EXACT else Status.APPROXIMATE
        return Status.FAILED if self.basis is Basis.HELD_OUT else Status.UNVERIFIED
