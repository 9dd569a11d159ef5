"""The kinds of fit that can enter a race."""

from typing import NamedTuple

from lintree.priors.penalty import Penalty
from lintree.problem.standard import Standardise


class Descent(NamedTuple):
    """A descent of the call's solver, which may be on a network and may end exact.

    It has its own `units` if they are given, a multiple `smoothing` of the Laplacians, and with
    `second_start` the solver's other start. A `pilot` of AIRLS may take the place of IRLS. With
    several `splits` it repeats the best descent on the later ones, and is pooled with that.
    """

    name: str
    units: Standardise | None = None
    smoothing: float = 0.0
    second_start: bool = False
    pilot: bool = False
    splits: int = 1


class Baseline(NamedTuple):
    """The simplest fit that is smooth along some `modes`; the best one starts each `Candidate`.

    For samples that is interpolation, or else the effects of the slices, perhaps on each variable's
    `own_scales`. For other measurements it is Tikhonov's method.
    """

    modes: tuple[int, ...] = ()
    own_scales: bool = True


class Candidate(NamedTuple):
    """A short descent of IRLS on the dense tensor, with a sum of `penalties`, in some `units`.

    Unless it is `relaxed` it keeps the samples as they are, and solves for the gaps alone. It
    starts from the entrant with the number `start`, or else from the best baseline. It takes
    `noise_share` of the estimated noise for such, and the rest for detail yet to be fitted; but no
    less than the variance `least_noise`.
    """

    penalties: tuple[Penalty, ...]
    units: Standardise
    relaxed: bool
    start: int | None = None
    noise_share: float = 1.0
    least_noise: float = 0.0


class RowGroups(NamedTuple):
    """The fast path for samples and `Groups` of the fibres along a `mode`: a table's rows."""

    penalties: tuple[Penalty, ...]
    units: Standardise
    mode: int
