"""What all stages of one run share, and none changes."""

import dataclasses
import functools

from lintree.problem.problem import Problem
from lintree.problem.standard import Standard
from lintree.run import policy, splits
from lintree.run.descents import Descents, Start
from lintree.run.evidence import HeldOut
from lintree.run.monitor import Monitor
from lintree.run.outliers import Outliers
from lintree.run.record import Candidate, Record
from lintree.run.scope import Scope
from lintree.run.splits import Split, Splits
from lintree.solvers.solver import Solver
from lintree.tensors.tree_tensor import TreeTensor


@dataclasses.dataclass(frozen=True)
class Run:
    """One call of a solver, seen in `standard` units; `splits` has the problem without them.

    `user_start` and `validation` are the user's start and share of held-out rows, if there are any.
    `dropped` holds the rows that are left out.
    """

    solver: Solver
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
        """Return the run in a record's units, and with splits that allow for what it found."""
        if record.blind == self.splits.blind:
            return self.under(record.standard)
        splits = dataclasses.replace(self.splits, blind=record.blind)
        return dataclasses.replace(self, splits=splits, standard=record.standard)

    @functools.cached_property
    def problem(self) -> Problem:
        """All the rows."""
        return self.splits.problem.standardised(self.standard)

    @functools.cached_property
    def start(self) -> TreeTensor | None:
        """The user's start in the solver's units."""
        return self.user_start and self.problem.units.iterate(self.user_start)

    @property
    def few_rows(self) -> bool:
        """Whether the rows may be barely enough."""
        return self.splits.problem.distinct_rows <= policy.FEW_ROWS

    @property
    def reserve(self) -> int:
        """The steps that are kept back for the refit."""
        allowed = self.monitor.max_iter
        steps = policy.REFIT_STEPS if allowed is None else min(policy.REFIT_STEPS, allowed // 5)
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

    def validated(self, name: str, split: Split, start: Start, decline: float) -> Candidate:
        """Descend on a split's training rows, by `decline` unless the user set one."""
        decline = self.solver.settings.decline or decline
        return self.descents.descend(name, *split[:2], start, decline, reserve=self.reserve)

    def better(self, record: Record, found: Candidate) -> Record:
        """Make a validated candidate the best if it clearly beats that."""
        if found.error < policy.WORTHWHILE * record.evidence.error:
            return record.but(best=found, evidence=self.held_out(found.error))
        return record

    def compete(self, record: Record, name: str, split: Split, start: Start) -> Record:
        """Descend, and keep the `better` fit."""
        if record.exact or not self.can_descend:
            return record
        record = self.better(record, self.validated(name, split, start, policy.VALIDATED_DECLINE))
        return record.but(cut_short=not (self.can_descend or record.exact))
