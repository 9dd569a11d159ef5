"""What is known of a fit's error."""

import dataclasses
import math
from typing import Any

#: A fit counts as exact from this relative error on: far below any noise, and above rounding.
EXACT = 1e-9


@dataclasses.dataclass(frozen=True)
class Exact:
    """The fit reproduces the rows to this relative `error`, and they are too many for chance."""

    error: float
    success = True


@dataclasses.dataclass(frozen=True)
class HeldOut:
    """Held-out rows are missed by this relative `error`; below `to_beat`, a constant is beaten."""

    error: float
    to_beat: float

    @property
    def success(self) -> bool:
        """Whether the fit is clearly better than a constant."""
        return self.error <= EXACT or self.error < self.to_beat


@dataclasses.dataclass(frozen=True)
class NoEvidence:
    """Nothing vouches for the fit."""

    error = math.inf
    success = False


@dataclasses.dataclass(frozen=True)
class Interpolated:
    """The observed slices are exact; interpolating one from its neighbours has this `error`."""

    error: float

    @property
    def success(self) -> bool:
        """Whether interpolating is better than writing zeros."""
        return self.error < 1


@dataclasses.dataclass(frozen=True)
class Partial:
    """Some entries are undetermined. The others have this `error`, infinite if they are few."""

    error: float

    @property
    def success(self) -> bool:
        """Whether most of what was sought is determined."""
        return math.isfinite(self.error)


Evidence = Exact | Interpolated | Partial | HeldOut | NoEvidence

_KINDS: dict[str, type[Evidence]] = {"exact": Exact, "held out": HeldOut, "none": NoEvidence}


def stored_evidence(evidence: Evidence) -> dict[str, Any]:
    """Return evidence as plain data."""
    kind = next(name for name, kind in _KINDS.items() if isinstance(evidence, kind))
    return {"kind": kind, "figures": dataclasses.asdict(evidence)}


def restored_evidence(stored: dict[str, Any]) -> Evidence:
    """Undo `stored_evidence`."""
    return _KINDS[stored["kind"]](**stored["figures"])
