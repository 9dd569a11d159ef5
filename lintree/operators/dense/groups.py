"""The weight of a window whose patches are split into groups, each with its own covariance."""

import functools
import itertools
import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lintree.base import checks, memory
from lintree.base.scalars import by_parts
from lintree.compiled import groups as loops
from lintree.compiled.threads import over_rows
from lintree.operators.dense.patches import Patches
from lintree.operators.symmetric import Symmetric

# Similar patches are sought within tiles that hold about so many groups, by so many rounds.
_GROUPS_IN_A_TILE, _ROUNDS = 32, 3
# A covariance wants twice as many patches as they have entries, and so many at least.
_FEWEST_MEMBERS = 60
# By default the groups' matrices have at most this multiple of the tensor's entries.
_MOST_COPIES = 18
# The matrices that are used at once have about so many entries, which stay in the cache.
_USED_AT_ONCE = 2**17


class GroupWeight(Symmetric):
    """The IRLS weight of a sliding window whose patches fall into groups, acting on flat tensors.

    Where `WindowWeight` learns one covariance for the whole tensor, this learns one for each kind
    of patch: for edges of one direction, say, or for a flat background.

    Parameters
    ----------
    x : array_like
        The dense tensor X at which the weight is taken. If it is of single precision, so are the
        products.
    window : sequence of int
        The window's length in each mode, from 1 to the mode's size.
    gamma : float
        Above 0, in units of an entry's square.
    groups : int or array_like of int, optional
        The number of each position's group, with ``n - length + 1`` positions along each mode. Or
        the mean size of groups to be found among nearby patches by k-means; by default twice the
        entries of a patch.
    seed : int or numpy.random.Generator
        The source of the random choices in finding the groups.

    Attributes
    ----------
    groups : numpy.ndarray of int
        The number of each position's group.

    Notes
    -----
    Let R_i cut the patch at position i, and let c be the most patches that hold one entry. With
    C_g the mean of ``R_i X (R_i X).H`` over the n_g positions of group g, the weight is
    ``sum(R_i.T @ inv(C_g(i) + gamma * I) @ R_i) * gamma / c``, whose eigenvalues lie between 0 and
    1. Minimising its quadratic form never raises ``sum(n_g * log det(C_g + gamma * I))``.

    Examples
    --------
    Two lines of different slopes cost next to nothing, though each is a group of rank one.

    >>> x = np.array([[1.0, 2.0], [2.0, 4.0], [3.0, -3.0], [1.0, -1.0]])
    >>> weight = GroupWeight(x, (1, 2), gamma=1e-9, groups=[[0], [0], [1], [1]])
    >>> bool(x.ravel() @ (weight @ x.ravel()) < 1e-7)
    True
    """

    def __init__(
        self,
        x: ArrayLike,
        window: Sequence[int],
        gamma: float,
        groups: int | ArrayLike | None = None,
        *,
        seed: int | np.random.Generator = 0,
    ) -> None:
        dense = checks.finite_array("x", x)
        single = getattr(x, "dtype", None) in (np.float32, np.complex64)
        super().__init__(dense.size, x.dtype if single else dense.dtype)  # type: ignore[union-attr]
        patches = Patches(dense.shape, checks.checked_window(window, dense.shape))
        gamma = checks.checked_number("gamma", gamma, 1e-300)
        self._cutter = cutter = _Cutter(patches, self.dtype)
        data, corners = cutter.flat(dense), cutter.corners()
        del dense
        if groups is None or isinstance(groups, Integral):
            size = usual_size(patches) if groups is None else groups
            size, rng = checks.checked_integer("groups", size), checks.checked_generator(seed)
            self.groups = _similar(cutter, corners, data, size, rng)
        else:
            self.groups = _checked_groups(groups, corners.shape)
        numbers = self.groups.ravel()
        members = np.bincount(numbers)
        members = members[members > 0]
        # Short keys are sorted by radix.
        order = np.argsort(numbers.astype(np.min_scalar_type(numbers.max())), kind="stable")
        self._patches = corners.ravel()[order], cutter.runs, cutter.length
        del order, corners
        self._ends = np.append(0, np.cumsum(members))
        self._work = patches.count // len(members) * patches.size**2
        self._prepare(data, gamma)

    def _prepare(self, data: np.ndarray, gamma: float) -> None:
        count, size = len(self._ends) - 1, self._cutter.patches.size
        memory.require(count * size**2, "these groups", "make them larger")
        self._matrices = np.empty((count, math.comb(size + 1, 2)), self.dtype)
        over_rows(
            lambda start, stop: self._learn(start, data, gamma, self._matrices[start:stop]),
            count,
            self._work,
        )

    def _learn(self, start: int, data: np.ndarray, gamma: float, matrices: np.ndarray) -> None:
        """Set the matrices of some groups; they act from the right, so they are transposed."""
        ends, cover = self._ends[start : start + len(matrices) + 1], self._cutter.patches.cover
        loops.learn(data, *self._patches, ends, gamma, 1 / cover, matrices)

    def _multiply(self, start: int, stop: int, data: np.ndarray) -> np.ndarray:
        out, ends = np.zeros_like(data), self._ends[start : stop + 1]
        loops.multiply(data, *self._patches, ends, self._matrices[start:stop], out)
        return out

    def _product(self, x: np.ndarray) -> np.ndarray:
        parts = over_rows(self._multiply, len(self._ends) - 1, self._work, self._cutter.flat(x))
        return self._cutter.tensor(functools.reduce(np.add, parts)).ravel()

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._product(x) if self.dtype.kind == "c" else by_parts(self._product, x)


class FleetingWeight(GroupWeight):
    """The same for a single product: each matrix is dropped as soon as it has been used."""

    def _prepare(self, data: np.ndarray, gamma: float) -> None:
        self._taken_at = data, gamma

    def _multiply(self, start: int, stop: int, data: np.ndarray) -> np.ndarray:
        out, entries = np.zeros_like(data), math.comb(self._cutter.patches.size + 1, 2)
        matrices = np.empty((1 + _USED_AT_ONCE // entries, entries), self.dtype)
        for first in range(start, stop, len(matrices)):
            some = matrices[: stop - first]
            self._learn(first, *self._taken_at, some)
            ends = self._ends[first : first + len(some) + 1]
            loops.multiply(data, *self._patches, ends, some, out)
        return out


def usual_size(patches: Patches) -> int:
    """Return the mean number of patches in a group, unless one is asked for."""
    affordable = patches.count * patches.size**2 / (_MOST_COPIES * math.prod(patches.shape))
    return max(2 * patches.size, _FEWEST_MEMBERS, math.ceil(affordable))


class _Cutter:
    """Lays a tensor out so that each patch is a few runs, as `lintree.compiled.groups` wants."""

    def __init__(self, patches: Patches, dtype: np.dtype) -> None:
        self.patches, self._dtype, self.parts = patches, dtype, 1 + (dtype.kind == "c")
        self._order = order = [*patches.repeated, *patches.slid, *patches.spanned]
        self._shape = [patches.shape[mode] for mode in order]
        steps = self.parts * np.cumprod([1, *self._shape[:0:-1]])[::-1][np.argsort(order)]
        outer = patches.slid[:-1]
        self.length = self.parts * patches.size // math.prod(patches.window[k] for k in outer)
        runs = np.ix_(*(steps[k] * np.arange(patches.window[k]) for k in outer))
        self.runs = np.ravel(sum(runs, np.intp(0)))
        self._steps = steps

    def corners(self) -> np.ndarray:
        """Return where in the data the patch at each position begins."""
        sides = zip(self._steps, self.patches.shape, self.patches.window, strict=True)
        return functools.reduce(np.add.outer, (step * np.arange(n - w + 1) for step, n, w in sides))

    def flat(self, x: np.ndarray) -> np.ndarray:
        data = np.zeros(x.size + loops.MARGIN, self._dtype)
        self.tensor(data)[...] = x.reshape(self.patches.shape)
        return data.view(np.finfo(self._dtype).dtype)

    def tensor(self, data: np.ndarray) -> np.ndarray:
        body = data.view(self._dtype)[: -loops.MARGIN].reshape(self._shape)
        return body.transpose(np.argsort(self._order))


def tiles(
    shape: Sequence[int], sides: Sequence[int], rng: np.random.Generator
) -> list[tuple[slice, ...]]:
    """Cut a grid into tiles at a random shift; those at the ends are half to 3/2 as long."""
    axes = []
    for size, side in zip(shape, sides, strict=True):
        first = (side + 1) // 2 + rng.integers(side)
        cuts = [0, *range(first, size - side // 2, side), size] if side < size else [0, size]
        axes.append([slice(*ends) for ends in itertools.pairwise(cuts)])
    return list(itertools.product(*axes))


def _similar(
    cutter: _Cutter, corners: np.ndarray, data: np.ndarray, size: int, rng: np.random.Generator
) -> np.ndarray:
    """Return each position's group, by k-means within each tile."""
    sides = list(corners.shape)
    while math.prod(sides) > _GROUPS_IN_A_TILE * size:
        sides[np.argmax(sides)] = int(0.9 * max(sides))
    boxes, groups = tiles(corners.shape, sides, rng), np.empty(corners.shape, np.int32)
    counts = [corners[box].size for box in boxes]
    seeds = [rng.choice(count, max(1, round(count / size)), replace=False) for count in counts]
    firsts = np.cumsum([0, *map(len, seeds)])

    def sort(start: int, stop: int) -> None:
        for box, chosen, first in zip(
            boxes[start:stop], seeds[start:], firsts[start:], strict=False
        ):
            patches = corners[box].ravel(), cutter.runs, cutter.length
            nearest = loops.labels(data, *patches, cutter.parts, chosen, _ROUNDS)
            groups[box] = first + nearest.reshape(groups[box].shape)

    over_rows(sort, len(boxes), counts[0] * len(seeds[0]) * cutter.patches.size)
    return groups


def _checked_groups(groups: Any, positions: tuple[int, ...]) -> np.ndarray:
    numbers = np.asarray(groups)
    if numbers.shape != positions or numbers.dtype.kind not in "iu":
        raise ValueError(
            f"groups must be a size, or integers of shape {positions}: one for each position of "
            f"the window; got {numbers.dtype} of shape {numbers.shape}"
        )
    if 0 <= numbers.min() <= numbers.max() < numbers.size:
        return numbers.astype(np.intp)
    return np.unique(numbers, return_inverse=True)[1].reshape(positions)
