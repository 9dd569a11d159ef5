"""One call of `recover` or `complete`: check the options, prepare the rows, run, report."""

import dataclasses
import warnings
from typing import Any

import numpy as np

from lintree import checks, memory, tree_search
from lintree.inputs.coverage import Coverage
from lintree.inputs.naming import Naming
from lintree.inputs.warm_start import checked_start
from lintree.job import Job
from lintree.operators.measurements.base import Measurement
from lintree.problem import loss
from lintree.problem.shards import shard
from lintree.result import RecoveryWarning, Result, Status
from lintree.run.options import Options
from lintree.tensors.tree import Tree

# The steps that each candidate of a search for the tree gets.
_TRIAL_STEPS = 25


def call(options: Options, operator: Measurement, y: Any, naming: Naming) -> Result:
    """Recover, and warn of whatever went wrong."""
    shape = operator.tensor_shape
    smooth = checks.checked_modes("smooth", naming.modes("smooth", options.smooth), len(shape))
    start = checked_start(options.start, shape, naming)
    options.check(smooth)
    seed = int(checks.checked_generator(options.seed).integers(2**63))
    with memory.explained("this recovery", "set max_rank, or spread the rows with client"):
        if options.client is None:
            rows = loss.rows_of(operator, checks.checked_values(y, operator.shape[0]))
        else:
            rows = shard(options.client, operator, y)
        rows = loss.normalised(rows)
        coverage = Coverage.of(rows, smooth)
        rows = coverage.compact(rows)
        notes = coverage.warnings(rows, naming)
        job = Job(options, (operator, y), rows, coverage, start, seed)
        family = _family(job, operator.tree)
        result = family if isinstance(family, Result) else job.solve(family)
    failed = result.status in (Status.FAILED, Status.INTERRUPTED)
    for note in [result.message] * failed + notes:
        warnings.warn(note, RecoveryWarning, stacklevel=3)
    message = " ".join([result.message, *notes])
    return dataclasses.replace(result, message=message, **naming._asdict())


def _family(job: Job, bound_to: Tree | None) -> Any:
    """Return the family, None for the default, or the result of an interrupted search."""
    options = job.options
    if options.family is None:
        return job.start.tree if job.start else bound_to
    if not options.searches:
        return options.family
    first = bound_to or Tree("ht", len(job.coverage.shape))
    if bound_to or first.ndim <= 3:
        return first
    short = Options(
        method="airls" if options.method == "auto" else options.method,
        rank=options.rank,
        max_rank=options.max_rank,
        validation=options.validation,
        max_iter=_TRIAL_STEPS,
        progress=options.progress,
    )
    coverage = dataclasses.replace(job.coverage, smooth=())
    trial = dataclasses.replace(job, options=short, coverage=coverage)
    return tree_search.search(trial.solve, first, np.random.default_rng(job.seed))
