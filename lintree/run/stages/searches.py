"""Descents on all rows, in the hope of an exact fit, which is its own evidence."""

import dataclasses
import math

import numpy as np

from lintree.evidence import exactness
from lintree.evidence.kinds import EXACT, Exact, NoEvidence
from lintree.evidence.null_space import null_directions
from lintree.operators.measurements.sampling import seen_entries
from lintree.problem.standard import Recipe, Standard
from lintree.problem.variables import moments
from lintree.run import policy
from lintree.run.context import Run
from lintree.run.record import Fit, Record
from lintree.run.stages.finish import settle_ranks
from lintree.samples.patterns import empty_fibres
from lintree.solvers.starts.product import exact_product

# Gamma falls by about this factor before a search is decided.
_SEARCH_SPAN = 1e6
# Further searches may together be predicted to take this long on the reference machine.
_SEARCH_SECONDS = 12.0
# Variables whose sizes differ by this factor are scaled first, or an exact fit would miss the
# small ones.
_DROWNED = 1e3


def search(run: Run, record: Record) -> Record:
    """Search once, if no rows are to be held out or none may be spared; then see to the gaps."""
    if not run.scope.seeks_ranks:
        return record
    if (product := _product(run, record)) is not None:
        return product
    run = run.after(record := _scaled(run, record))
    return _probed(run, _search(run, record, 0) if _searches_first(run) else record)


def _product(run: Run, record: Record) -> Record | None:
    """Take a product that fits peaked samples. A sweep would lose its small factors."""
    problem, sets = run.problem, len(run.problem.model.family)
    if problem.model.fixed and max(problem.model.caps) > 1:
        return None
    if not run.solver.settings.refit or run.scope.noise or run.monitor.steps_left <= 0:
        return None
    if (found := exact_product(problem, EXACT, np.random.default_rng(run.splits.seed))) is None:
        return None
    product, error = found[0], max(found[1], float(np.finfo(float).eps))
    fit = Fit(
        product, error**2, [np.array([product.norm()])] * sets, [1] * sets, error, error, False
    )
    run.descents.report("search", problem, fit)
    return record.but(best=fit, evidence=Exact(error), screenings=0, determined=True)


def _scaled(run: Run, record: Record) -> Record:
    """Scale variables of very different sizes, lest one drown; that changes no rank."""
    variables, rows = run.scope.variables, run.problem.rows.local
    if variables is None or not run.scope.own_units or record.best is not None:
        return record
    _, means, variances = moments(rows, variables)
    sizes = np.hypot(np.abs(means), np.sqrt(variances))
    if sizes.max() < _DROWNED * sizes[sizes > 0].min(initial=math.inf):
        return record
    return record.but(standard=Standard.of(rows, variables, Recipe(True, "nothing")))


def _probed(run: Run, record: Record) -> Record:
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
    split, start = run.splits.scattered().standardised(run.standard), record.start or run.start
    latest = run.validated("scattered", split, start)
    problem, exact = run.problem, latest.error <= EXACT
    # Order tells of entries that no rank does.
    if not exact and (run.scope.layout.smooth or problem.rows.count > policy.MOST_PROBED):
        return _judged(run, record, latest, "post")
    # Some held-out entries may be undetermined too, so the smaller misses tell the noise.
    held = split.held_out.rows
    noise = 2 * float(np.quantile(np.abs(held.y - problem.measured(latest.iterate, held)), 0.25))
    ranks = problem.model.ranks_above(latest.spectra, max(noise, 10 * EXACT))
    null = null_directions(problem, problem.network(latest.iterate, ranks), ranks, proven=False)
    if null and run.can_descend and empty_fibres(seen_entries(problem.operator)):
        # A fibre that is held out is just like a missing one, so it shows how little is open.
        fit = run.validated("fibres", run.split, start)
        if fit.error < policy.EXPLAINS * run.held_out(fit.error).to_beat:
            return run.better(record, fit).but(cut_short=not run.can_descend)
    return _judged(run, record.but(null=tuple(null)), latest, "post")


def search_again(run: Run, record: Record) -> Record:
    """Search ever more slowly, while the result is in doubt and that is affordable."""
    # Where order wins, the tensor is not of exactly low rank.
    ordered = record.blend and record.blend.smooth and not record.share and record.reported.success
    # Nor is it if many samples, most of the array, were too few.
    rows = run.problem.rows
    ample = rows.sampled and not run.few_rows and 2 * rows.count > rows.operator.shape[1]
    if run.validation or run.scope.noise or ordered or ample or not run.scope.seeks_ranks:
        return record
    seconds, declines = 0.0, _declines(run)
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
    return _judged(run, record.but(searches=retry + 1), latest, f"post {retry}")


def _judged(run: Run, record: Record, latest: Fit, name: str) -> Record:
    """Take a fit that is exact beyond chance, and any other if there is nothing better."""
    problem, cut = (
        dataclasses.replace(run.problem, noiseless=True),
        exactness.exact_cut(latest.error),
    )
    ranks = problem.model.ranks_above(latest.spectra, cut)
    exact = latest.error <= EXACT and exactness.beyond_chance(problem, latest.iterate, ranks)
    if exact and problem.model.dimension(ranks) >= problem.operator.shape[1]:
        # Rows that fix every entry fix it with their noise, which may be known or be amplified.
        exact = not (run.scope.noise or run.solver.relaxes(problem))
    if exact:
        evidence = Exact(max(latest.error, np.finfo(float).eps))
        record = record.but(best=latest, evidence=evidence, blend=None)
        return settle_ranks(run, record, name, problem, None, cut)
    return record.but(best=latest) if isinstance(record.evidence, NoEvidence) else record
