"""The penalties on the dense tensor that are proposed for measurements of any kind."""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from lintree.priors import Blocks, LowRank, Smooth, TotalVariation, Window
from lintree.priors.given import allow_centring, ordered_by
from lintree.problem.standard import Standardise
from lintree.run import policy
from lintree.selection import windows
from lintree.selection.candidates import Candidate
from lintree.selection.race import Race
from lintree.selection.splits import WORTHWHILE, sizes_when_smooth
from lintree.selection.trials import Trial

# Once the products of all filters come to so many multiplications, no further one is tried. In the
# relaxed form, the operator and CG count as so many for each entry.
_FILTER_WORK, _RELAXED_WORK = 1.5e9, 6000
# A second shape of groups is added to the best if its score is no further behind than this.
_CLOSE_SECOND = 0.1
# A fit is tried again with this share of the noise that it estimates, and with these shares of its
# held-out variance.
_LESS_NOISE, _MORE_NOISE = 0.5, (0.6, 0.9)
# Scores that differ by less than this are level.
_TIE = 0.005


def given(race: Race) -> Iterator[Candidate]:
    """Propose the user's penalties; their units, and whether to relax, are still chosen."""
    penalties, first = race.run.scope.prior, race.folds[0]
    centred = allow_centring(penalties)
    units = Standardise(False, "mean" if centred else "nothing")
    yield Candidate(penalties, units, True)
    convolve = all(isinstance(each, LowRank | Smooth | Window) for each in penalties)
    if centred and convolve and first.keeps_samples:
        yield Candidate(penalties, units, False)
    if centred and first.variables is not None:
        yield race.leader(Candidate).candidate._replace(units=Standardise(True))


def filters(race: Race, ordered: tuple[int, ...]) -> Iterator[Candidate]:
    """Choose the scales, then the windows under the best so far."""
    shape, first, family = race.lattice.shape, race.folds[0], race.run.problem.model.family
    size, count, relaxed = math.prod(shape), first.rows.count, not first.keeps_samples
    parts = 3 if first.rows.dtype.kind == "c" else 1

    def work(penalties: windows.Penalties) -> int:
        taps = windows.taps(penalties, shape)
        return parts * (size * (taps + _RELAXED_WORK) if relaxed else (size - count) * taps)

    gaps = 0 if relaxed else parts * (size - count)
    if not (listed := windows.filters(shape, count, family, ordered, gaps)):
        return
    spent = 0
    for own_scales in (False,) if first.variables is None else (False, True):
        yield Candidate(listed[0], Standardise(own_scales), relaxed)
        spent += work(listed[0])
    units = race.leader(Candidate).candidate.units
    for penalties in listed[1:]:
        if spent < _FILTER_WORK:
            # Where no window carries a slice's level along, it shrinks to its effect.
            alone = first.thin and not ordered_by(penalties, shape)
            yield Candidate(
                penalties, units._replace(centre="effects") if alone else units, relaxed
            )
            spent += work(penalties)
    if first.thin and not ordered_by(listed[0], shape):
        yield Candidate(listed[0], units._replace(centre="effects"), relaxed)


def waves(race: Race, ordered: tuple[int, ...]) -> Iterator[Candidate]:
    """Neighbours that differ much may still follow a recurrence, as sums of waves do."""
    unordered, before = set(race.sliding) - set(ordered), race.leader()
    if unordered or (race.sliding and race.score.unexplained(before.predicted) > policy.EXPLAINS):
        window = Window(windows.box(race.lattice.shape, race.sliding))
        yield (
            candidate := Candidate((window,), Standardise(False), not race.folds[0].keeps_samples)
        )
        if unordered:
            race.earned(candidate, before)


def groups(race: Race, modes: tuple[int, ...], units: Standardise) -> Iterator[Candidate]:
    """Race the shapes of the grouped window; then what may go with the best, or do without it."""
    shape, count = race.lattice.shape, len(race.entrants)
    if not (ordered := [mode for mode in modes if mode in windows.long_modes(shape)]):
        return
    units = units._replace(centre="mean")
    for penalties in (listed := windows.grouped(shape, ordered)):
        yield Candidate(penalties, units, True)
    variation = TotalVariation(sorted(ordered))

    def best() -> Candidate:
        return min(race.entrants[count:], key=lambda entrant: entrant.score).candidate

    if len(race.entrants) > count:
        shapes = sorted(race.entrants[count:], key=lambda entrant: entrant.score)
        first, second = shapes[0].candidate, shapes[:2][-1]
        for factor in 2 / 3, 4 / 3:
            resized = windows.resized(shape, first.penalties, factor)
            if best() is first and resized not in ((), *listed):
                yield first._replace(penalties=resized)
        # A shape that does nearly as well by spanning another mode knows something else.
        added = second.candidate.penalties
        news = windows.spanned(shape, added) - windows.spanned(shape, first.penalties)
        if news and second.score < shapes[0].score + _CLOSE_SECOND:
            yield best()._replace(penalties=best().penalties + added)
        yield best()._replace(penalties=(*best().penalties, variation))
        if units.own_scales and race.folds[0].hides_entries:
            # These scales are those of a mere guess, and were chosen under another penalty.
            yield best()._replace(units=units._replace(own_scales=False))
    yield Candidate((variation,), units, True)
    if len(shape) > 2 and shape[mode := min(ordered, key=shape.__getitem__)] <= 64 < max(shape) * 4:
        yield Candidate((Blocks(mode),), units, True)


def other_noise(race: Race) -> Iterator[Candidate]:
    """Try the best relaxed fit with less noise and with more: its estimate confirms itself."""
    near = race.leader().score - math.log(WORTHWHILE)
    relaxed = [each for each in race.entrants if each.relaxed and each.score < near]
    if not relaxed or race.run.scope.noise is not None:
        return
    leader = min(relaxed, key=lambda each: each.score)
    again, trial = leader.candidate._replace(start=race.number(leader)), cast(Trial, leader.trial)
    if trial.noise:
        yield again._replace(noise_share=_LESS_NOISE)
    best = min(each.score for each in race.entrants if each.relaxed)
    if best < leader.score + math.log(WORTHWHILE):
        return
    white = trial.variance * _whiteness(race, leader.predicted)
    for noise in (share * white for share in _MORE_NOISE):
        if _LESS_NOISE * noise > trial.noise:
            yield again._replace(least_noise=noise)
            if (last := race.entrants[-1]).score > best + _TIE:
                break
            best = min(best, last.score)
    race.retain(lambda each: not each.least_noise or each.score <= best + _TIE)


def _whiteness(race: Race, predicted: np.ndarray) -> float:
    """Return the share of the misses that may be noise, which does not fall as a spectrum does."""
    squares = race.score.squares(predicted)
    fine = np.concatenate(
        [np.resize(sizes_when_smooth(held), held.count) < 1 for held in race.held]
    )
    if not 0 < fine.mean() < 1:
        return 1.0
    return min(np.median(squares[fine]) / (np.median(squares[~fine]) or math.inf), 1.0) ** 1.5
