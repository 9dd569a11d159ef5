"""Find gross errors in an array, by how IRLS with windows misses them when they are left out."""

import math

import numpy as np

from lintree.base.scalars import TINY
from lintree.evidence.deviations import Deviations
from lintree.operators.dense.windows import OnEntries
from lintree.operators.measurements.sampling import flat_entries, seen_entries
from lintree.priors.penalty import weight_on
from lintree.problem.rows import NO_ROWS, Rows
from lintree.selection.windows import long_modes
from lintree.solvers.irls.penalised import on_gaps

# Suspects may come back after each of these runs of gammas, in units of a variable's variance.
_GAMMAS = [run.tolist() for run in np.split(np.geomspace(0.3, 0.001, 8), [2, 5])]
#: A value is in the clear if the others explain this share of its deviation.
EXPLAINED = 0.5
# Suspects are left out in so many parts, and are real if the rest explain this share of their miss.
_FOLDS, _BORNE_OUT = 4, 0.3
# Misses matter from this multiple of their fence on, or this share of all others' squares.
_FLAGRANT, _WEIGHTY = 2.5, 0.3
# No standardised entry is larger, so that a wild one cannot take over the weights.
_WILDEST = 100


def outliers_in(
    rows: Rows, held: Rows, deviations: Deviations, penalties: tuple, known: np.ndarray | None
) -> np.ndarray:
    """Return the numbers of the wrong rows; the `held` ones among them show the usual misses.

    Suspects are far from the effects. Once errors of some size are `known`, in each variable's
    spreads, those as far from their neighbours are suspects too, and heavy tails excuse none.
    """
    array = _Array(rows, deviations, penalties)
    suspects, left = _suspects(array, rows, deviations, known)
    places, groups = flat_entries(rows.operator)[suspects], deviations.groups(rows)[suspects]
    values, guilty = deviations.standardised(rows)[suspects], np.ones(len(suspects), dtype=bool)
    tested, expected = flat_entries(held.operator), deviations.standardised(held)
    array.hide(np.append(tested, places))
    for turn, gammas in enumerate(_GAMMAS):
        array.fill(gammas)
        predicted, usual = array.x.flat[places], expected - array.x.flat[tested]
        misses, fence = values - predicted, deviations.fence(usual, held)
        if known is not None:
            fence = np.clip(known, deviations.fence(usual, held, heavy_tails=False), fence)
        guilty &= np.abs(misses) > np.maximum(EXPLAINED * np.abs(left), fence[groups] * (turn > 0))
        if not guilty.any():
            return suspects[guilty]
        array.show(places[~guilty], values[~guilty])
    if known is None:
        # Skewed values err in proportion to their size, so they must be off on that scale too.
        ratios = deviations.ratios(expected, expected - usual, deviations.groups(held))
        least = deviations.fence(ratios, held, heavy_tails=False) * deviations.skewed
        guilty &= np.abs(deviations.ratios(values, predicted, groups)) >= least[groups]

    def matter() -> bool:
        return known is not None or _matter(
            misses[guilty], fence[groups[guilty]], usual, rows.count
        )

    if matter():
        sizes = np.abs(misses[guilty]) * deviations.spread[groups[guilty]]
        if _form_objects(rows, suspects[guilty], sizes):
            return NO_ROWS
        guilty[guilty] = _alone(array, places[guilty], values[guilty])
    return suspects[guilty & matter()]


def _suspects(
    array: "_Array", rows: Rows, deviations: Deviations, known: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return their numbers, and the deviations that are to be explained."""
    left, groups = deviations.left(rows), deviations.groups(rows)
    unusual = deviations.unusual(deviations.left(rows.sample), rows.sample)
    suspected = np.abs(left) > unusual.take(groups)
    if known is not None:
        array.fill(_GAMMAS[0] + _GAMMAS[1])
        system = array.weights(flat_entries(rows.operator), _GAMMAS[1][-1])
        misses = system.of_tensor(array.x) / system.diagonal()
        # The gaps around an outlier have followed it, and hide most of its miss.
        least = np.maximum(2 * deviations.unusual(misses, rows), known / 4)
        odd = np.abs(misses) > least.take(groups)
        left, suspected = np.where(odd, misses, left), suspected | odd
    return np.flatnonzero(suspected), left[suspected]


def _matter(misses: np.ndarray, fences: np.ndarray, usual: np.ndarray, count: int) -> bool:
    """Tell whether one miss is flagrant, or all together weigh; real data have a few odd values."""
    others = count * np.mean(np.minimum(usual**2, np.quantile(usual**2, 0.97)))
    weight = misses @ misses / (others + TINY)
    return bool(np.any(np.abs(misses) > _FLAGRANT * fences) or weight > _WEIGHTY)


def _form_objects(rows: Rows, suspects: np.ndarray, misses: np.ndarray) -> bool:
    """Tell whether most suspects share their value with a next sample along two modes.

    An object on a blank ground is so far off, in the ground's spread, that no fit follows it.
    """
    shape, entries = rows.operator.tensor_shape, flat_entries(rows.operator)
    alike_along = np.zeros(len(suspects), int)
    for mode in long_modes(shape):
        line = entries - rows.slices(mode).astype(int) * math.prod(shape[mode + 1 :])
        order = np.argsort(line, kind="stable")  # the samples of a line now follow each other
        ranks = np.argsort(order)[suspects]
        beside = order.take([ranks - 1, ranks + 1], mode="wrap")
        alike = np.abs(rows.y[beside] - rows.y[suspects]) < _BORNE_OUT * misses
        alike_along += np.any(alike & (line[beside] == line[suspects]), axis=0)
    return bool(2 * np.count_nonzero(alike_along > 1) > len(suspects))


def _alone(array: "_Array", places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Mark the suspects that the others do not bear out, as the hours of one unusual day would."""
    alone, unexplained = np.ones(len(places), dtype=bool), values - array.x.flat[places]
    folds = np.random.default_rng(0).permutation(len(places)) % _FOLDS
    for fold in range(min(_FOLDS, len(places)) if len(places) > 1 else 0):
        array.show(places, values)
        array.hide(places[part := folds == fold])
        array.fill(_GAMMAS[1] + _GAMMAS[2])
        misses = values[part] - array.x.flat[places[part]]
        alone[part] = misses / unexplained[part] > 1 - _BORNE_OUT
    return alone


class _Array:
    """The standardised array `x`, whose gaps change; they start at the effects."""

    def __init__(self, rows: Rows, deviations: Deviations, penalties: tuple) -> None:
        self._penalties, self._effects = penalties, deviations.effects
        self._hidden = ~seen_entries(rows.operator).ravel()
        self.x = np.empty(rows.operator.tensor_shape, np.float32)
        self.hide(np.flatnonzero(self._hidden))
        self.show(~self._hidden, deviations.standardised(rows))

    def hide(self, entries: np.ndarray) -> None:
        pairs = zip(self._effects, np.unravel_index(entries, self.x.shape), strict=True)
        self.x.reshape(-1)[entries] = sum(effect[slices] for effect, slices in pairs)
        self._hidden[entries] = True

    def show(self, entries: np.ndarray, values: np.ndarray) -> None:
        self.x.reshape(-1)[entries] = values.clip(-_WILDEST, _WILDEST)
        self._hidden[entries] = False

    def weights(self, entries: np.ndarray, gamma: float) -> OnEntries:
        return weight_on(self._penalties, self.x, gamma, entries)

    def fill(self, gammas: list[float]) -> None:
        if len(gaps := np.flatnonzero(self._hidden)):
            iteration = on_gaps(self._penalties, self.x, gaps)
            for gamma in gammas:
                iteration.step(gamma)
            self.x.reshape(-1)[gaps] = iteration.unknowns
