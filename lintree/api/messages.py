"""Put an assessment into words. Each sentence claims only what its evidence shows."""

import math

from lintree.api.job import Job
from lintree.base.messages import either, joined, option, replaced
from lintree.control.history import Status
from lintree.evidence.assess import Assessment
from lintree.evidence.solution import Solution
from lintree.evidence.verdict import Basis

_GO_ON = (
    " ended the run; raise it, or pass "
    + either("this result", "this run's " + option("model"))
    + " as "
    + option("start")
    + "."
)
_CUT_SHORT = {
    Status.MAX_ITER: option("max_iter") + _GO_ON,
    Status.MAX_TIME: option("max_time") + _GO_ON,
    Status.STOPPED: "The callback ended the run.",
    Status.INTERRUPTED: "The run was interrupted; this is its best iterate so far.",
}
_FINDINGS = {
    Basis.EXACT: "Measurements of this kind are reproduced exactly, to about {}.",
    Basis.INTERPOLATED: "The observed slices are reproduced exactly, and the others are "
    "interpolated. On observed slices, that has a relative error of {}.",
    Basis.PARTLY_EXACT: "What the measurements determine is exact, to about {}.",
    Basis.TESTED: "Uniformly random entries are predicted with a relative error of {}.",
    Basis.UNDETERMINED: (
        "The measurements are fitted, but do not determine most of what was sought."
    ),
    Basis.NOTHING: "The fit is unverified: no independent measurements were held out, and it is "
    "not exact with fewer parameters than measurements. Add measurements"
    + either(", or set validation to a fraction")
    + ".",
}
# By whether the rows are samples, and whether the baseline uses an order.
_BASELINES = {
    (True, True): "fill, interpolation along {}",
    (True, False): "fill, row and column effects",
    (False, True): "fit, smooth along {}",
    (False, False): "fit, that of least norm",
}
# Errors that differ by less than this factor are not worth a word.
_NOTABLE = 1.1


def message_on(assessment: Assessment, solution: Solution, job: Job) -> str:
    """Return what happened."""
    verdict, parts = assessment.verdict, list[str]()
    if assessment.doubt:
        parts += assessment.doubt.note, assessment.doubt.scope
    if cut_short := _CUT_SHORT.get(assessment.status):
        parts.append(cut_short)
    if cut_short and not verdict.success:
        parts.append("So far, nothing shows it to be better than a constant.")
    elif verdict.basis is not Basis.HELD_OUT:
        finding = _FINDINGS[verdict.basis]
        parts.append(replaced(finding, "{}", f"{verdict.error:.2g}"))
    elif verdict.success:
        parts += [] if job.entries_given else [_on_the_tensor(assessment.tensor_error)]
        parts += (
            _on_held_out(solution.verdict.error, verdict.error),
            _beside_the_baseline(solution, job),
        )
    else:
        parts.append(_on_a_failure(verdict.error, bool(job.options.prior)))
    return joined(" ", parts)


def _on_the_tensor(error: float) -> str:
    if math.isinf(error):
        return "Nothing tells how far off the whole tensor is."
    return f"Expect a relative error of {error:.2g} in the tensor."


def _on_held_out(measured: float, expected: float) -> str:
    more = f"; expect {expected:.2g} of new ones" if expected > _NOTABLE * measured else ""
    return f"Held-out measurements are predicted with a relative error of {measured:.2g}{more}."


def _on_a_failure(error: float, own_prior: bool) -> str:
    sought, remedy = (
        ("fit", "prior") if own_prior else ("low-rank tensor", "family or order of the modes")
    )
    return (
        f"No {sought} was found: new measurements would have a relative error of {error:.2g}, not "
        f"clearly better than a constant's. Add measurements, or try another {remedy}."
    )


def _beside_the_baseline(solution: Solution, job: Job) -> str:
    if math.isnan(ratio := solution.over_baseline):
        return "Unless that is their noise, more measurements or another family may lower it."
    modes = " and ".join(map(job.naming.mode, solution.baseline))
    baseline = _BASELINES[job.rows.sampled, bool(modes)].format(modes)
    message = f"That is {ratio:.2g} times the error of the best simple {baseline}."
    if ratio > _NOTABLE and not job.options.free_ranks:
        message += (
            " Leave out " + either("rank and ") + option("max_rank") + " to do at least as well."
        )
    return message
