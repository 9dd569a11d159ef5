"""Find gross errors in an array, by how IRLS with windows misses them when they are left out."""

import numpy as np

from lintree.filling.structures import Structure
from lintree.operators.dense.windows import weights_on
from lintree.operators.measurements.sampling import flat_entries, seen_entries
from lintree.problem.rows import Rows
from lintree.solvers.irls.gaps import Windowed
from lintree.uncertainty.deviations import Deviations

# Suspects may come back after each of these runs of gammas, in units of a variable's variance.
_GAMMAS = (0.5, 0.15, 0.05), (0.02, 0.01, 0.005), (0.002, 0.001, 0.001)
#: A value is in the clear if the others explain this share of its deviation.
EXPLAINED = 0.5
# Suspects are left out in so many parts, and are real if the rest explain this share of their miss.
_FOLDS, _BORNE_OUT = 4, 0.3
# No standardised entry is larger, so that a wild one cannot take over the weights.
_WILDEST = 100


def outliers_in(
    rows: Rows, held: Rows, deviations: Deviations, structure: Structure, known: np.ndarray | None
) -> np.ndarray:
    """Return the numbers of the wrong rows; the `held` ones among them show the usual misses.

    Suspects are far from the effects. Once errors of some size are `known`, in each variable's
    spreads, those as far from their neighbours are suspects too, and heavy tails excuse none.
    """
    array, left = _Array(rows, deviations, structure), deviations.left(rows)
    unusual = deviations.unusual(deviations.left(rows.sample), rows.sample)
    suspected = np.abs(left) > unusual.take(deviations.groups(rows))
    if known is not None:
        array.fill(_GAMMAS[0] + _GAMMAS[1])
        system = weights_on(array.x, flat_entries(rows.operator), structure.windows, _GAMMAS[1][-1])
        misses = system.of_tensor(array.x) / system.diagonal()
        odd = np.abs(misses) > 2 * deviations.unusual(misses, rows).take(deviations.groups(rows))
        odd &= np.abs(misses) > known.take(deviations.groups(rows))
        left, suspected = np.where(odd, misses, left), suspected | odd
    suspects = np.flatnonzero(suspected)
    left, places = left[suspects], flat_entries(rows.operator)[suspects]
    values, groups = deviations.standardised(rows)[suspects], deviations.groups(rows)[suspects]
    tested, guilty = flat_entries(held.operator), np.ones(len(suspects), dtype=bool)
    array.hide(np.append(tested, places))
    for turn, gammas in enumerate(_GAMMAS):
        if not guilty.any():
            break
        array.fill(gammas)
        misses = values - array.x.flat[places]
        guilty &= np.abs(misses) > EXPLAINED * np.abs(left)
        if turn:
            usual = deviations.standardised(held) - array.x.flat[tested]
            fence = deviations.fence(usual, held)
            if known is not None:
                fence = np.clip(known, deviations.fence(usual, held, heavy_tails=False), fence)
            guilty &= np.abs(misses) > fence.take(groups)
        array.show(places[~guilty], values[~guilty])
    guilty[guilty] = _alone(array, places[guilty], values[guilty])
    return suspects[guilty]


def _alone(array: "_Array", places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Mark the suspects that the others do not bear out, as the hours of one unusual day would."""
    alone, unexplained = np.ones(len(places), dtype=bool), values - array.x.flat[places]
    folds = np.random.default_rng(0).permutation(len(places)) % _FOLDS
    for fold in range(min(_FOLDS, len(places)) if len(places) > 1 else 0):
        array.show(places, values)
        array.hide(places[own := folds == fold])
        array.fill(_GAMMAS[1] + _GAMMAS[2])
        misses = values[own] - array.x.flat[places[own]]
        alone[own] = misses / unexplained[own] > 1 - _BORNE_OUT
    return alone


class _Array:
    """The standardised array `x`, whose gaps change; they start at the effects."""

    def __init__(self, rows: Rows, deviations: Deviations, structure: Structure) -> None:
        self._structure, self._effects = structure, deviations.effects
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

    def fill(self, gammas: tuple[float, ...]) -> None:
        if len(gaps := np.flatnonzero(self._hidden)):
            iteration = Windowed(self.x, gaps, *self._structure)
            for gamma in gammas:
                iteration.step(gamma)
            self.x.reshape(-1)[gaps] = iteration.values
