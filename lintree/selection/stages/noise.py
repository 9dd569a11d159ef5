"""Find the noise by a splitting, and hold the other fits to it.

Held-out rows hardly tell a fit that keeps the noise of the others from one that removes it.
"""

from lintree.priors import Window
from lintree.priors.filters import is_a_filter
from lintree.problem.score import TIE
from lintree.selection import windows
from lintree.selection.stages.penalties import Trials
from lintree.solvers.candidate import Fit
from lintree.solvers.penalised import PenalisedSolver, Relaxed
from lintree.solvers.splitting import Splitting

# The splitting's estimate holds its own error too, unless it scores within this of the lead.
_LEVEL = 0.005


def allow_for_it(trials: Trials) -> None:
    """If a relaxed fit is near the lead, take those out of the race that keep the noise."""
    race = trials.race
    leader = min(race.rivals, key=lambda fit: (not fit.by(Relaxed), fit.score))
    if not leader.by(Relaxed) or leader.score > race.leader().score + TIE:
        return
    gauge = leader if leader.by(Splitting) else _split(trials, leader)
    if gauge.score < race.leader().score + _LEVEL:
        if _keeps_noise(leader, gauge):
            ratio = leader.error / gauge.error  # of their units, since their misses are level
            trials.again(leader, start=leader, least_noise=gauge.noise * ratio**2)
        # Where the user gave samples as such, fits of the gaps alone are meant to keep them.
        kind = Relaxed if trials.first.problem.entries_given else PenalisedSolver
        race.rivals = [f for f in race.rivals if not (f.by(kind) and _keeps_noise(f, gauge))]
    if race.scope.prior not in ((), gauge.candidate.penalties):
        race.rivals.remove(gauge)


def _split(trials: Trials, fit: Fit) -> Fit:
    """Enter a splitting with those of a fit's penalties that are filters, or else with a window."""
    own = tuple(filter(is_a_filter, fit.candidate.penalties))
    window = Window(windows.box(trials.shape, trials.first.lattice.sliding))
    return trials.split(own or (window,), fit.units._replace(centre="mean"))


def _keeps_noise(fit: Fit, gauge: Fit) -> bool:
    """Tell whether a fit lays less than half as much of its held-out misses to noise."""
    return 2 * fit.misfit * gauge.error < gauge.misfit * fit.error
