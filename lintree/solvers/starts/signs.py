"""Find one sign for each slice so that their products agree with the signs of samples.

This is a system of parities with errors. Annealing copes with many errors on few modes, and
decoding with few errors on many, so the two take turns.
"""

import math

import numpy as np

from lintree.compiled import parities

_ROUNDS = 40
_WALKED_ROWS_PER_SLICE = 25
# Inverse temperatures over the root of the number of slices; the walk freezes near 1.2.
_COLDNESS = 0.7, 0.6, 0.8
# On more modes, annealing finds nothing in any bearable time.
_MOST_WALKED_MODES = 6
# A round's annealing visits each index so often, but no more than so many in all.
_VISITS, _MOST_VISITS = 600, 3e7
_SETTLING_PASSES = 10
# Decoding checks a guess on so many further rows; its time goes with the cube of the slices.
_CHECKED_ROWS, _DECODING_WORK, _MOST_TRIALS = 224, 1.2e9, 300


class _Parities:
    """Rows of `slices`, the most reliable first, that ask for the signs of their `weights`."""

    def __init__(self, slices: np.ndarray, weights: np.ndarray, count: int) -> None:
        self._slices, self._weights, self._count = slices, weights / np.linalg.norm(weights), count
        order = np.argsort(slices.ravel(), kind="stable")
        self._rows = (order // slices.shape[1]).astype(np.uint32)
        self._starts = np.searchsorted(slices.ravel()[order], np.arange(count + 1))

    def _gains(self, signs: np.ndarray) -> np.ndarray:
        return self._weights * signs[self._slices].prod(axis=1)

    def agreement(self, signs: np.ndarray) -> float:
        """Return a score that is standard normal for signs unrelated to the rows."""
        return float(self._gains(signs).sum())

    def annealed(self, signs: np.ndarray, slack: np.ndarray) -> np.ndarray:
        """Return the best signs of a walk; `signs` moves on to its end."""
        return parities.anneal(self._starts, self._rows, self._gains(signs), signs, slack)

    def settled(self, signs: np.ndarray) -> np.ndarray:
        """Return the signs after flipping those that most of their rows contradict."""
        return self.annealed(signs.copy(), np.zeros((_SETTLING_PASSES, self._count)))

    def decoded(self, trials: int, rng: np.random.Generator) -> np.ndarray:
        """Return the signs that the fewest of the first rows contradict."""
        count, words = self._count, math.ceil((self._count + _CHECKED_ROWS) / 64)
        rows = min(64 * words, len(self._slices))
        # A column for each slice and one for the targets; the lower bits record what was added.
        bits = np.zeros((count + 1, 64 * (words + math.ceil(count / 64))), dtype=bool)
        bits[self._slices[:rows].T, np.arange(rows)] = True
        bits[-1, :rows] = self._weights[:rows] < 0
        bits[np.arange(count), 64 * words + np.arange(count)] = True
        table = np.packbits(bits, axis=1, bitorder="little").view("<u8").T.copy()
        places = (np.arange(rows) + count / 5) * rng.lognormal(0, 0.6, (trials, rows))
        best = parities.decode(table, words, np.argsort(places, axis=1))
        return 1 - 2.0 * np.unpackbits(best[words:].view(np.uint8), count=count, bitorder="little")


def find_signs(
    slices: np.ndarray, y: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray | None:
    """Return signs for `count` slices, or None if those found agree no better than by chance.

    Row ``i`` of `slices` lists the slices in which the nonzero sample ``y[i]`` lies.
    """
    order = np.argsort(-np.abs(y))
    slices, sizes = slices[order], np.abs(y[order])
    # Large values have the most reliable signs, but none may outvote the rest.
    most = min(len(y), _WALKED_ROWS_PER_SLICE * count)
    weights = np.sign(y[order]) * np.sqrt(np.minimum(sizes, sizes[most // 20]))
    judge, walker = (_Parities(slices[:rows], weights[:rows], count) for rows in (None, most))
    # By chance, the best of N sets of signs scores up to sqrt(2 log N). Negating two modes
    # changes no product.
    chance = math.sqrt(2 * math.log(2) * (count - slices.shape[1] + 1))
    passes = math.ceil(min(_VISITS * slices.size, _MOST_VISITS) / (most * slices.shape[1]))
    trials = min(_MOST_TRIALS, int(_DECODING_WORK / count**3))
    walking = np.ones(count)
    for turn in range(_ROUNDS):
        coldness = _COLDNESS[turn % len(_COLDNESS)] * math.sqrt(count)
        candidates = []
        if slices.shape[1] <= _MOST_WALKED_MODES:
            candidates.append(
                walker.annealed(walking, rng.exponential(0.5 / coldness, (passes, count)))
            )
        if trials:
            candidates.append(walker.decoded(trials, rng))
        for signs in map(judge.settled, candidates):
            if judge.agreement(signs) > chance:
                return signs
    return None
