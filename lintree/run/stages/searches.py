"""Descents on all rows, in the hope of an exact fit, which is its own evidence."""

import math

import numpy as np

from lintree.evidence.null_space import null_directions
from lintree.operators.measurements.sampling import seen_entries
from lintree.problem.coverage import empty_fibres
from lintree.run import policy, proof
from lintree.run.context import Run
from lintree.run.evidence import Exact, HeldOut, NoEvidence
from lintree.run.record import Candidate, Record
from lintree.run.stages.finish import settle_ranks


def search(run: Run, record: Record) -> Record:
    """Search once, if no rows are to be held out or none may be spared."""
    return _search(run, record, 0) if _searches_first(run) else record


def scatter(run: Run, record: Record) -> Record:
    """Where whole gaps are held out, descend against single entries too.

    The gaps may be undetermined. Gaps like them would then hide an exact fit, and spoil any other.
    """
    if (
        not (run.splits.fraction and run.reserve and run.split.gappy)
        or record.exact
        or run.splits.steps is not None
    ):
        return record
    if run.monitor.steps_left < policy.STEPS_FOR_A_SEARCH:
        return record
    split = run.splits.scattered().standardised(run.standard)
    found = run.validated("scattered", split, record.start or run.start, policy.VALIDATED_DECLINE)
    problem, exact = run.problem, found.error <= policy.EXACT
    # Order tells of entries that no rank does.
    if not exact and (run.scope.layout.smooth or problem.rows.count > policy.MOST_PROBED):
        return _judged(run, record, found, "post")
    # Some held-out entries may be undetermined too, so the smaller misses tell the noise.
    held = split.held_out.rows
    noise = 2 * float(np.quantile(np.abs(held.y - problem.measured(found.iterate, held)), 0.25))
    ranks = problem.model.ranks_above(found.spectra, max(noise, 10 * policy.EXACT))
    blind = null_directions(problem, problem.network(found.iterate, ranks), ranks, proven=False)
    if blind and empty_fibres(seen_entries(problem.operator)):
        # A fibre that is held out is just like a missing one, so it shows how little is open.
        tested = run.compete(record, "fibres", run.split, record.start or run.start)
        if (
            isinstance(own := tested.evidence, HeldOut)
            and own.error < policy.FIBRES_KNOWN * own.to_beat
        ):
            return tested
    return _judged(run, record.but(blind=tuple(blind)), found, "post")


def search_again(run: Run, record: Record) -> Record:
    """Search ever more slowly, while the result is in doubt and that is affordable."""
    if run.validation:
        return record
    seconds, declines = 0.0, _declines(run)
    for retry in range(_searches_first(run), len(declines)):
        steps = math.log(policy.SEARCH_SPAN) / math.log(declines[retry] + 1e-9)
        seconds += steps * run.solver.seconds(run.problem)
        rough = run.few_rows and record.evidence.error > policy.WELL_DETERMINED
        if (rough or not record.evidence.success) and seconds <= policy.SEARCH_SECONDS:
            record = _search(run, record, retry)
    return record


def _declines(run: Run) -> tuple[float, ...]:
    own = run.solver.settings.decline
    return policy.SEARCH_DECLINES if own is None else (own,)


def _searches_first(run: Run) -> bool:
    allowed = run.monitor.max_iter or math.inf
    wanted = run.validation is None and run.few_rows and allowed >= policy.STEPS_FOR_A_SEARCH
    return wanted or run.splits.fraction == 0


def _search(run: Run, record: Record, retry: int) -> Record:
    if retry < record.searches or run.monitor.steps_left <= 0 or record.cut_short:
        return record
    problem, name = run.problem, f"search {retry}"
    start = None if retry else record.start or run.start
    found = run.descents.descend(name, problem, None, start, _declines(run)[retry], retry=retry)
    return _judged(run, record.but(searches=retry + 1), found, f"post {retry}")


def _judged(run: Run, record: Record, found: Candidate, name: str) -> Record:
    """Take a fit that is exact beyond chance, and any other if there is nothing better."""
    problem, cut = run.problem, proof.exact_cut(found.error)
    ranks = problem.model.ranks_above(found.spectra, cut)
    if found.error <= policy.EXACT and proof.beyond_chance(problem, found.iterate, ranks):
        evidence = Exact(max(found.error, np.finfo(float).eps))
        record = record.but(best=found, evidence=evidence, blend=None)
        return settle_ranks(run, record, name, problem, None, cut)
    return record.but(best=found) if isinstance(record.evidence, NoEvidence) else record
