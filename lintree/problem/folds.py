"""The rows that a candidate fits, and those that test it."""

import dataclasses
import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from lintree.operators.measurements.sampling import Mask, seen_entries
from lintree.problem.lattice import Lattice
from lintree.problem.problem import Problem
from lintree.problem.rows import Rows
from lintree.problem.score import Score
from lintree.problem.standard import Standard, Standardise

# With less than this share observed, an array is thin.
_THIN = 0.3

_T = TypeVar("_T")


@dataclasses.dataclass(frozen=True, eq=False)
class Fold:
    """A `problem` to fit, and the rows that were `held_out` from it, if any.

    Attributes
    ----------
    lattice
        The slices that these rows refer to.
    guess, variables
        Samples of the tensor, or of a guess at it, which give a candidate its standard units; and
        the mode whose slices may have units of their own.
    shared_units
        Whether the misses of all variables count alike in the score.
    seed
        That of the random choices in a descent.
    gappy
        Whether the held-out rows lie in a few large gaps, and so err together.
    """

    problem: Problem
    held_out: Rows | None
    lattice: Lattice
    guess: Rows
    variables: int | None
    shared_units: bool
    seed: int
    gappy: bool = False
    memory: dict[Hashable, Any] = dataclasses.field(default_factory=dict)

    @property
    def rows(self) -> Rows:
        """Those to fit."""
        return self.problem.rows

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the lattice."""
        return self.lattice.shape

    @property
    def mode(self) -> int:
        """That of the variables; without any, all slices of the first mode count as one."""
        return self.variables or 0

    @property
    def thin(self) -> bool:
        """Whether the rows are samples, and most entries are gaps."""
        return self.rows.sampled and self.rows.count / self.rows.operator.shape[1] < _THIN

    @property
    def entries(self) -> Mask:
        """All of them."""
        return self.lattice.entries

    @functools.cached_property
    def gaps(self) -> Mask:
        """The entries that no sample has seen."""
        return Mask(~seen_entries(self.rows.operator))

    def remembered(self, key: Hashable, compute: Callable[[], _T]) -> _T:
        """Return what several candidates need of this fold, and compute it only once."""
        if key not in self.memory:
            self.memory[key] = compute()
        return self.memory[key]

    def standard(self, units: Standardise) -> Standard:
        """Return the standard units of a candidate."""
        return self.remembered(
            units, lambda: Standard.of(self.guess.local, self.variables, units, self.rows.sampled)
        )

    def with_rows(self, rows: Rows, held_out: Rows | None) -> "Fold":
        """Return the fold of other rows of the solver's slices, with the same standard units."""
        problem = self.problem.with_rows(self.lattice.placed(rows))
        held_out = held_out and self.lattice.placed(held_out)
        return dataclasses.replace(self, problem=problem, held_out=held_out, memory={})

    def on(self, lattice: Lattice) -> "Fold":
        """Return the fold with its samples moved to a lattice."""
        fold = dataclasses.replace(self, lattice=lattice).with_rows(self.rows, self.held_out)
        return dataclasses.replace(fold, guess=fold.rows)


class Folds(tuple[Fold, ...]):
    """Folds that are fitted in step, and judged together."""

    @functools.cached_property
    def held_out(self) -> list[Rows]:
        """The held-out rows of each; none for a fit of all rows."""
        return [fold.held_out for fold in self if fold.held_out is not None]

    @functools.cached_property
    def score(self) -> Score:
        """That of the held-out rows."""
        first = self[0]
        variables = first.variables if first.rows.sampled else None
        return Score.of(self.held_out, first.rows.local, variables, first.shared_units)
