"""Large pictures and volumes, on which each trial is dear: the likely winner goes first."""

import math
from collections.abc import Collection, Sequence

from lintree.base.checks import Shape
from lintree.priors import TotalVariation
from lintree.priors.given import ordered_by
from lintree.problem.standard import Standardise
from lintree.selection import windows
from lintree.selection.stages.penalties import Trials
from lintree.solvers.splitting import Splitting

#: From so many entries on, a race of all candidates takes more than a few seconds.
LARGE = 50_000


def is_large(shape: Shape) -> bool:
    """Tell whether a tensor is large, and has two long modes or more."""
    return math.prod(shape) >= LARGE and len(windows.long_modes(shape)) > 1


def is_ordered(shape: Shape, ordered: Collection[int]) -> bool:
    """Tell whether all long modes are among the ordered ones."""
    return set(windows.long_modes(shape)) <= set(ordered)


def split_in_groups(trials: Trials, ordered: Sequence[int], units: Standardise) -> None:
    """Enter a splitting with small groups, which are quick, and go on from it with other shapes."""
    shape, units = trials.shape, units._replace(centre="mean")
    listed = windows.grouped(shape, ordered)
    first = trials.split(windows.smaller(shape, listed[0]), units)
    for penalties in listed:
        if len(ordered_by(penalties[:1], shape)) > 1:
            trials.split(penalties, units, start=first)


def is_settled(trials: Trials) -> bool:
    """Try IRLS once, which is ahead on nearly exact data; tell whether the splitting keeps up.

    If it does, only its equals stay. Others would bring errors into the blend that no row sees.
    """
    race, best = trials.race, trials.race.leader(Splitting)
    variation = TotalVariation(sorted(best.order))
    quick = next(fit for fit in race.rivals if fit.by(Splitting)).candidate.penalties
    trials.run((*quick, variation), best.units, start=best)
    if settled := not trials.score.is_ahead(race.leader().predicted, best.predicted):
        equals = [fit for fit in race.fits if not best.beats(fit) and fit not in trials.by_irls]
        race.rivals = [fit for fit in race.rivals if fit.simple or fit in equals]
        race.low_rank = race.low_rank if race.low_rank in equals else None
        race.blends_baselines = False
    return settled
