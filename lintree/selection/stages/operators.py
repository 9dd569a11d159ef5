"""The rivals of low rank for a general operator."""

import dataclasses
from typing import cast

from lintree.base.scalars import squared
from lintree.operators.products import accurate_for
from lintree.priors import Smooth, Sparse
from lintree.problem.exactness import EXACT
from lintree.problem.folds import Fold, Folds
from lintree.problem.lattice import Lattice
from lintree.problem.loss import constant_fit, less_a_constant
from lintree.problem.rows import Rows
from lintree.problem.score import effective_count
from lintree.problem.standard import AS_GIVEN, Standardise
from lintree.problem.variables import variable_mode
from lintree.selection import order
from lintree.selection.race import Race
from lintree.selection.splits import FEW_HELD, affordable_splits
from lintree.selection.stages import low_rank, noise, penalties, pictures
from lintree.selection.stages.penalties import Trials
from lintree.solvers.arrays import array_of
from lintree.solvers.candidate import Candidate, Fit
from lintree.solvers.splitting import Splitting
from lintree.solvers.tikhonov import smooth_fit

# Where a smooth fit leaves more than this share of a constant's error, it may have to be smoother.
_NOISY = 0.05
# Spikes in less than this share of the entries are the plainer fit, and win a tie. Heavy tails
# can hide any lead from the paired test, so the scores must also be within the second.
_FEW_SPIKES, _LEVEL = 0.08, 0.1
# Other penalties spread them over this multiple of their entries.
_BLURRED = 2
# A splitting starts from a very smooth fit, which needs few steps of CG in a solve. So does the
# plain fit, whose strength rises in many solves.
_START, _PLAIN = {"strength": 30.0, "steps": 7}, {"adapts": True, "steps": 5}
# Without much noise, CG is slow to reach the entries that the operator hardly sees.
_UNDER_NOISE, _THOROUGH = {"adapts": True}, {"steps": 100}


def plain_fit(modes: tuple[int, ...]) -> Candidate:
    """Return a quick smooth fit, whose strength suits the noise."""
    return smooth_fit(modes, **_PLAIN)


def as_a_picture(race: Race) -> None:
    """Begin with a splitting if the tensor is large, and its back-projection smooth throughout."""
    splits, scope = race.splits, race.scope
    shape, modes = splits.problem.shape, {*scope.ordered, *scope.unordered}
    if (
        scope.prior
        or not splits.dense
        or not splits.fraction
        or not splits.problem.rows.hide_entries
        or not pictures.is_large(shape, modes)
    ):
        return
    with accurate_for(1):
        smooth = order.promising_modes(order.roughness(_projected(splits.first[0]), None))
        if pictures.is_large(shape, ordered := scope.ordered or smooth):
            trials = after_a_smooth_fit(race, ordered)
            pictures.split_in_groups(trials, ordered, Standardise(False))
            race.plain = race.enter(plain_fit(ordered), trials.folds)
            race.seeks_ranks = low_rank.is_promising(race, race.leader(), race.plain)


def after_a_smooth_fit(race: Race, modes: tuple[int, ...]) -> Trials:
    """Enter a rough one as the only baseline, and return the trials that start from it."""
    smooth = smooth_fit(modes, **_START).but(start=race.scope.start)
    return _trials(race, race.enter(smooth, _folds(race)).folds, modes)


def race_on_an_operator(race: Race) -> None:
    """Race the baselines, and then penalties on the dense tensor."""
    if race.plain:  # it has begun as a picture
        trials, ordered = Trials(race, race.leader(Splitting).folds), _order_of(race.plain)
        if not pictures.is_settled(trials, ordered):
            _automatic(trials, ordered)
        elif _few_spikes(race.leader(), _BLURRED):
            _spikes(trials)
    else:
        ordered = _baselines(race, folds := _folds(race))
        trials = _trials(race, folds, ordered)
        if race.scope.prior:
            penalties.given(trials, race.scope.prior)
        else:
            _automatic(trials, ordered)
    noise.allow_for_it(trials)


def _folds(race: Race) -> Folds:
    splits, scope = race.splits, race.scope
    lattice = Lattice.of(splits.layout, tuple(sorted({*scope.ordered, *scope.unordered})))
    # An operator's products are dear.
    wanted = max(round(FEW_HELD / splits.first.held_out[0].count), 1)
    count = min(affordable_splits(splits.problem.operator.shape[1]), wanted)
    return Folds(fold.on(lattice) for fold in splits.folds(count))


def _trials(race: Race, folds: Folds, ordered: tuple[int, ...]) -> Trials:
    """Return those in the units of the best baseline."""
    units, guesses = race.scope.units, [_as_samples(race.leader().on(k)) for k in range(len(folds))]
    variables = units
    if units == "auto":
        mode = variable_mode(guesses[0].sample)
        # The lines of a picture are no variables, though their spreads may differ much.
        variables = None if len(ordered) == 2 and mode in ordered else mode
    pairs = zip(folds, guesses, strict=True)
    return Trials(
        race, Folds(dataclasses.replace(f, guess=g, variables=variables) for f, g in pairs)
    )


def _order_of(plain: Fit) -> tuple[int, ...]:
    return cast(tuple[int, ...], cast(Smooth, plain.candidate.penalties[0]).modes)


def _as_samples(fit: Fit) -> Rows:
    return Rows(fit.fold.entries, array_of(fit))


def _baselines(race: Race, folds: Folds) -> tuple[int, ...]:
    """Enter Tikhonov's method, and return the ordered modes, the smoothest first."""
    told, first = race.scope.ordered, folds[0]
    modes = every = told or first.lattice.sliding
    # An operator hides the neighbours, so a mode's order shows in the cost of not using it.
    without = {mode: tuple(k for k in modes if k != mode) for mode in modes}
    fits = {
        some: race.enter(smooth_fit(some), folds)
        for some in dict.fromkeys([(), modes, *without.values()])
    }
    useful = race.leader().beats(fits[()])
    # Smoothness along some modes alone lets noise into the null space, where no row sees it.
    for some in fits.keys() - {(), modes}:
        if not fits[some].beats(fits[modes]):
            race.rivals.remove(fits[some])
    # Rows that cannot be spared show that the operator is one for ordered tensors, and may be
    # orthogonal to what smoothness predicts.
    if not (useful or told) and race.splits.vital is None:
        modes = tuple(mode for mode in _smooth_already(first, fits[()]) if mode in modes)
    plain = fits[every]
    if plain.order:
        race.rivals.remove(plain)
        noisy = folds.score.unexplained(plain.predicted) > _NOISY
        plain = race.enter(smooth_fit(every, **(_UNDER_NOISE if noisy else _THOROUGH)), folds)
    if modes and not race.scope.prior:
        race.plain = plain
    return tuple(sorted(modes, key=lambda mode: -fits[without[mode]].score))


def _smooth_already(fold: Fold, least_norm: Fit) -> tuple[int, ...]:
    """Behind a blur the fit of least norm is smooth, or under noise the back-projection."""
    guesses = _as_samples(least_norm), _projected(fold)
    return order.promising_modes(list(map(min, *(order.roughness(g, None) for g in guesses))))


def _projected(fold: Fold) -> Rows:
    rows = fold.rows
    return Rows(fold.entries, rows.weighted[0].rmatvec(less_a_constant(rows, constant_fit(rows))))


def _automatic(trials: Trials, ordered: tuple[int, ...]) -> None:
    penalties.filters(trials, ordered)
    penalties.waves(trials, ordered)
    if trials.by_irls:
        penalties.groups(trials, ordered, trials.best.units)
    # Between fits that predict the rows exactly, only rounding would choose.
    if trials.first.lattice.sliding and trials.race.leader().relative_error > EXACT:
        _spikes(trials)


def _spikes(trials: Trials) -> None:
    """Spikes fill the operator's null space unlike all else, so they win outright or not at all."""
    race = trials.race
    before, sparse = race.leader(), trials.run((Sparse(),), AS_GIVEN)
    race.rivals.remove(sparse)
    level = sparse.score < before.score + _LEVEL and not before.beats(sparse)
    if sparse.beats(before) or (level and _few_spikes(sparse)):
        race.rivals, race.chosen = [*(fit for fit in race.rivals if fit.simple), sparse], None


def _few_spikes(fit: Fit, spread: float = 1.0) -> bool:
    return effective_count(squared(array_of(fit))) < spread * _FEW_SPIKES * fit.iterate.size
