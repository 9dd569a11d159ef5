"""Read the checkpoints of versions 1 and 2, which hold the outcomes of their descents as a list.

The stage of each one's last step tells what it was for. The rules here are those of the releases
that wrote such files, and never change.
"""

import math
import statistics
from typing import Any

from lintree.problem.exactness import EXACT
from lintree.problem.problem import TOLERANCE, Problem

_Stored = dict[str, Any]
# A smoothing won if its error was below this share of the best so far.
_BETTER = 0.98
# A pruned fit stood if its guess was below the held-out error by this factor.
_MARGIN = 3


def as_version_4(content: _Stored, problem: Problem, needs_no_refit: bool) -> _Stored:
    """Return the content with the record that its descents amount to."""
    steps, under_way = content["history"]["steps"], content["under_way"]
    fits = [
        each["fit"] | {"stage": steps[each["steps"] - 1]["stage"]} for each in content["finished"]
    ]
    best, error = _result(fits, problem)
    refitted = any(fit["stage"] == "refit" for fit in fits)
    ended = error <= EXACT or refitted or (needs_no_refit and not under_way)
    kind = "exact" if error <= EXACT else "held out" if error < math.inf else "none"
    figures = {"error": error, "to_beat": problem.rows.sample.y.std()}
    record = dict.fromkeys(["standard", "blend", "misses", "outliers", "smoothing", "cut_short"])
    evidence = {"kind": kind if ended else "none", "figures": figures}
    return {
        "record": record | {"best": best, "evidence": evidence, "null": []},
        "stage": "finished" if ended and best else "validate",
        "finished": {},
        "under_way": {"": under_way} if under_way else {},
    }


def _result(fits: list[_Stored], problem: Problem) -> tuple[_Stored | None, float]:
    """Return the fit that stood in the end, and its error."""
    validated = [fit for fit in fits if fit["stage"] == "validate"]
    best = min(validated or fits, key=lambda fit: fit["error"], default=None)
    errors = [fit["error"] for fit in validated] or [math.inf]
    error = _held_out_error(errors, bool(problem.smoothness.positions))
    guess_to_beat = 0.0
    for fit in fits:
        spare = _spare_share(fit, problem)
        if fit["stage"] == "refit":
            best, guess_to_beat = fit, error / _MARGIN
        elif fit["stage"] != "post":
            if fit["error"] <= EXACT and spare > 0:
                best, error = fit, fit["error"]
        elif guess_to_beat:  # a rung of pruning
            if fit["residual"] < guess_to_beat * spare:
                best, guess_to_beat = fit, fit["residual"] / spare
        elif fit["error"] <= max(error, TOLERANCE):
            best, error = fit, max(fit["error"], min(error, TOLERANCE))
    return best, error


def _spare_share(fit: _Stored, problem: Problem) -> float:
    """Return the share of the rows that a fit's parameters leave over."""
    spectra = zip(fit["spectra"], fit["ranks"], strict=True)
    ranks = [max(1, sum(value > EXACT for value in values[:rank])) for values, rank in spectra]
    return 1 - problem.model.dimension(ranks) / problem.rows.count


def _held_out_error(errors: list[float], smooth: bool) -> float:
    """Pool the errors of the validated descents: those on one split, then on further ones."""
    compared = 1 + smooth * _rungs(*errors) if errors[2:] else len(errors)
    least, further = min(errors[:compared]), errors[compared:]
    if least >= _BETTER * errors[0]:
        least = errors[0]
    elif smooth:
        # Each further split was fitted plainly, and then with the smoothing that had won.
        further = min(further[1::2], further[::2], key=sum)
    pooled = sorted([least, *further])
    return statistics.geometric_mean(pooled[: len(pooled) - len(pooled) // 3]) if further else least


def _rungs(least: float, *rest: float) -> int:
    """Count the descents after the first that tried a smoothing: up to four each way."""
    tried, wins = 0, 0
    for forgiven in 0, 1:
        for rung, error in enumerate(rest[tried:][:4] if wins <= 1 else ()):
            tried += 1
            if error < _BETTER * least:
                least, wins = error, wins + 1
            elif wins or rung >= forgiven:
                break
    return tried
