"""Put the outcome of a run into words."""

import math
from collections.abc import Callable

from lintree.base.messages import either, option
from lintree.data.result import Status
from lintree.evidence.kinds import Exact, HeldOut, Interpolated, Partial
from lintree.run.monitor import Monitor
from lintree.run.record import Record

_CUT_SHORT = {
    Status.MAX_ITER: option("max_iter")
    + " ended the run; raise it, or pass "
    + either("this result", "this run's " + option("model"))
    + " as "
    + option("start")
    + ".",
    Status.STOPPED: "The callback ended the run.",
    Status.INTERRUPTED: "The run was interrupted; this is its best iterate so far.",
}


def verdict(
    record: Record,
    monitor: Monitor,
    name: Callable[[int], str],
    sampled: bool,
    tensor_error: float | None,
) -> tuple[Status, str]:
    """Return the status and the message of a finished run, which leads with any `tensor_error`."""
    evidence, error = record.evidence, record.evidence.error
    if isinstance(evidence, Exact):
        status = Status.EXACT
        message = f"Measurements of this kind are reproduced exactly, to about {error:.1g}."
    elif isinstance(evidence, Interpolated):
        status = Status.APPROXIMATE if evidence.success else Status.UNVERIFIED
        message = (
            "The observed slices are reproduced exactly, and the others are interpolated. On "
            f"observed slices, that has a relative error of {error:.2g}."
        )
    elif isinstance(evidence, Partial):
        status = Status.APPROXIMATE if evidence.success else Status.UNVERIFIED
        message = "The measurements are fitted, but do not determine most of what was sought."
        if evidence.success:
            message = f"What the measurements determine is exact, to about {error:.1g}."
    elif evidence.success:
        status = Status.APPROXIMATE
        message = (
            _on_the_tensor(tensor_error)
            + (f"Held-out measurements are predicted with a relative error of {error:.2g}. ")
            + _beside_the_baseline(record, name, sampled)
        )
    elif isinstance(evidence, HeldOut):
        status = Status.FAILED
        sought, remedy = ("low-rank tensor", "family or order of the modes")
        if record.best is None:
            sought, remedy = "fit", "prior"
        message = (
            f"No {sought} was found: held-out measurements have a relative error of {error:.2g}, "
            f"not clearly better than a constant's. Add measurements, or try another {remedy}."
        )
    else:
        status = Status.UNVERIFIED
        message = (
            "Nothing vouches for this fit: no independent rows were held out, and it is not exact "
            "with fewer parameters than rows. Add measurements"
            + either(", or set validation to a fraction")
            + "."
        )
    spent = record.cut_short or (monitor.steps_left <= 0 and not record.exact)
    if (halt := monitor.halt or (Status.MAX_ITER if spent else None)) is None:
        return status, message
    so_far = (
        message if evidence.success else "So far, nothing shows it to be better than a constant."
    )
    return halt, _CUT_SHORT[halt] + " " + so_far


def _on_the_tensor(error: float | None) -> str:
    if error is None:
        return ""
    if math.isinf(error):
        return "The measurements cannot tell how far off the whole tensor is. "
    return f"Expect a relative error of {error:.2g} in the tensor. "


def _beside_the_baseline(record: Record, name: Callable[[int], str], sampled: bool) -> str:
    if (blend := record.blend) is None:
        return "Unless that is their noise, more measurements or another family may lower it."
    modes = " and ".join(map(name, blend.baseline))
    baseline = "fill, " + (f"interpolation along {modes}" if modes else "row and column effects")
    if not sampled:
        baseline = "fit, " + (f"smooth along {modes}" if modes else "that of least norm")
    message = f"That is {blend.over_baseline:.2g} times the error of the best simple {baseline}."
    worse = blend.share == 1 and blend.over_baseline > 1.1
    remedy = " Leave out " + either("rank and ") + option("max_rank") + " to do at least as well."
    return message + remedy * worse
