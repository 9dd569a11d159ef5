"""What a descent needs, beside its penalties, to be repeated on similar data without a search."""

from typing import Any, NamedTuple

from lintree.problem.standard import Standardise
from lintree.solvers.candidate import Fit
from lintree.solvers.penalised import OnGaps, PenalisedSolver, Relaxed
from lintree.solvers.splitting import Splitting

_SOLVERS = {kind.__name__: kind for kind in (OnGaps, Relaxed, Splitting)}


class Precedent(NamedTuple):
    """The name of the `solver`, and its `units`.

    Attributes
    ----------
    noise
        That which it allowed for in a row of weight 1, in the user's units; 0 for none.
    hidden
        The simulated error of an entry over the held-out miss of a row; 0 if there was none.
    """

    solver: str
    units: Standardise
    noise: float
    hidden: float

    @classmethod
    def of(cls, fit: Fit, hidden: float) -> "Precedent | None":
        """Describe a fit; None for one of low rank, or a baseline."""
        if (name := type(fit.candidate.solver).__name__) not in _SOLVERS:
            return None
        unit = fit.fold.standard(fit.units).unit * fit.fold.problem.units.scale
        # One figure cannot stand for variables that each have noise of their own size.
        alike = not fit.fold.rows.sampled or fit.units == Standardise(own_scales=False)
        noise = float(unit * fit.noise**0.5) * alike
        return cls(name, fit.units, noise, float(hidden))

    def kind(self, keeps_samples: bool) -> type[PenalisedSolver]:
        """Return the solver; the gaps alone are solved for only where the samples may be kept."""
        kind = _SOLVERS[self.solver]
        return Relaxed if kind is OnGaps and not keeps_samples else kind


def restored_precedent(stored: Any) -> Precedent | None:
    """Undo the storage of a precedent as a list; older files hold none."""
    return stored and Precedent(stored[0], Standardise(*stored[1]), *stored[2:])
