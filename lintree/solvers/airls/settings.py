"""The settings of AIRLS-0K and of plain ALS."""

import dataclasses
from typing import Any, Literal

from lintree.base import checks
from lintree.solvers.settings import Settings


@dataclasses.dataclass(frozen=True, kw_only=True)
class AIRLS(Settings):
    """Alternating IRLS on a tree tensor network, which never forms the dense tensor.

    Pass an instance as ``method``. Gamma is in units of the tensor's expected squared norm.

    Parameters
    ----------
    decline : float, optional
        The divisor of gamma. By default a fast decline is tried first, and
        slower ones where that fails and they are affordable.
    gamma : float, optional
        The first gamma.
    bounds : (float, float) or None
        Keep gamma between these multiples of the level at which singular values drown in the
        current error. None leaves the constant decline alone; the run then gives up only after 100
        sweeps without progress at a gamma that no longer matters.
    bounds_power : float
        The power of the error that the bounds follow; the paper has 1.
    momentum : float
        How far to extrapolate the cores before a sweep, from 0 to 1.
    p : float
        The weight strength: 0 for the log-det objective, up to 1 for the nuclear norm.
    post_iteration : bool
        Finish with sweeps at the ranks found, without the spare ones. Together with `refit`, also
        try smaller ranks and joint Gauss-Newton steps on a network that overfits.
    refit : bool
        Finish with sweeps on all rows, the held-out ones included.
    strength : float or "paper"
        The constant c_L, as a multiple of the operator's squared Frobenius norm over the tensor's
        size. The paper's is a quarter over the number of edges.
    spare_ranks : int
        How many small singular values an adapted rank keeps.
    rank_threshold : float
        A singular value is small below this multiple of the square root of gamma.
    redraw : bool
        Replace the directions of small singular values by random ones when the fit stalls.
    path_length : int, optional
        Count only the weights of edges within this distance of the core being solved for; 1 is
        the paper's "Neigh". By default all count.
    lagged : bool
        Reuse the weights of distant edges until the sweep comes by, so that its time is linear
        in the number of modes and not quadratic.
    start : {"auto", "random"}
        "auto" is the additive start for samples and for bases that hold the constants, the
        spectral start for other rows of low rank, and the back-projection for a matrix. Samples
        that fill local blocks get their linear inversion, and those without a mean that defeat
        the additive start get a second, separable one.
    decline_per : {"sweep", "core"}
        Whether gamma is divided after each sweep or, as in the paper, after each core.
    cg_steps : int or None
        The most CG steps for a local system too large to solve directly; None solves all directly.
    """

    bounds: tuple[float, float] | None = (0.3, 3.0)
    momentum: float = 0.8
    strength: float | Literal["paper"] = 1.0
    spare_ranks: int = 1
    rank_threshold: float = 1.0
    redraw: bool = True
    path_length: int | None = None
    lagged: bool = True
    start: Literal["auto", "random"] = "auto"
    decline_per: Literal["sweep", "core"] = "sweep"
    cg_steps: int | None = 6

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.strength != "paper":
            checks.checked_number("strength", self.strength, 0)
        checks.checked_integer("spare_ranks", self.spare_ranks)
        checks.checked_number("rank_threshold", self.rank_threshold, 0)
        for name in ("path_length", "cg_steps"):
            if getattr(self, name) is not None:
                checks.checked_integer(name, getattr(self, name))
        checks.check_choice("start", self.start, ("auto", "random"))
        checks.check_choice("decline_per", self.decline_per, ("sweep", "core"))
        if self.decline_per == "core" and self.decline is None:
            raise ValueError("decline_per='core' needs a decline; set one, such as 1.02")

    @classmethod
    def as_printed(cls, **changes: Any) -> "AIRLS":
        """Return the paper's method, with every improvement off.

        Parameters
        ----------
        **changes
            Settings to differ in, such as ``decline``.

        Returns
        -------
        AIRLS
        """
        printed = cls(
            decline=1.2,
            gamma=1.0,
            bounds=None,
            bounds_power=1.0,
            momentum=0.0,
            post_iteration=False,
            refit=False,
            strength="paper",
            spare_ranks=2,
            rank_threshold=0.5,
            redraw=False,
            lagged=False,
            start="random",
            decline_per="core",
            cg_steps=None,
        )
        return dataclasses.replace(printed, **changes)


#: Plain alternating least squares: no penalty, no momentum, a random start.
ALS = AIRLS(
    strength=0.0, momentum=0.0, redraw=False, start="random", post_iteration=False, decline=1.0
)
