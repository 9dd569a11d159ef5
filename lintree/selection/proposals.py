"""The candidates that are worth their time, each in view of those before it."""

import math
from collections.abc import Iterator
from typing import Any

from lintree.operators.dense.patches import spanning
from lintree.priors import Blocks, Groups, LowRank, Smooth, Sparse, TotalVariation, Window
from lintree.priors.given import allow_centring, ordered_by
from lintree.problem.standard import Recipe
from lintree.problem.variables import variable_mode
from lintree.run import policy
from lintree.selection import order, windows
from lintree.selection.candidates import Baseline, Candidate, Descent, Pilot, RowGroups
from lintree.selection.folds import THIN, SampleFold
from lintree.selection.race import Race
from lintree.selection.splits import WORTHWHILE
from lintree.solvers.mixture import most_groups

# A sweep adds one rank at most, and a few more let the ranks settle.
_PILOT_SWEEPS = 15
# The smoothing of a network is sought on this ladder, from its middle.
_STRONGER, _WEAKER = (0.1, 1.0, 10.0, 100.0), (1e-2, 1e-3, 1e-4, 1e-5)
# Once the products of all filters come to so many multiplications, no further one is tried. In the
# relaxed form, the operator and CG count as so many for each entry.
_FILTER_WORK, _RELAXED_WORK = 1.5e9, 6000
# Samples are relaxed, and get groups, up to so many entries; pictures and videos at any size.
_SMALL_ARRAY = 100_000
# A fit that is implausible beforehand must lower the score by this, or it is luck.
_CONVINCING = 0.1
#: That is tried on samples only if the error is above this share of a constant's.
POOR = 0.5
# The leader is tried again with this share of the noise that it estimates.
_LESS_NOISE = 0.5


def starts(race: Race) -> Iterator[Pilot | Descent]:
    """Propose the solver's descent, then its second start, which is the less sure one."""
    if not race.record.validated and _suits_a_network(race):
        yield Pilot(_PILOT_SWEEPS)
    if not race.record.validated:
        yield Descent("validate")
    doubtful = race.record.validated and race.record.evidence.error > policy.WELL_DETERMINED
    if doubtful and not race.record.on_network:
        yield Descent("second start", second_start=True)


def _suits_a_network(race: Race) -> bool:
    """Tell whether sweeps would cost far less than steps on the array, which shows no order."""
    run, scope, rows = race.run, race.run.scope, race.run.problem.rows
    model, size = run.problem.model, rows.operator.shape[1]
    fresh = race.record.start is None and run.monitor.steps_left >= policy.STEPS_FOR_A_SEARCH
    told = scope.prior or scope.limits or scope.ordered or scope.own_units or not scope.free_solver
    thin = rows.sampled and size > _SMALL_ARRAY and rows.count / size < THIN
    on_a_tree = len(model.shape) > 2 and model.family == model.tree.family
    return fresh and run.solver.dense and thin and on_a_tree and not (told or run.split.gappy)


def variants(race: Race) -> Iterator[Descent]:
    """Propose the solver in other units, and with smoothing, if the dense tensor is no option."""
    run, scope = race.run, race.run.scope
    if scope.dense or not race.record.validated:
        return
    if scope.standardises and run.problem.rows.sampled:
        predicted = run.predicted(race.record.fit, run.splits.first.held_out.rows.local)
        if run.score.worst(predicted) >= policy.WELL_DETERMINED:
            if scope.free_ranks:
                centre = "mean" if scope.own_units else "effects"
                yield Descent("centred", Recipe(scope.own_units, centre))
            elif scope.own_units and race.record.standard is None:
                yield Descent("centred", Recipe(True, "nothing"))
    for ladder in (_STRONGER, _WEAKER) if run.problem.prior.positions else ():
        if race.record.smoothing > _STRONGER[0]:
            break
        for smoothing in ladder:
            yield Descent(f"smoothing {smoothing}", smoothing=smoothing)
            # Where the first rungs are too strong, a weak smoothing may help all the same.
            forgiven = smoothing == _WEAKER[0] and not race.record.smoothing
            if race.record.smoothing != smoothing and not forgiven:
                break


def alternatives(race: Race) -> Iterator[Any]:
    """Propose the baselines, and then penalties on the dense tensor."""
    ordered = yield from _baselines(race)
    if not race.dense:
        return
    scope, start = race.run.scope, race.leader().candidate
    for fold in race.folds:
        fold.start_from(start)
    if scope.detects_units and not race.run.problem.rows.sampled:
        variables = variable_mode(race.folds[0].guess.sample)
        for fold in race.folds:
            fold.variables = variables
    yield from _automatic(race, ordered) if scope.automatic else _given(race)
    yield from _less_noise(race)


def _baselines(race: Race) -> Any:
    """Return the ordered modes, the smoothest first."""
    scope = race.run.scope
    if race.run.problem.rows.sampled:
        yield from (Baseline((), own_scales) for own_scales in {False, scope.variables is not None})
        yield from (Baseline((mode,)) for mode in scope.ordered[:2] if race.dense)
        return scope.ordered
    # An operator hides the neighbours, so a mode's order shows in the cost of not using it.
    modes = scope.ordered or race.sliding
    without = {mode: Baseline(tuple(k for k in modes if k != mode)) for mode in modes}
    yield from dict.fromkeys([Baseline(), Baseline(modes), *without.values()])
    scores = {entrant.candidate: entrant.score for entrant in race.entrants}
    # Rows that cannot be spared show that the operator is one for ordered tensors, and may be
    # orthogonal to what smoothness predicts.
    useless = race.leader().score > scores[Baseline()] + math.log(WORTHWHILE)
    # Smoothness along some modes alone lets noise into the kernel, where no held-out row sees it.
    bar = scores[Baseline(modes)] - _CONVINCING
    race.entrants[:] = [
        each for each in race.entrants if each.candidate.modes in ((), modes) or each.score < bar
    ]
    if useless and not scope.ordered and race.run.splits.vital is None:
        # Behind a strong blur, the fit of least norm is smooth already.
        ratios = order.roughness(race.folds[0].guess, None)
        modes = tuple(mode for mode in order.promising_modes(ratios) if mode in modes)
    return tuple(sorted(modes, key=lambda mode: -scores[without[mode]]))


def _given(race: Race) -> Iterator[Candidate | RowGroups]:
    """Propose the user's penalties; their units, and whether to relax, are still chosen."""
    penalties, first = race.run.scope.prior, race.folds[0]
    centred = allow_centring(penalties)
    units = Recipe(False, "mean" if centred else "nothing")
    yield Candidate(penalties, units, True)
    filters = centred and all(isinstance(each, LowRank | Smooth | Window) for each in penalties)
    if filters and _keeps_samples(race):
        yield Candidate(penalties, units, False)
    if centred and first.variables is not None:
        yield race.leader(Candidate).candidate._replace(units=Recipe(True))
    if centred:
        yield from _links(race)
        yield from (each for each in _row_groups(race) if each.penalties == penalties)


def _less_noise(race: Race) -> Iterator[Candidate]:
    """Trust the measurements more: a penalty that is too sure passes detail off as noise."""
    leader = race.leader()
    if leader.trial and leader.trial.noise and race.run.scope.noise is None:
        yield leader.candidate._replace(start=race.number(leader), noise=_LESS_NOISE)


def _keeps_samples(race: Race) -> bool:
    return isinstance(fold := race.folds[0], SampleFold) and fold.rows.weights is None


def _automatic(race: Race, ordered: tuple[int, ...]) -> Iterator[Candidate | RowGroups]:
    shape, relaxed = race.lattice.shape, not _keeps_samples(race)
    yield from _filters(race, ordered, relaxed)
    unordered = set(race.sliding) - set(ordered)
    if unordered or (race.sliding and race.score.unexplained(race.leader().predicted) > POOR):
        # Neighbours that differ much may still follow a recurrence, as sums of waves do.
        before, count = race.leader().score, len(race.entrants)
        yield Candidate((Window(windows.box(shape, race.sliding)),), Recipe(False), relaxed)
        if unordered and race.leader().score > before - _CONVINCING:
            del race.entrants[count:]
    if not any(entrant.trial for entrant in race.entrants):
        return
    best, scope = race.leader(Candidate), race.run.scope
    leader = best.candidate
    if not ordered_by(leader.penalties, shape):
        yield from _row_groups(race)
    if relaxed or scope.picture or math.prod(shape) <= _SMALL_ARRAY:
        if not relaxed and (scope.limits or scope.noise or ordered_by(leader.penalties, shape)):
            yield leader._replace(relaxed=True, start=race.number(best))
        if long := [mode for mode in ordered if mode in windows.long_modes(shape)]:
            yield from _groups(race, long, leader.units._replace(centre="mean"))
    if race.sliding and not race.run.problem.rows.sampled:  # a sample tells nothing of other spikes
        yield from _sparse(race)


def _sparse(race: Race) -> Iterator[Candidate]:
    """Spikes fill the operator's kernel unlike all else, so they win outright or not at all."""
    before, count = race.leader(), len(race.entrants)
    yield Candidate((Sparse(),), Recipe(False, "nothing"), True)
    if race.score.clearly_better(race.leader().predicted, before.predicted):
        race.entrants[:count] = [each for each in race.entrants[:count] if not each.trial]
    else:
        del race.entrants[count:]


def _filters(race: Race, ordered: tuple[int, ...], relaxed: bool) -> Iterator[Candidate]:
    """Choose the scales, then the windows, then the link; each under the best so far."""
    shape, first, family = race.lattice.shape, race.folds[0], race.run.problem.model.family
    size, count = math.prod(shape), first.rows.count

    def work(penalties: windows.Penalties) -> int:
        taps = windows.taps(penalties, shape)
        parts = 3 if first.rows.dtype.kind == "c" else 1
        return parts * (size * (taps + _RELAXED_WORK) if relaxed else (size - count) * taps)

    listed = windows.filters(shape, count, family, ordered)
    if not (listed := [p for p in listed if relaxed or work(p) <= policy.TRIAL_WORK]):
        return
    spent = 0
    for own_scales in (False, True)[: 1 + (first.variables is not None)]:
        yield Candidate(listed[0], Recipe(own_scales), relaxed)
        spent += work(listed[0])
    units = race.leader(Candidate).candidate.units
    thin = isinstance(first, SampleFold) and first.thin
    for penalties in listed[1:]:
        if spent < _FILTER_WORK:
            # Where no window carries a slice's level along, it shrinks to its effect.
            alone = thin and not ordered_by(penalties, shape)
            yield Candidate(
                penalties, units._replace(centre="effects") if alone else units, relaxed
            )
            spent += work(penalties)
    if thin and not ordered_by(listed[0], shape):
        yield Candidate(listed[0], units._replace(centre="effects"), relaxed)
    yield from _links(race)


def _links(race: Race) -> Iterator[Candidate]:
    """Roots and logarithms are not linear, so only samples can take them."""
    leader, first = race.leader(Candidate), race.folds[0]
    for link in ("root", "log") if race.run.scope.standardises and _keeps_samples(race) else ():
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
    real = _keeps_samples(race) and first.rows.dtype.kind != "c"
    if not real or mode is None:
        return
    if most_groups(math.prod(shape) // shape[mode], shape[mode], first.rows.count):
        link = race.leader(Candidate).candidate.units.link
        for units in dict.fromkeys([Recipe(True, link=link), Recipe(True)]):
            yield RowGroups((Groups(spanning(shape, [mode])),), units, mode)


def _groups(race: Race, ordered: list[int], units: Recipe) -> Iterator[Candidate]:
    """Race the shapes of the grouped window; then what may go with the best, or do without it."""
    shape, count = race.lattice.shape, len(race.entrants)
    for penalties in windows.grouped(shape, ordered):
        yield Candidate(penalties, units, True)
    variation = TotalVariation(sorted(ordered))

    def best() -> Candidate:
        return min(race.entrants[count:], key=lambda entrant: entrant.score).candidate

    if len(race.entrants) > count:
        shapes = sorted(race.entrants[count:], key=lambda entrant: entrant.score)
        first, second = shapes[0].candidate, shapes[:2][-1]
        for factor in 2 / 3, 4 / 3:
            if best() is first and (resized := windows.resized(shape, first.penalties, factor)):
                yield first._replace(penalties=resized)
        # A shape that does nearly as well by spanning another mode knows something else.
        added = second.candidate.penalties
        news = windows.spanned(shape, added) - windows.spanned(shape, first.penalties)
        if news and second.score < shapes[0].score + _CONVINCING:
            yield best()._replace(penalties=best().penalties + added)
        yield best()._replace(penalties=(*best().penalties, variation))
        if units.own_scales and not race.run.problem.rows.sampled:
            # These scales are those of a mere guess, and were chosen under another penalty.
            yield best()._replace(units=units._replace(own_scales=False))
    yield Candidate((variation,), units, True)
    if len(shape) > 2 and shape[mode := min(ordered, key=shape.__getitem__)] <= 64 < max(shape) * 4:
        yield Candidate((Blocks(mode),), units, True)
