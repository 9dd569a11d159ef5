"""Open the checkpoints of earlier releases.

A finished one gives its result. Any other keeps its history and its best fit, and goes on from
there under today's plan. Version 3 holds a record much like today's. Versions 1 and 2 hold a digest
of the call, and the outcomes of its descents as a list; the stage of each one's last step tells
what it was for.
"""

import statistics
from collections.abc import Iterable
from typing import Any

import numpy as np

from lintree.data.result import Step, restored_history
from lintree.evidence import exactness
from lintree.evidence.kinds import Exact
from lintree.run.checkpoint import FINISHED, Position
from lintree.run.context import Run
from lintree.run.old_calls import OldCall
from lintree.run.plan import PLAN
from lintree.run.record import Fit, Record
from lintree.run.stages.finish import certified
from lintree.run.stages.pruning import best_pruned

_Outcome = tuple[str, Fit]
# Today's stage for those of version 3 that had other names; "select" has taken over all the rest.
_STAGES = {"scatter": "search", "start again": "validate", "persist": "near the limit"}


def migrated(content: dict[str, Any], run: Run, call: OldCall) -> Position | None:
    """Return the position of an old file in today's plan; None if it is another call's."""
    if "record" in content:
        return _from_record(content, run)
    if run.problem.rows.dtype.kind == "c" or not (posed := call.matching(content["identity"], run)):
        return None
    layout, solver, old = posed
    alike = old.units == run.problem.units and solver.dense == run.solver.dense
    alike = alike and all(map(np.array_equal, layout.seen, run.scope.layout.seen))

    def restore(stored: dict[str, Any]) -> Fit:
        fit = Fit.restored(stored, old.tree)
        if alike:
            return fit
        tensor = run.scope.layout.restrict(layout.expand(old.tensor(fit.iterate)))
        return fit._replace(iterate=run.problem.units.iterate(tensor))

    history = restored_history(content["history"])
    outcomes = [(history[o["steps"] - 1].stage, restore(o["fit"])) for o in content["finished"]]
    record, pruned = _result(run, outcomes, bool(old.smoothness.positions))
    stages, under_way = [stage for stage, _ in outcomes], content["under_way"]
    spent = len(history) >= (run.monitor.max_iter or np.inf) and not under_way
    refitted = "refit" in stages or (bool(stages) and not (run.reserve and run.splits.fraction))
    if spent or refitted or record.exact:
        cut_short = _cut_short(run, history) and not record.exact
        # The stages that are left take a step only if the old run was cut before it got there.
        unpruned = content.get("plan", 1) > 1 and not pruned
        stage = "prune" if record.exact or unpruned else "search again"
        record = certified(run, record).but(cut_short=cut_short, misses=np.empty(0))
        return Position(stage, record, len(history), history)
    fits = [fit for _, fit in outcomes] + ([restore(under_way["best"])] if under_way else [])
    best = min(fits, key=lambda fit: (not fit.held_out, fit.error))
    record = Record(best, searches=stages.count("search"), start=best)
    return Position(None, record, len(history), history)


def _from_record(content: dict[str, Any], run: Run) -> Position:
    stored, stage, tree = content["record"], content["stage"], run.problem.tree
    stage = stage if stage in (*PLAN, FINISHED) else _STAGES.get(stage, "select")
    stored["null"] = stored.pop("blind")
    if blend := stored["blend"]:
        mode, blend["over_baseline"] = blend.pop("floor"), blend.pop("over_floor")
        blend["baseline"] = [] if mode is None else [mode]
        blend["prior"] = [["Window", {"window": window}] for window in blend["windows"]]
        if stage in ("search again", FINISHED):
            # By then the blend's evidence had replaced the solver's.
            blend["evidence"] = blend["solver_evidence"] = stored["evidence"]
    record, history = Record.restored(stored, tree), restored_history(content["history"])
    if stage == "select":
        record = record.but(blend=None)
    if stage in ("search", "validate") and not (record.validated or record.exact):
        fits = [each["outcome"] for each in content["finished"].values()]
        fits += [state["best"] for state in content["under_way"].values()]
        best = Fit.restored(min(fits, key=lambda fit: fit["error"]), tree)
        record = record.but(best=record.best or best, start=best)
    return Position(stage, record, len(history), history)


def _cut_short(run: Run, history: list[Step]) -> bool:
    validated = max((step.iteration for step in history if step.stage == "validate"), default=0)
    return validated > 0 and validated + run.reserve >= (run.monitor.max_iter or np.inf)


def _result(run: Run, outcomes: list[_Outcome], smooth: bool) -> tuple[Record, bool]:
    """Return what the finished descents amount to, and whether pruning is among them."""
    stages = [stage for stage, _ in outcomes]
    record, problem = Record(searches=stages.count("search")), run.problem
    if validated := [fit for stage, fit in outcomes if stage == "validate"]:
        record = _chosen(run, record, validated, smooth)
    pruned: list[Fit] = []
    previous = ""
    for stage, fit in outcomes:
        error = record.evidence.error
        if stage == "search":
            ranks = fit.exact_ranks(problem.model, fit.error)
            if fit.error <= 1e-9 and exactness.beyond_chance(problem, fit.iterate, ranks):
                record = record.but(best=fit, evidence=Exact(max(fit.error, np.finfo(float).eps)))
            elif error == np.inf:
                record = record.but(best=fit)
        elif stage == "refit":
            record = record.but(best=fit)
        elif stage == "post" and previous == "refit":
            pruned.append(fit)
        elif stage == "post" and fit.error <= max(error, 1e-11):
            error = max(fit.error, min(error, 1e-11))
            evidence = run.held_out(error) if fit.held_out else Exact(error)
            record = record.but(best=fit, evidence=evidence)
        previous = previous if stage == "post" else stage
    if pruned:
        rungs = dict(enumerate(pruned))
        record = best_pruned(problem, record, lambda rung, *_: rungs.get(rung))
    return record, bool(pruned)


def _chosen(run: Run, record: Record, fits: list[Fit], smooth: bool) -> Record:
    """Read the validated descents: those on one split, then those on further splits, if any."""
    compared = len(fits)
    if run.split.gappy and len(fits) > 2:
        compared = 1 + smooth * _rungs(fit.error for fit in fits)
    best = fits[0]
    for fit in fits[1:compared]:
        best = fit if fit.error < 0.98 * best.error else best
    smoothed, further = smooth and best is not fits[0], fits[compared:]
    if smoothed and further:
        plain, further = further[::2], further[1::2]
        if sum(a.error > b.error for a, b in zip(further, plain, strict=False)) > len(plain) // 5:
            best, further, smoothed = fits[0], plain, False
    errors = sorted(max(fit.error, np.finfo(float).eps) for fit in (best, *further))
    error = statistics.geometric_mean(errors[: len(errors) - len(errors) // 3])
    # Only whether it smoothed still matters, not how much.
    return record.but(best=best, evidence=run.held_out(error), smoothing=float(smoothed))


def _rungs(errors: Iterable[float]) -> int:
    """Count the descents after the first that tried a smoothing: up to four each way."""
    least, *rest = errors
    tried, wins = 0, 0
    for forgiven in 0, 1:
        for rung, error in enumerate(rest[tried : tried + 4] if wins < 2 else ()):
            tried += 1
            if error < 0.98 * least:
                least, wins = error, wins + 1
            elif wins or rung >= forgiven:
                break
    return tried
