"""Large pictures and volumes, on which each trial is dear: the likely winner goes first."""

import math
from collections.abc import Collection, Sequence

from lintree.base.checks import Shape
from lintree.priors import TotalVariation
from lintree.priors.given import ordered_by
from lintree.problem.standard import Standardise
from lintree.selection import windows
from lintree.selection.blend import blend
from lintree.selection.stages.penalties import Trials
from lintree.solvers.ranks import LowRankSolver
from lintree.solvers.splitting import Splitting

#: From so many entries on, a race of all candidates takes more than a few seconds.
LARGE = 50_000


def is_large(shape: Shape, ordered: Collection[int]) -> bool:
    """Tell whether a tensor is large, with two long modes or more that are all ordered."""
    long = set(windows.long_modes(shape))
    return math.prod(shape) >= LARGE and len(long) > 1 and long <= set(ordered)


def split_in_groups(trials: Trials, ordered: Sequence[int], units: Standardise) -> None:
    """Enter a splitting with small groups, which are quick, and go on from it with other shapes."""
    shape, units = trials.shape, units._replace(centre="mean")
    listed = windows.grouped(shape, ordered)
    first = trials.split(windows.smaller(shape, listed[0]), units)
    for penalties in listed:
        if len(ordered_by(penalties[:1], shape)) > 1:
            trials.split(penalties, units, start=first)


def is_settled(trials: Trials, ordered: Sequence[int]) -> bool:
    """Try IRLS once, which is ahead on nearly exact data; tell whether the splitting keeps up.

    If it does, it is blended with an equal at most. Others would add errors that no row sees.
    """
    race, best = trials.race, trials.race.leader(Splitting)
    quick = windows.smaller(trials.shape, windows.grouped(trials.shape, ordered)[0])
    probe = trials.run((*quick, TotalVariation(sorted(ordered))), best.units, start=best)
    if settled := not trials.score.is_ahead(race.leader().predicted, best.predicted):
        race.rivals.remove(probe)
        kinds = Splitting | LowRankSolver
        # An operator's products make a second refit dear, so there the test is the stricter one.
        ahead = trials.score.is_ahead if trials.first.rows.sampled else trials.score.clearly_better
        equals = [f for f in race.fits if f.by(kinds) and not ahead(best.predicted, f.predicted)]
        race.chosen = blend(sorted(equals, key=lambda fit: fit.score)[:2])
    return settled
