"""The fast path: the order of the race for samples, with the candidates that only they allow."""

import math
from collections.abc import Iterator

from lintree.operators.dense.patches import spanning
from lintree.priors import Groups
from lintree.priors.given import allow_centring, ordered_by
from lintree.problem.standard import Standardise
from lintree.run import policy
from lintree.run.context import Run
from lintree.run.record import Record
from lintree.samples.folds import THIN, SampleFold
from lintree.selection.candidates import Baseline, Candidate, Descent, RowGroups
from lintree.selection.proposals import penalties
from lintree.selection.race import Race
from lintree.solvers.mixture import most_groups

# Samples are relaxed, and get groups, up to so many entries; pictures and videos at any size.
_SMALL_ARRAY = 100_000


def suit_a_network(race: Race) -> bool:
    """Tell whether sweeps would cost far less than steps on the array, which shows no order."""
    run, scope, rows = race.run, race.run.scope, race.run.problem.rows
    model, size = run.problem.model, rows.operator.shape[1]
    fresh = race.record.start is None and run.monitor.steps_left >= policy.STEPS_FOR_A_SEARCH
    told = scope.prior or scope.limits or scope.ordered or scope.own_units or not scope.free_solver
    thin = rows.sampled and size > _SMALL_ARRAY and rows.count / size < THIN
    on_a_tree = len(model.shape) > 2 and model.family == model.tree.family
    return fresh and run.solver.dense and thin and on_a_tree and not (told or run.split.gappy)


def centred(race: Race) -> Iterator[Descent]:
    """Propose the solver's descent in other units, unless it predicts every variable well."""
    run, scope = race.run, race.run.scope
    if scope.units is None or not run.problem.rows.sampled:
        return
    predicted = run.predicted(race.record.fit, run.splits.first.held_out.rows.local)
    if run.score.worst(predicted) < policy.WELL_DETERMINED:
        return
    if scope.free_ranks:
        yield Descent(
            "centred", Standardise(scope.own_units, "mean" if scope.own_units else "effects")
        )
    elif scope.own_units and race.record.standard is None:
        yield Descent("centred", Standardise(True, "nothing"))


def raced(run: Run, record: Record, dense: bool, unexplained: float) -> Race | None:
    """Race the baselines, and perhaps penalties on the `dense` tensor; None for other rows.

    `unexplained` is the solver's error as a share of a constant's.
    """
    if not run.problem.rows.sampled:
        return None
    scope = run.scope
    # Where samples show no order and low rank does well, windows are not worth their time.
    modes = {*scope.ordered, *scope.unordered * (unexplained > policy.EXPLAINS)}
    if not scope.automatic:
        modes = set(range(len(run.problem.shape)))  # the user's penalty sees every slice
    return Race(run, record, SampleFold, dense, tuple(sorted(modes)) * dense).admit(_alternatives)


def _alternatives(race: Race) -> Iterator[Baseline | Candidate | RowGroups]:
    scope = race.run.scope
    yield Baseline(own_scales=False)
    if scope.variables is not None:
        yield Baseline(own_scales=True)
    if not race.dense:
        return
    yield from (Baseline((mode,)) for mode in scope.ordered[:2])
    race.start_from_the_leader()
    yield from _automatic(race) if scope.automatic else _given(race)
    yield from penalties.other_noise(race)


def _given(race: Race) -> Iterator[Candidate | RowGroups]:
    yield from penalties.given(race)
    if allow_centring(prior := race.run.scope.prior):
        yield from _links(race)
        yield from (each for each in _row_groups(race) if each.penalties == prior)


def _automatic(race: Race) -> Iterator[Candidate | RowGroups]:
    scope, shape, fills = race.run.scope, race.lattice.shape, race.folds[0].keeps_samples
    yield from penalties.filters(race, scope.ordered)
    if race.tried:
        yield from _links(race)
    yield from penalties.waves(race, scope.ordered)
    if not race.tried:
        return
    best = race.leader(Candidate)
    if not (ordered := ordered_by(best.candidate.penalties, shape)):
        yield from _row_groups(race)
    if fills and not scope.picture and math.prod(shape) > _SMALL_ARRAY:
        return
    if fills and (scope.limits or scope.noise or ordered):
        yield best.candidate._replace(relaxed=True, start=race.number(best))
    yield from penalties.groups(race, scope.ordered, best.candidate.units)


def _links(race: Race) -> Iterator[Candidate]:
    """Roots and logarithms are not linear, so only samples can take them."""
    leader, first = race.leader(Candidate), race.folds[0]
    for link in ("root", "log") if first.keeps_samples and race.run.scope.units is not None else ():
        units = leader.candidate.units._replace(link=link)
        if not first.standard(units).linked.any():
            return
        yield leader.candidate._replace(units=units)
        if race.entrants[-1].score > leader.score:
            return


def _row_groups(race: Race) -> Iterator[RowGroups]:
    """Propose groups of a table's rows, since one covariance cannot describe clusters."""
    shape, first = race.lattice.shape, race.folds[0]
    mode = (
        shape.index(min(shape)) if first.variables is None and len(shape) == 2 else first.variables
    )
    real = first.keeps_samples and first.rows.dtype.kind != "c"
    if not real or mode is None:
        return
    if most_groups(math.prod(shape) // shape[mode], shape[mode], first.rows.count):
        link = race.leader(Candidate).candidate.units.link
        for units in dict.fromkeys([Standardise(True, link=link), Standardise(True)]):
            yield RowGroups((Groups(spanning(shape, [mode])),), units, mode)
