"""Recognise the call that wrote a checkpoint of version 1 or 2, which holds only a digest of it."""

import contextlib
import hashlib
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lintree.base import checks, memory
from lintree.compiled.hashes import scramble
from lintree.operators.measurements.base import Measurement, Weighted
from lintree.operators.measurements.sampling import lazy_indices
from lintree.operators.measurements.unstructured import Unstructured
from lintree.problem.layout import Layout
from lintree.problem.model import Model
from lintree.problem.problem import Problem
from lintree.problem.rows import Rows
from lintree.problem.smoothness import Smoothness
from lintree.problem.units import Units
from lintree.solvers.choice import chosen
from lintree.solvers.method import Method
from lintree.tensors.formats import random_probe
from lintree.tensors.tree_tensor import TreeTensor

# Of so many rows nearest to a boundary, up to so many may have been rounded to its other side.
_DOUBTFUL, _ROUNDED_OTHERWISE = 24, 4
_SHARED = "decline gamma bounds momentum p post_iteration refit"
_SETTINGS = {
    True: f"{_SHARED} sides update strength subspaces cg_steps",
    False: f"{_SHARED} strength spare_ranks rank_threshold redraw path_length lagged start "
    "decline_per cg_steps",
}


class OldCall(NamedTuple):
    """A call as the user wrote it; `facts` holds its share of held-out rows, max_iter and seed."""

    operator: Measurement
    y: Any
    start: TreeTensor | None
    family: Any
    method: Any
    ranks: tuple[Any, Any]
    smooth: tuple[int, ...]
    facts: tuple[Any, ...]

    def matching(
        self, identity: str, problem: Problem, layout: Layout
    ) -> tuple[Problem, Layout] | None:
        """Return today's `problem` as those versions posed it, if the digest is this call's."""
        if problem.rows.dtype.kind == "c":
            return None
        names = ("irls", "airls") if self.method == "auto" else (self.method,)
        for (rows, units, old), name in itertools.product(self._forms(problem, layout), names):
            with contextlib.suppress(ValueError, MemoryError):
                model = Model.of("ht" if self.family is None else self.family, units.shape)
                posed = Problem(rows, model, units, Smoothness.along(self.smooth, old))
                method, posed = chosen(posed, name, self.family is not None, *self.ranks)
                start = self.start and f"{units.iterate(old.restrict(self.start)).norm():.9e}"
                if identity in _digests(method, posed, (old.shape, start, *self.facts)):
                    return posed, old
        return None

    def _forms(self, problem: Problem, layout: Layout) -> Iterator[tuple[Rows, Units, Layout]]:
        """Yield the rows with their wrappers on; a scalar multiple had lost its structure."""
        operator, shape = self.operator, self.operator.tensor_shape
        if lazy_indices(operator) is not None:
            yield problem.rows, problem.units, layout
            return
        scaled = isinstance(operator, Weighted) and memory.fits(4 * operator.shape[1])
        for form in (operator, Unstructured(operator, shape))[: 1 + scaled]:
            rows = Rows(form, checks.checked_values(self.y, operator.shape[0]))
            layout = Layout.of(rows, [np.arange(size) for size in shape], self.smooth)
            units = Units.of(rows := layout.compact(rows))
            yield units.converted(rows), units, layout


def _digests(method: Method, problem: Problem, facts: tuple[Any, ...]) -> Iterator[str]:
    fields = "shape", "listed", "family", "tree", "caps", "fixed"
    model = ", ".join(f"{name}={getattr(problem.model, name)!r}" for name in fields)
    values = ((name, getattr(method.settings, name)) for name in _SETTINGS[method.dense].split())
    settings = {name: callable(value) or value for name, value in values}
    rest = f"Model({model}), {sorted(problem.smoothness.positions)}, {(settings, *facts)}"
    for total in _sums(problem.rows):
        text = f"({(total % 2**64, f'{problem.units.scale:.9e}')}, {rest})"
        yield hashlib.sha256(text.encode()).hexdigest()


def _sums(rows: Rows) -> Iterator[int]:
    """Yield the sum of the rows' hashes, then those that another processor may have found.

    A row's hash rounds its value on a probe, and the last bits of that vary among processors.
    """

    def hashes(block: Rows) -> tuple[int, list[tuple[int, int]]]:
        operator, rng = block.operator, np.random.default_rng(0)
        values = operator.measure(random_probe(operator.tensor_shape, operator.tree, rng))
        bits, y = values.view(np.uint64), block.y.astype(np.float32).view(np.uint32)
        words, below, above = (
            scramble(scramble((bits + np.uint64(shift)) >> np.uint64(10)) + y)
            for shift in (2**9, 0, 2**10)
        )
        margins, changes = (
            np.abs(bits % 2**10 - 511.5),
            np.where(words == below, above, below) - words,
        )
        nearest = np.argsort(margins)[:_DOUBTFUL]
        return int(words.sum()), [(margins[k], int(changes[k])) for k in nearest]

    sums, doubts = zip(*rows.parts(hashes), strict=True)
    changes = [change for _, change in sorted(itertools.chain(*doubts))[:_DOUBTFUL]]
    for count in range(_ROUNDED_OTHERWISE + 1):
        yield from (sum(sums) + sum(some) for some in itertools.combinations(changes, count))
