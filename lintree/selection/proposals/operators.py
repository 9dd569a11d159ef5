"""The order of the race for any operator."""

from collections.abc import Generator, Iterator

from lintree.priors import Sparse
from lintree.problem.standard import Standardise
from lintree.problem.variables import variable_mode
from lintree.run.context import Run
from lintree.run.record import Record
from lintree.selection import order
from lintree.selection.candidates import Baseline, Candidate
from lintree.selection.folds import Fold
from lintree.selection.proposals import penalties
from lintree.selection.race import Race


def raced(run: Run, record: Record) -> Race:
    """Race the baselines, and then penalties on the dense tensor."""
    sliding = tuple(sorted({*run.scope.ordered, *run.scope.unordered}))
    return Race(run, record, Fold, True, sliding).admit(_alternatives)


def _alternatives(race: Race) -> Iterator[Baseline | Candidate]:
    scope = race.run.scope
    ordered = yield from _baselines(race)
    race.start_from_the_leader()
    variables = variable_mode(race.folds[0].guess.sample) if scope.units == "auto" else scope.units
    for fold in race.folds:
        fold.variables = variables
    yield from _automatic(race, ordered) if scope.automatic else penalties.given(race)
    yield from penalties.other_noise(race)


def _baselines(race: Race) -> Generator[Baseline, None, tuple[int, ...]]:
    """Return the ordered modes, the smoothest first."""
    scope = race.run.scope
    # An operator hides the neighbours, so a mode's order shows in the cost of not using it.
    modes = scope.ordered or race.sliding
    without = {mode: Baseline(tuple(k for k in modes if k != mode)) for mode in modes}
    yield from dict.fromkeys([Baseline(), Baseline(modes), *without.values()])
    entrants = {entrant.candidate: entrant for entrant in race.entrants}
    useful = race.score.clearly_better(race.leader().predicted, entrants[Baseline()].predicted)
    # Smoothness along some modes alone lets noise into the kernel, where no held-out row sees it.
    for partial in entrants.keys() - {Baseline(), Baseline(modes)}:
        race.earned(partial, entrants[Baseline(modes)])
    # Rows that cannot be spared show that the operator is one for ordered tensors, and may be
    # orthogonal to what smoothness predicts.
    if not (useful or scope.ordered) and race.run.splits.vital is None:
        # Behind a blur the fit of least norm is smooth already, or under noise the back-projection.
        guesses = race.folds[0].guess, race.folds[0].back_projection()
        ratios = list(map(min, *(order.roughness(guess, None) for guess in guesses)))
        modes = tuple(mode for mode in order.promising_modes(ratios) if mode in modes)
    return tuple(sorted(modes, key=lambda mode: -entrants[without[mode]].score))


def _automatic(race: Race, ordered: tuple[int, ...]) -> Iterator[Candidate]:
    yield from penalties.filters(race, ordered)
    yield from penalties.waves(race, ordered)
    if not race.tried:
        return
    yield from penalties.groups(race, ordered, race.leader(Candidate).candidate.units)
    if race.sliding:
        yield from _sparse(race)


def _sparse(race: Race) -> Iterator[Candidate]:
    """Spikes fill the operator's kernel unlike all else, so they win outright or not at all."""
    before = race.leader()
    yield (sparse := Candidate((Sparse(),), Standardise(False, "nothing"), True))
    if race.earned(sparse, before):
        race.retain(lambda each: not each.trial or each.candidate is sparse)
