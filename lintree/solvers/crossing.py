"""The course of a cross interpolation: its start, its error, and when it has no more to gain."""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from lintree.problem.exactness import EXACT
from lintree.problem.peaks import Peak, is_peaked
from lintree.solvers.cross import Cross, ascended
from lintree.tensors.cores import norm
from lintree.tensors.families import RankSpec
from lintree.tensors.skeleton import Entries
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor

#: Above this relative error a fit has not found the function yet.
POOR = 0.3
# The interpolation has stalled if its error has not halved within so many sweeps.
_PATIENCE = 5


class UnavailableError(Exception):
    """An entry is beyond the budget."""


class Crossing:
    """Interpolates `entries`, of which `spent` tells how many are paid for, to within `tol`.

    Its way depends on the arguments of `begin` alone, so a resumed call retraces it at no cost.

    Attributes
    ----------
    tensor : TreeTensor
        The best interpolant so far, unless the `error` is infinite.
    """

    tensor: TreeTensor

    def __init__(
        self, entries: Entries, spent: Callable[[], int], max_rank: RankSpec | None, tol: float
    ) -> None:
        self._entries, self._spent, self._max_rank, self._tol = entries, spent, max_rank, tol
        self._seen, self._factor = math.inf, 1.0
        self._errors, self._open = [math.inf] * _PATIENCE, False

    @property
    def error(self) -> float:
        """The relative error of `tensor`."""
        return self._factor * self._seen

    @property
    def reached(self) -> bool:
        """Whether that is small enough, with a margin for the luck of the test."""
        return self.error <= max(self._tol / 2, EXACT)

    def begin(
        self,
        tree: Tree,
        shape: tuple[int, ...],
        tests: np.ndarray,
        pivots: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        """Interpolate at rank 1 from the largest of some `tests`; each sweep may take `pivots`."""
        with contextlib.suppress(UnavailableError):
            if not (values := self._entries(tests)).any():
                return
            fibres = ascended(shape, self._entries, tests[np.abs(values).argmax()])
            if np.isnan(self._entries(fibres)).any():
                return
            if is_peaked(values):  # random entries all lie in the tails
                known = np.vstack([tests, fibres])
                peak = Peak.of(shape, known, self._entries(known))
                tests = np.vstack([tests, peak.draw(sum(shape), rng)])
            self._tests, self._pivots = tests[~np.isnan(self._entries(tests))], pivots
            self._values = self._entries(self._tests)
            self._cross, self._open = Cross(tree, shape, self._entries, fibres[0], rng), True
            self._test()

    def run(self, until: int, hopeful: int) -> None:
        """Sweep until so many entries are paid for, or the error is small or stalls.

        A poor interpolant may stall until `hopeful` entries are, since its error falls only once
        the ranks are nearly reached.
        """
        while self._open and self._spent() < until and not self.reached:
            stalled = self._seen > min(self._errors[: 1 - _PATIENCE]) / 2
            if stalled and (self.error < POOR or self._spent() > hopeful):
                return
            self._errors.append(self._seen)
            self._open = False
            with contextlib.suppress(UnavailableError):
                self._open = self._cross.sweep(np.vstack([self._pivots, self._worst]))
            self._test()

    def _test(self) -> None:
        """Estimate the error; a whole sweep's change shows how much of it the test has missed."""
        tensor = self._cross.network()
        tensor = tensor.truncate(max_rank=self._max_rank) if self._max_rank else tensor
        misses = np.abs(tensor.at(self._tests) - self._values)
        self._worst, seen = self._tests[misses.argmax()], norm(misses) / norm(self._values)
        if self._open and seen < self._seen < POOR:
            self._factor = max((tensor - self.tensor).norm() / tensor.norm() / self._seen, 1)
        # More pivots are better unless the test clearly says otherwise.
        if seen < 2 * self._seen:
            self.tensor, self._seen = tensor, seen
