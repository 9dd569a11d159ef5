"""Detect the modes along which neighbouring slices resemble each other."""

import math

import numpy as np

from lintree.base.scalars import capped, in_single, rms
from lintree.operators.measurements.sampling import flat_entries
from lintree.problem.rows import Rows
from lintree.problem.standard import Standard, Standardise
from lintree.problem.variables import WILD, share_a_ground
from lintree.selection.windows import FEWEST_SLICES

# Windows are tried below this roughness. Below the second, the mode is plainly ordered; a picture
# has two modes below the third.
_PROMISING, _SMOOTH, _PICTURE = 0.7, 0.5, 0.3
# Roughness is measured on stretches of about so many entries in all, and needs so many pairs.
_ENOUGH_ENTRIES, _FEWEST_PAIRS = 300_000, 10
# A stretch has so many slices; a shorter mode is shuffled several times to make up for them.
_STRETCH = 100
# With fewer samples than this in a slice, lines take turns, as sensors with their own time stamps
# do. There, and on a lattice, a sample's neighbour is the next in its line, however far that is.
_STAGGERED = 2


def roughness(rows: Rows, variables: int | None) -> list[float]:
    """Return each mode's mean square difference of neighbours, over that of shuffled slices."""
    shape, rng = rows.operator.tensor_shape, np.random.default_rng(0)
    z = np.full(shape, np.nan, dtype=in_single(rows.y[:0]).dtype)
    values = Standard.of(rows.sample, variables, Standardise(True)).forward(rows.y, rows.operator)
    z.reshape(-1)[flat_entries(rows.operator)] = capped(values, WILD)
    orders, longest = [np.arange(size) for size in shape], int(np.argmax(shape))
    if (parts := math.ceil(z.size / _ENOUGH_ENTRIES)) > 1 and shape[longest] >= _STRETCH * parts:
        orders[longest] = orders[longest][np.arange(shape[longest]) // _STRETCH % parts == 0]
    z = z[np.ix_(*orders)]

    def mean_square(lines: np.ndarray, staggered: bool) -> float:
        if staggered:
            flat = lines.reshape(len(lines), -1).T
            line, place = np.nonzero(~np.isnan(flat))
            steps = np.diff(flat[line, place])[np.diff(line) == 0]
        else:
            steps = _steps(lines)
        return rms(steps) ** 2 if len(steps) >= _FEWEST_PAIRS else math.nan

    ratios = []
    for mode, size in enumerate(z.shape):
        lines = np.moveaxis(z, mode, 0)
        shuffles = range(int(np.clip(_STRETCH // size, 1, 5)) * (size >= FEWEST_SLICES))
        lattice = len(_steps(lines)) < _FEWEST_PAIRS
        staggered = size < z.size and (lattice or rows.count < _STAGGERED * shape[mode])
        shuffled = sum(mean_square(lines[rng.permutation(size)], staggered) for _ in shuffles)
        ratio = len(shuffles) * mean_square(lines, staggered) / (shuffled or math.nan)
        ratios.append(math.inf if math.isnan(ratio) else ratio)
    return ratios


def _steps(lines: np.ndarray) -> np.ndarray:
    steps = lines[1:] - lines[:-1]
    return steps[~np.isnan(steps)]


def promising_modes(ratios: list[float]) -> tuple[int, ...]:
    """Return the modes on which to try windows, the smoothest first."""
    return tuple(int(mode) for mode in np.argsort(ratios) if ratios[mode] < _PROMISING)


def smooth_modes(ratios: list[float], shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the modes that are ordered beyond chance; for n slices, that varies by 1 / sqrt(n)."""
    bars = (min(_SMOOTH, 1 - 2.5 / math.sqrt(size)) for size in shape)
    return tuple(mode for mode, bar in enumerate(bars) if ratios[mode] < bar)


def are_lines_of_a_picture(rows: Rows, variables: int | None) -> bool:
    """Tell whether supposed variables differ only by the objects that they cross on a ground."""
    if variables is None or not share_a_ground(rows.sample, variables):
        return False
    smooth = smooth_modes(roughness(rows, None), rows.operator.tensor_shape)
    return variables in smooth and len(smooth) > 1


def is_picture(ratios: list[float]) -> bool:
    """Tell whether neighbours are much alike along two modes."""
    return sorted(ratios)[1] < _PICTURE
