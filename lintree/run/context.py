"""What all stages of one run share, and none changes."""

import dataclasses
import functools

import numpy as np

from lintree.evidence.kinds import HeldOut
from lintree.problem.problem import Problem
from lintree.problem.rows import Rows
from lintree.problem.standard import Standard
from lintree.run import policy
from lintree.run.descents import Descents, Start
from lintree.run.monitor import Monitor
from lintree.run.outliers import Outliers
from lintree.run.record import Fit, Record
from lintree.run.scope import Scope
from lintree.selection import splits
from lintree.selection.scores import Score
from lintree.selection.splits import (
    FEW_ROWS,
    WORTHWHILE,
    Split,
    Splits,
)
from lintree.solvers.airls.method import NetworkMethod
from lintree.solvers.airls.settings import AIRLS
from lintree.solvers.method import Method
from lintree.tensors.tree_tensor import TreeTensor

# A start with this relative error tells nothing, and its squares may overflow.
_ABSURD = 1e30
# The held-out rows are few, so this many steps take them in.
_REFIT_STEPS = 5


@dataclasses.dataclass(frozen=True)
class Run:
    """One call of a solver, seen in `standard` units; `splits` has the problem without them.

    `user_start` and `validation` are the user's start and share of held-out rows, if there are any.
    `dropped` holds the rows that are left out.
    """

    solver: Method
    splits: Splits
    scope: Scope
    user_start: TreeTensor | None
    validation: float | None
    monitor: Monitor
    descents: Descents
    dropped: Outliers | None = None
    standard: Standard | None = None

    def under(self, standard: Standard | None) -> "Run":
        """Return the run in other units."""
        return self if standard is self.standard else dataclasses.replace(self, standard=standard)

    def after(self, record: Record) -> "Run":
        """Return the run with a record's solver and units, and splits that allow for its finds."""
        run = self.on_network if record.on_network and self.solver.dense else self
        if record.null == self.splits.null:
            return run.under(record.standard)
        splits = dataclasses.replace(self.splits, null=record.null)
        return dataclasses.replace(run, splits=splits, standard=record.standard)

    @property
    def on_network(self) -> "Run":
        """The run with AIRLS as its solver."""
        solver = NetworkMethod(AIRLS())
        return dataclasses.replace(self, solver=solver, descents=self.descents.by(solver))

    @functools.cached_property
    def problem(self) -> Problem:
        """All the rows."""
        return self.splits.problem.standardised(self.standard)

    @functools.cached_property
    def start(self) -> TreeTensor | None:
        """The user's start in the solver's units, unless it is absurdly large for the rows."""
        if self.user_start is None:
            return None
        with np.errstate(over="ignore", invalid="ignore"):
            start = self.problem.units.iterate(self.user_start)
            return start if self.problem.error(start) < _ABSURD else None

    @property
    def few_rows(self) -> bool:
        """Whether the rows may be barely enough."""
        return self.splits.problem.distinct_rows <= FEW_ROWS

    @property
    def reserve(self) -> int:
        """The steps that are kept back for the refit."""
        allowed = self.monitor.max_iter
        steps = _REFIT_STEPS if allowed is None else min(_REFIT_STEPS, allowed // 5)
        return steps * self.solver.settings.refit

    @property
    def can_descend(self) -> bool:
        """Whether steps are left besides the reserve."""
        return self.monitor.steps_left > self.reserve

    @functools.cached_property
    def split(self) -> Split:
        """The rows on which candidates are fitted and compared."""
        return self.splits.first.standardised(self.standard)

    def held_out(self, error: float, *others: Split) -> HeldOut:
        """Return the evidence of this error on the held-out rows, and those of `others`."""
        return HeldOut(error, splits.error_to_beat(self.split, *others))

    def validated(
        self, name: str, split: Split, start: Start, decline: float = policy.VALIDATED_DECLINE
    ) -> Fit:
        """Descend on a split's training rows, by `decline` unless the user set one."""
        decline = self.solver.settings.decline or decline
        return self.descents.descend(name, *split[:2], start, decline, reserve=self.reserve)

    def explains(self, fit: Fit) -> bool:
        """Tell whether a validated fit is far better than a constant."""
        return fit.error < policy.EXPLAINS * splits.error_to_beat(self.split)

    def better(self, record: Record, fit: Fit) -> Record:
        """Make a validated candidate the best if it clearly beats that."""
        if fit.error < WORTHWHILE * record.evidence.error:
            return record.but(best=fit, evidence=self.held_out(fit.error))
        return record

    def predicted(self, fit: Fit, rows: Rows) -> np.ndarray:
        """Return a fit's values on some rows, with the standard units undone."""
        return self.problem.predicted(fit.iterate, rows)

    @functools.cached_property
    def score(self) -> Score:
        """That of the first split's held-out rows."""
        training, held = (part.rows.local for part in self.splits.first[:2])
        return Score.of([held], training, self.scope.variables, not self.scope.own_units)
