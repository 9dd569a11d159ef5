"""One descent with the choices that were made for similar data."""

from typing import cast

import numpy as np

from lintree.base.scalars import rms
from lintree.priors.given import ordered_by
from lintree.selection.race import Expected, Race
from lintree.selection.stages import operators, samples
from lintree.solvers.precedent import Precedent
from lintree.solvers.splitting import Splitting


def descend_once(race: Race) -> None:
    """Enter a baseline to start from, and the precedent."""
    precedent, prior = cast(Precedent, race.scope.precedent), race.scope.prior
    if race.splits.problem.rows.sampled:
        trials = samples.after_the_baselines(race)
    else:
        modes = tuple(sorted(ordered_by(prior, race.splits.problem.shape)))
        trials = operators.after_a_smooth_fit(race, modes)
    if (kind := precedent.kind(trials.keeps_samples)) is Splitting:
        trials.split(prior, precedent.units)
    else:
        trials.run(prior, precedent.units, kind)


def carry_the_error(race: Race) -> None:
    """Expect the error that the precedent's simulation found for such held-out misses."""
    ensemble, problem = race.ensemble, race.splits.problem
    if hidden := cast(Precedent, race.scope.precedent).hidden:
        size, scale = hidden * rms(ensemble.misses), problem.units.scale
        # Its signs are random, so that it can stand for a draw of the error.
        signs = np.random.default_rng(race.splits.seed).choice([-1, 1], race.splits.layout.shape)
        noise = scale * (problem.noise or 0)
        race.expected = Expected(scale * size * signs[None], noise, False, hidden)
