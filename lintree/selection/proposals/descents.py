"""Propose the solver's own descents."""

from collections.abc import Iterator

from lintree.run import policy
from lintree.samples.proposals import centred, suit_a_network
from lintree.selection.candidates import Descent
from lintree.selection.race import Race
from lintree.selection.splits import FEW_HELD, affordable_splits

# The smoothing of a network is sought on this ladder, from its middle.
_STRONGER, _WEAKER = (0.1, 1.0, 10.0, 100.0), (1e-2, 1e-3, 1e-4, 1e-5)
# With fewer, the median gamma could be that of one anomalous gap.
_FEWEST_SPLITS = 3


def starts(race: Race) -> Iterator[Descent]:
    """Propose the solver's descent, then its second start, which is the less sure one."""
    if not race.record.validated:
        yield Descent("validate", pilot=suit_a_network(race))
    doubtful = race.record.validated and race.record.evidence.error > policy.WELL_DETERMINED
    if doubtful and not race.record.on_network:
        yield Descent("second start", second_start=True)


def variants(race: Race) -> Iterator[Descent]:
    """Propose the solver in other units, and with smoothing, if the dense tensor is no option."""
    run, scope = race.run, race.run.scope
    if scope.dense or not race.record.validated:
        return
    yield from centred(race)
    for ladder in (_STRONGER, _WEAKER) if run.problem.smoothness.positions else ():
        if race.record.smoothing > _STRONGER[0]:
            break
        for smoothing in ladder:
            yield Descent(f"smoothing {smoothing}", smoothing=smoothing)
            # Where the first rungs are too strong, a weak smoothing may help all the same.
            forgiven = smoothing == _WEAKER[0] and not race.record.smoothing
            if race.record.smoothing != smoothing and not forgiven:
                break


def further_splits(race: Race) -> Iterator[Descent]:
    """Propose the winning descent on more splits, if the first has a few large gaps or few rows.

    On a few rows of equal weight, that is worth its time only after a failure.
    """
    run, record, held = race.run, race.record, race.run.split.held_out.rows
    doubtful = not (record.blend or record).evidence.success
    doubtful |= run.solver.dense and held.weights is not None
    if record.share == 1 and (run.split.gappy or (doubtful and held.count < FEW_HELD)):
        size = run.problem.operator.shape[1] if run.solver.dense else run.problem.rows.count
        yield Descent("split", splits=max(affordable_splits(size), _FEWEST_SPLITS))
