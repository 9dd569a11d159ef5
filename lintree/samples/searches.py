"""What samples add to the searches for an exact fit."""

import math

import numpy as np

from lintree.evidence.kinds import EXACT, Exact
from lintree.evidence.null_space import null_directions
from lintree.operators.measurements.sampling import seen_entries
from lintree.problem.standard import Standard, Standardise
from lintree.problem.variables import moments
from lintree.run import policy
from lintree.run.context import Run
from lintree.run.ranks import judged
from lintree.run.record import Fit, Record
from lintree.samples.patterns import empty_fibres
from lintree.solvers.starts.product import exact_product

# Variables whose sizes differ by this factor are scaled first, or an exact fit would miss the
# small ones.
_DROWNED = 1e3


def as_a_product(run: Run, record: Record) -> Record | None:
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


def scaled(run: Run, record: Record) -> Record:
    """Scale variables of very different sizes, lest one drown; that changes no rank."""
    variables, rows = run.scope.variables, run.problem.rows.local
    if variables is None or not run.scope.own_units or record.best is not None:
        return record
    _, means, variances = moments(rows, variables)
    sizes = np.hypot(np.abs(means), np.sqrt(variances))
    if sizes.max() < _DROWNED * sizes[sizes > 0].min(initial=math.inf):
        return record
    return record.but(standard=Standard.of(rows, variables, Standardise(True, "nothing")))


def probed(run: Run, record: Record) -> Record:
    """Where whole gaps are held out, descend against single entries too.

    The gaps may be undetermined. Gaps like them would then hide an exact fit, and spoil any other.
    """
    if record.exact or run.monitor.steps_left < policy.STEPS_FOR_A_SEARCH:
        return record
    if not (run.splits.fraction and run.reserve and run.splits.steps is None and run.split.gappy):
        return record
    split, start = run.splits.scattered().standardised(run.standard), record.start or run.start
    latest = run.validated("scattered", split, start)
    problem, exact = run.problem, latest.error <= EXACT
    # Order tells of entries that no rank does.
    if not exact and (run.scope.layout.smooth or problem.rows.count > policy.MOST_PROBED):
        return judged(run, record, latest, "post")
    # Some held-out entries may be undetermined too, so the smaller misses tell the noise.
    held = split.held_out.rows
    noise = 2 * float(np.quantile(np.abs(held.y - problem.measured(latest.iterate, held)), 0.25))
    ranks = problem.model.ranks_above(latest.spectra, max(noise, 10 * EXACT))
    null = null_directions(problem, problem.network(latest.iterate, ranks), ranks, proven=False)
    if null and run.can_descend and empty_fibres(seen_entries(problem.operator)):
        # A fibre that is held out is just like a missing one, so it shows how little is open.
        fit = run.validated("fibres", run.split, start)
        if run.explains(fit):
            return run.better(record, fit).but(cut_short=not run.can_descend)
    return judged(run, record.but(null=tuple(null)), latest, "post")


def ample(run: Run) -> bool:
    """Tell whether there are many samples, most of the array; a low rank would have shown."""
    rows = run.problem.rows
    return rows.sampled and not run.few_rows and 2 * rows.count > rows.operator.shape[1]
