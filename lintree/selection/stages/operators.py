"""The rivals of low rank for a general operator."""

import dataclasses

from lintree.base.scalars import squared
from lintree.priors import Sparse
from lintree.problem.folds import Fold, Folds
from lintree.problem.lattice import Lattice
from lintree.problem.loss import constant_fit, less_a_constant
from lintree.problem.rows import Rows
from lintree.problem.score import effective_count
from lintree.problem.standard import AS_GIVEN
from lintree.problem.variables import variable_mode
from lintree.selection import order
from lintree.selection.race import Race
from lintree.selection.splits import FEW_HELD, affordable_splits
from lintree.selection.stages import penalties
from lintree.selection.stages.penalties import Trials
from lintree.solvers.arrays import array_of
from lintree.solvers.candidate import Fit
from lintree.solvers.tikhonov import smooth_fit

# Where a smooth fit leaves more than this share of a constant's error, it may have to be smoother.
_NOISY = 0.05
# Spikes in less than this share of the entries are the plainer fit, and win a tie.
_FEW_SPIKES = 0.08


def race_on_an_operator(race: Race) -> None:
    """Race the baselines, and then penalties on the dense tensor."""
    splits, scope = race.splits, race.scope
    lattice = Lattice.of(splits.layout, tuple(sorted({*scope.ordered, *scope.unordered})))
    # An operator's products are dear.
    wanted = round(FEW_HELD / splits.first.held_out[0].count) or 1
    count = min(affordable_splits(splits.problem.operator.shape[1]), wanted)
    folds = Folds(fold.on(lattice) for fold in splits.folds(count))
    ordered = _baselines(race, folds)
    guesses = [_as_samples(race.leader().on(number)) for number in range(count)]
    variables = variable_mode(guesses[0].sample) if scope.units == "auto" else scope.units
    pairs = zip(folds, guesses, strict=True)
    trials = Trials(
        race, Folds(dataclasses.replace(f, guess=g, variables=variables) for f, g in pairs)
    )
    if scope.prior:
        penalties.given(trials, scope.prior)
    else:
        _automatic(trials, ordered)
    penalties.other_noise(trials)


def _as_samples(fit: Fit) -> Rows:
    return Rows(fit.fold.entries, array_of(fit))


def _baselines(race: Race, folds: Folds) -> tuple[int, ...]:
    """Enter Tikhonov's method, and return the ordered modes, the smoothest first."""
    told, first = race.scope.ordered, folds[0]
    modes = told or first.lattice.sliding
    # An operator hides the neighbours, so a mode's order shows in the cost of not using it.
    without = {mode: tuple(k for k in modes if k != mode) for mode in modes}
    fits = {
        some: race.enter(smooth_fit(some, first), folds)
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
    plain = fits[told or first.lattice.sliding]
    if plain.order and folds.score.unexplained(plain.predicted) > _NOISY:
        race.rivals.remove(plain)
        plain = race.enter(smooth_fit(told or first.lattice.sliding, first, adapts=True), folds)
    if modes and not race.scope.prior:
        race.plain = plain
    return tuple(sorted(modes, key=lambda mode: -fits[without[mode]].score))


def _smooth_already(fold: Fold, least_norm: Fit) -> tuple[int, ...]:
    """Behind a blur the fit of least norm is smooth, or under noise the back-projection."""
    rows = fold.rows
    projected = rows.weighted[0].rmatvec(less_a_constant(rows, constant_fit(rows)))
    guesses = _as_samples(least_norm), Rows(fold.entries, projected)
    return order.promising_modes(list(map(min, *(order.roughness(g, None) for g in guesses))))


def _automatic(trials: Trials, ordered: tuple[int, ...]) -> None:
    race = trials.race
    penalties.filters(trials, ordered)
    penalties.waves(trials, ordered)
    if trials.any:
        penalties.groups(trials, ordered, trials.best.units)
    if trials.first.lattice.sliding:
        # Spikes fill the operator's null space unlike all else, so they win outright or not at all.
        before, sparse = race.leader(), trials.run((Sparse(),), AS_GIVEN)
        race.rivals.remove(sparse)
        few = effective_count(squared(array_of(sparse))) < _FEW_SPIKES * sparse.iterate.size
        if sparse.beats(before) or (few and not before.beats(sparse)):
            race.rivals = [*(fit for fit in race.rivals if fit.simple), sparse]
