"""The result of a run whose operator has failed, made without calling that again."""

import dataclasses

import numpy as np

from lintree.api.job import Job
from lintree.control.history import Status, Step
from lintree.data.limits import bounds_of
from lintree.data.result import Result
from lintree.evidence.bands import Bands, Deferred
from lintree.evidence.network_sizes import NetworkSizes
from lintree.evidence.solution import Solution
from lintree.evidence.undetermined import Undetermined
from lintree.problem.problem import Problem
from lintree.tensors.formats import decomposed


def salvaged(
    failure: Exception,
    job: Job,
    problem: Problem,
    solution: Solution,
    history: list[Step],
    outliers: np.ndarray,
) -> Result:
    """Return the best fit so far. It cannot be verified, so it is no success."""
    low, high = bounds_of(job.options.confining_limits, len(job.layout.shape))
    if isinstance(tensor := solution.tensor, np.ndarray):
        entries = tensor.copy()
        np.clip(entries.real, low, high, out=entries.real)
        tensor = decomposed(entries, problem.tree, solution.choices.units)
    sizes = NetworkSizes.even(1.0, tensor.shape, entrywise=False)
    return Result(
        tensor=tensor,
        success=False,
        status=Status.INTERRUPTED,
        message=f"The operator failed after {len(history)} steps, with {failure!r}. This is the "
        "best fit so far, and it could not be verified.",
        error_estimate=float(solution.verdict.error),
        tensor_error=np.inf,
        ranks=dict(zip(problem.model.family, solution.ranks, strict=True)),
        history=tuple(history),
        method=solution.method,
        names=job.naming.names,
        labels=job.naming.labels,
        choices=dataclasses.replace(solution.choices, limits=(low, high)),
        outliers=np.sort(outliers),
        _bands=Deferred(Bands(sizes, np.empty(0), Undetermined([]))),
    )
