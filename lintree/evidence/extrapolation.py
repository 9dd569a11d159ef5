"""How much more gaps err that reach farther beyond the data than the held-out ones."""

import math

import numpy as np

from lintree.operators.measurements.sampling import flat_entries, seen_entries
from lintree.selection.splits import Splits

# The misses of one line drift together, so their growth is drawn to that of so many random walks.
_WALKS = 3


def beyond_the_data(splits: Splits, misses: np.ndarray, ordered: tuple[int, ...]) -> float:
    """Return the largest `extrapolation` along the ordered modes, if whole gaps were held out."""
    gappy = splits.first[0].gappy and splits.problem.rows.fill_an_array
    if not (ordered and gappy and (held := splits.held_out(len(misses)))):
        return 1.0
    seen, places = seen_entries(splits.problem.operator), [flat_entries(r.operator) for r in held]
    return max(extrapolation(seen, places, misses, mode) for mode in ordered)


def _reach(seen: np.ndarray, mode: int) -> np.ndarray:
    """Return how far each entry lies beyond the seen ones of its line; 0 if there are none."""
    lines = np.moveaxis(seen, mode, -1)
    first, last = lines.argmax(axis=-1), lines.shape[-1] - 1 - lines[..., ::-1].argmax(axis=-1)
    steps = np.arange(lines.shape[-1], dtype=np.int32)
    beyond = np.maximum(first[..., None] - steps, steps - last[..., None])
    return np.moveaxis(np.maximum(beyond, 0), -1, mode)


def extrapolation(seen: np.ndarray, held: list[np.ndarray], misses: np.ndarray, mode: int) -> float:
    """Return how much larger than the held-out `misses` those of the gaps are along an order.

    `held` has the flat positions for each split. A held-out gap is short, lest it spoil the fit,
    but an extrapolation errs the more the farther it reaches. The misses show by what power.
    """
    wanted, reaches = _reach(seen, mode)[~seen], []
    if not wanted.any():
        return 1.0
    for entries in held:
        training = seen.copy()
        training.flat[entries] = False
        reaches.append(_reach(training, mode).flat[entries])
    reach, squares = np.concatenate(reaches), np.abs(misses) ** 2
    if not squares[beyond := reach > 0].any():
        return 1.0
    reach, outer = reach[beyond].astype(float), squares[beyond]
    # The likeliest power for Gaussian misses, from that of noise to that of a trend.
    power = min(
        np.linspace(0, 2, 21),
        key=lambda p: math.log(np.mean(outer / reach**p)) + p * np.log(reach).mean(),
    )
    lines = np.delete(np.unravel_index(np.concatenate(held)[beyond], seen.shape), mode, axis=0)
    count = np.unique(lines, axis=1).shape[1]
    power = (count * power + _WALKS) / (count + _WALKS)
    growth = np.mean(wanted[wanted > 0] ** power) / np.mean(reach**power)
    excess = np.mean(wanted > 0) * outer.mean() * max(growth - 1, 0)
    return math.sqrt(1 + excess / squares.mean())
