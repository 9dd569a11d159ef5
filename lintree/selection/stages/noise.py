"""Find the noise by a splitting, and hold the other fits to it.

Held-out rows hardly tell a fit that keeps the noise of the others from one that removes it.
"""

from lintree.priors import Window
from lintree.priors.filters import filters_among
from lintree.problem.score import TIE
from lintree.selection import windows
from lintree.selection.stages.penalties import Trials
from lintree.selection.stages.refit import best_model
from lintree.solvers.candidate import Fit
from lintree.solvers.penalised import PenalisedSolver, Relaxed
from lintree.solvers.splitting import STRENGTH, Splitting


def allow_for_it(trials: Trials) -> None:
    """If a relaxed fit is near the lead, take those out of the race that keep the noise."""
    race, leader = trials.race, best_model(trials.race.rivals)
    if (
        leader is None
        or race.chosen
        or trials.score.is_ahead(race.leader().predicted, leader.predicted)
    ):
        return
    gauge = leader if leader.by(Splitting) else _split(trials)
    # Beside other penalties of the user's, the splitting only measures.
    asked = race.scope.prior not in ((), gauge.candidate.penalties)
    # Its estimate holds its own error too, unless it is level with the lead.
    if gauge.score < race.leader().score + TIE and not race.leader().beats(gauge):
        # Where the user gave samples as such, fits of the gaps alone are meant to keep them.
        kind = Relaxed if trials.first.problem.entries_given else PenalisedSolver
        race.rivals = [f for f in race.rivals if not (f.by(kind) and _keeps_noise(f, gauge))]
        if asked and leader not in race.rivals:
            ratio = leader.error / gauge.error  # of their units, since their misses are level
            trials.again(leader, start=leader, noise=gauge.noise * ratio**2)
    elif leader.beats(gauge):  # on nearly exact data, IRLS may go on with a splitting's strength
        trials.again(leader, start=leader, noise=STRENGTH * leader.noise)
    if asked:
        race.rivals.remove(gauge)


def _split(trials: Trials) -> Fit:
    """Enter a splitting with the filters of the best trial that has any, or with the usual ones."""
    fit = min(
        trials.by_irls, key=lambda fit: (not filters_among(fit.candidate.penalties), fit.score)
    )
    shape, sliding = trials.shape, trials.first.lattice.sliding
    usual = [*windows.grouped(shape, sliding), (Window(windows.box(shape, sliding)),)][0]
    penalties = filters_among(fit.candidate.penalties) or usual
    return trials.split(penalties, fit.units._replace(centre="mean"))


def _keeps_noise(fit: Fit, gauge: Fit) -> bool:
    """Tell whether a fit lays less than half as much of its held-out misses to noise."""
    return 2 * fit.misfit * gauge.error < gauge.misfit * fit.error
