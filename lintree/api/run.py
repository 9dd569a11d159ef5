"""One run: race, screen for outliers, begin again without them, and judge what has come of it."""

import contextlib
import dataclasses
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lintree.api import notes
from lintree.api.job import Job, Posed
from lintree.api.messages import message_on
from lintree.api.resuming import checkpoint_of
from lintree.api.salvage import salvaged
from lintree.base.messages import joined
from lintree.base.warning import warn
from lintree.compiled.threads import borrowed_cores
from lintree.control.control import Control
from lintree.control.history import Status, Step
from lintree.data.limits import bounds_of
from lintree.data.result import Result
from lintree.evidence.assess import Question, assess
from lintree.evidence.gathering import solution_of
from lintree.evidence.screening import screen
from lintree.evidence.solution import Solution
from lintree.problem.rows import NO_ROWS
from lintree.selection import plan
from lintree.selection.race import Race
from lintree.tensors.tree_tensor import TreeTensor

# Large outliers hide smaller ones, so the rows are screened up to so many times.
_SCREENINGS = 3


class Findings(NamedTuple):
    """All that a finished run is judged by."""

    job: Job
    posed: Posed
    solution: Solution
    history: list[Step]
    ending: Status | None


class Report(NamedTuple):
    """A `result`, the `warnings` that go with it, and what it was made from."""

    result: Result
    warnings: list[str]
    findings: Findings
    question: Question

    def published(self) -> Result:
        """Warn, and return the result."""
        for warning in self.warnings:
            warn(warning)
        return self.result

    def asked(self, **changes: Any) -> "Report":
        """Return the report with some fields of the question replaced."""
        with borrowed_cores():
            return _report(self.findings, self.question._replace(**changes))


def run(job: Job, family: Any) -> Report:
    """Solve a job on a family."""
    options, whole = job.options, job.posed(family)
    checkpoint, refits = (
        checkpoint_of(job, family, whole),
        options.chooses and whole.splits.fraction > 0,
    )
    control = Control(options.budget, refits, options.callback, options.progress, checkpoint)
    bounds = bounds_of(options.limits, len(job.layout.shape))
    question = Question(bounds, options.undetermined == "nan")
    with contextlib.closing(control), borrowed_cores():
        if checkpoint.solution is None:
            posed, solution = _solved(job, whole, control)
        else:
            solution = Solution.restored(checkpoint.solution, whole.splits.problem.tree)
            posed = job.without(checkpoint.outliers, whole)
            posed = posed._replace(splits=dataclasses.replace(posed.splits, null=solution.null))
        findings = partial(Findings, job, posed, solution, control.history)
        return control.completed(
            lambda: _report(findings(control.ending(solution.exact)), question, control.failure)
        )


def _solved(job: Job, whole: Posed, control: Control) -> tuple[Posed, Solution]:
    races = list[tuple[Posed, Race]]()
    with control.interruptible():
        _race(job, whole, control, races)
    if not (fitted := [(posed, race) for posed, race in races if race.fits]):
        raise control.failure or KeyboardInterrupt  # before the first iterate
    posed, race = fitted[-1]
    solution = control.completed(partial(solution_of, race))
    ended = {
        "solution": solution.stored(),
        "outliers": posed.outliers.places,
        "spent": control.spent,
    }
    control.stage("save", partial(control.checkpoint.end, control.history, **ended))
    return posed._replace(splits=race.splits), solution


def _race(job: Job, whole: Posed, control: Control, races: list[tuple[Posed, Race]]) -> None:
    """Add to the `races` until one ends; each screening that finds outliers begins another."""
    outliers, screenings = control.checkpoint.outliers, _SCREENINGS if job.screens else 0
    while True:
        splits, scope, left_out = posed = job.without(outliers, whole)
        if start := control.checkpoint.start:
            tensor = splits.layout.restrict(TreeTensor(splits.problem.tree, start["cores"]))
            scope = dataclasses.replace(scope, start=tensor, gamma=start["gamma"])
        races.append((posed, race := Race(splits, scope, control)))
        plan.first_fit(race)
        # The steps that are left must be enough to begin again.
        if not (screenings and control.affords(2 * len(control.history) + control.reserve + 1)):
            break
        found, masks = NO_ROWS, False
        with control.interruptible():
            found, masks = screen(race, left_out)
        if not 0 < len(found) < splits.problem.rows.count:
            break
        outliers = np.union1d(outliers, np.delete(np.arange(job.rows.count), outliers)[found])
        screenings = screenings - 1 if masks else 0
    plan.finish(race)


def _report(findings: Findings, question: Question, failure: Exception | None = None) -> Report:
    """Have the findings assessed, and put that into a result and its words."""
    job, (splits, _, outliers), solution, history, ending = findings
    if failure is not None:
        result = salvaged(failure, job, splits.problem, solution, history, outliers.numbers)
        return Report(result, [result.message], findings, question)
    assessment, problem = assess(solution, splits, outliers, question, ending), splits.problem
    message = message_on(assessment, solution, job)
    said = [
        *filter(None, [assessment.flaw]),
        *notes.on_outliers(outliers, job.naming),
        *notes.on_coverage(assessment.coverage, job.naming),
        *notes.on_arbitrary_order(job.layout, job.naming),
    ]
    errors = solution.variable_errors if problem.rows.sampled else None
    if errors is not None:
        errors = splits.layout.of_variables(splits.variables, errors * problem.units.scale, np.nan)
    result = Result(
        tensor=assessment.tensor,
        success=assessment.success,
        status=assessment.status,
        message=joined(" ", [message, *said]),
        error_estimate=assessment.error,
        tensor_error=assessment.tensor_error,
        ranks=dict(zip(problem.model.family, solution.ranks, strict=True)),
        history=tuple(history),
        method=solution.method,
        names=job.naming.names,
        labels=job.naming.labels,
        choices=assessment.choices,
        variable_errors=errors,
        outliers=np.sort(outliers.numbers),
        _bands=assessment.bands,
        _blank=assessment.blank,
    )
    if not assessment.success or assessment.status is Status.INTERRUPTED:
        said = [result.message]
    elif assessment.doubt:
        said.append(assessment.doubt.note)
    return Report(result, said, findings, question)
