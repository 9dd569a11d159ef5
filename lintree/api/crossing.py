"""Spend evaluations on fibres through pivots, for as long as that pays."""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from lintree.data.files.evaluations import Evaluations
from lintree.problem.exactness import EXACT
from lintree.problem.peaks import Peak, is_peaked
from lintree.solvers.cross import Cross, ascended
from lintree.tensors.cores import norm
from lintree.tensors.families import RankSpec
from lintree.tensors.indexing import words_of
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor

#: Above this relative error a fit has not found the function yet.
POOR = 0.3
# The interpolation has stalled if its error has not halved within so many sweeps.
_PATIENCE = 5


class _UnavailableError(Exception):
    """An entry is beyond the budget, or its run has failed."""


class Crossing:
    """A cross interpolation that begins with the first evaluations, and is tested on them.

    Its way depends on those and on its generator alone, so a resumed call retraces it at no cost.

    Attributes
    ----------
    tensor : TreeTensor or None
        The best interpolant so far.
    """

    def __init__(
        self,
        evaluations: Evaluations,
        evaluate: Callable[[np.ndarray], None],
        budget: int,
        max_rank: RankSpec | None,
    ) -> None:
        self._evaluations, self._evaluate, self._budget = evaluations, evaluate, budget
        self._max_rank, self._known = max_rank, dict[int, complex]()
        self.tensor: TreeTensor | None = None
        self._seen, self._factor = math.inf, 1.0
        self._errors, self._open = [math.inf] * _PATIENCE, False

    def begin(self, tree: Tree, first: int, pivots: np.ndarray, rng: np.random.Generator) -> None:
        """Interpolate at rank 1; the user's `pivots` are offered to each sweep."""
        shape, tests = self._evaluations.shape, self._evaluations.indices[:first]
        with contextlib.suppress(_UnavailableError):
            if not (values := self._entries(tests)).any():
                return
            seen = [tests, ascended(shape, self._entries, tests[np.abs(values).argmax()])]
            if is_peaked(values):  # random entries all lie in the tails
                tests = np.vstack(seen)
                peak = Peak.of(shape, tests, self._entries(tests))
                seen[0] = np.vstack([seen[0], peak.draw(sum(shape), rng)])
            self._tests, self._pivots, top = seen[0], pivots, seen[1][0]
            self._cross = Cross(tree, shape, self._entries, top, rng)
            self._open = True
            self._test()

    def run(self, until: int, tol: float, hopeful: int = 0) -> None:
        """Sweep until so many entries are evaluated, `tol` is met, or the error stalls.

        A poor interpolant may stall until `hopeful` entries are, since its error falls only once
        the ranks are nearly reached.
        """
        while self._open and len(self._evaluations) < until and self.error > max(tol, EXACT):
            stalled = self._seen > min(self._errors[: 1 - _PATIENCE]) / 2
            if stalled and (self.error < POOR or len(self._evaluations) > hopeful):
                return
            self._errors.append(self._seen)
            self._open = False
            with contextlib.suppress(_UnavailableError):
                self._open = self._cross.sweep(np.vstack([self._pivots, self._worst]))
            self._test()

    def _test(self) -> None:
        """Estimate the error; a whole sweep's change shows how much of it the test has missed."""
        tensor, values = self._cross.network(), self._entries(self._tests)
        tensor = tensor.truncate(max_rank=self._max_rank) if self._max_rank else tensor
        misses = np.abs(tensor.at(self._tests) - values)
        self._worst, seen = self._tests[misses.argmax()], norm(misses) / (norm(values) or 1.0)
        if self._open and self.tensor is not None and seen < self._seen < POOR:
            self._factor = max((tensor - self.tensor).norm() / tensor.norm() / self._seen, 1)
        # More pivots are better unless the test clearly says otherwise.
        if seen < 2 * self._seen:
            self.tensor, self._seen = tensor, seen

    @property
    def error(self) -> float:
        """The relative error of `tensor`."""
        return self._factor * self._seen

    def _entries(self, positions: np.ndarray) -> np.ndarray:
        flat, evaluations = positions.reshape(-1, positions.shape[-1]), self._evaluations
        words = words_of(flat).tolist()
        self._catch_up()
        new = {word: row for row, word in enumerate(words) if word not in self._known}
        if new and len(evaluations) + len(new) > self._budget:
            raise _UnavailableError
        self._evaluate(flat[list(new.values())])
        self._catch_up()
        values = np.array([self._known[word] for word in words])
        if not np.isfinite(values).all():
            raise _UnavailableError
        return values.reshape(positions.shape[:-1])

    def _catch_up(self) -> None:
        evaluations, count = self._evaluations, len(self._known)
        words = words_of(evaluations.indices[count:]).tolist()
        self._known.update(zip(words, evaluations.values[count:].tolist(), strict=True))
