"""Descents on all rows, in the hope of an exact fit, which is its own evidence."""

import dataclasses
import math

from lintree.run import policy
from lintree.run.context import Run
from lintree.run.ranks import judged
from lintree.run.record import Record
from lintree.samples.searches import ample, as_a_product, probed, scaled

# Gamma falls by about this factor before a search is decided.
_SEARCH_SPAN = 1e6
# Further searches may together be predicted to take this long on the reference machine.
_SEARCH_SECONDS = 12.0


def search(run: Run, record: Record) -> Record:
    """Search once, if no rows are to be held out or none may be spared; then see to the gaps."""
    if not run.scope.seeks_ranks:
        return record
    if (product := as_a_product(run, record)) is not None:
        return product
    run = run.after(record := scaled(run, record))
    return probed(run, _search(run, record, 0) if _searches_first(run) else record)


def search_again(run: Run, record: Record) -> Record:
    """Search ever more slowly, while the result is in doubt and that is affordable."""
    # Where order wins, the tensor is not of exactly low rank.
    ordered = record.blend and record.blend.smooth and not record.share and record.reported.success
    if run.validation or run.scope.noise or ordered or ample(run) or not run.scope.seeks_ranks:
        return record
    seconds, declines, rows = 0.0, _declines(run), run.problem.rows
    for retry in range(min(record.searches, 1), len(declines)):
        steps = math.log(_SEARCH_SPAN) / math.log(declines[retry] + 1e-9)
        seconds += steps * run.solver.seconds(run.problem) * (3 if rows.dtype.kind == "c" else 1)
        rough = run.few_rows and record.reported.error > policy.WELL_DETERMINED
        if (rough or not record.reported.success) and seconds <= _SEARCH_SECONDS:
            record = _search(run, record, retry)
    return record


def _declines(run: Run) -> tuple[float, ...]:
    decline = run.solver.settings.decline
    return policy.SEARCH_DECLINES if decline is None else (decline,)


def _searches_first(run: Run) -> bool:
    if run.splits.fraction == 0:
        return True
    if run.validation is not None or (run.monitor.max_iter or math.inf) < policy.STEPS_FOR_A_SEARCH:
        return False
    return run.few_rows or run.solver.relaxes(run.problem)


def _search(run: Run, record: Record, retry: int) -> Record:
    if retry < record.searches or run.monitor.steps_left <= 0 or record.cut_short:
        return record
    problem, name = dataclasses.replace(run.problem, noiseless=True), f"search {retry}"
    start = None if retry else record.start or run.start
    latest = run.descents.descend(name, problem, None, start, _declines(run)[retry], retry=retry)
    return judged(run, record.but(searches=retry + 1), latest, f"post {retry}")
