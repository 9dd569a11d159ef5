"""A last try, where a network reproduces its own rows far better than held-out ones.

Its smallest directions then explain single rows. They hide the error that is left from the larger
ones, which therefore stop improving. Without them, fewer parameters may fit all rows as well.
"""

import math
from collections.abc import Iterator

from lintree.solvers.fit import Fit
from lintree.solvers.legs import Legs
from lintree.solvers.newton import Linearisation
from lintree.solvers.problem import Problem
from lintree.tensors.tree_tensor import TreeTensor

#: The held-out error must exceed a residual by this factor, and a pruned fit's guess too.
MARGIN = 3.0
# A singular value is trusted from this multiple of the held-out error on.
_TRUSTED = 2.0
_ROWS_PER_PARAMETER = 3
_SWEEPS, _JOINT_STEPS = 30, 15
# Joint steps form the Jacobian. It may have so many entries, and its Gram matrix take so many
# products with one, two and three more ranks than are trusted.
_MOST_ENTRIES, _MOST_WORK = 2e7, (8e9, 3e9, 3e9)
# Below this error, joint steps are not worth their time.
_FINE = 3e-8
#: Pruning takes at most this many steps in all.
STEPS = _SWEEPS + len(_MOST_WORK) * _JOINT_STEPS


def pruned_fits(legs: Legs, problem: Problem, fit: Fit, error: float) -> Iterator[Fit]:
    """Yield ever better fits of all rows: at the trusted ranks, then with more on each edge.

    `error` is the held-out error of `fit`, and that of a yielded fit is a guess.
    """
    # Gamma is so small that it cannot keep a fit from being exact.
    model, rows, gamma = problem.model, problem.rows.count, (1e-4 * min(error, 1e-3)) ** 2
    trusted, bar = model.ranks_above(fit.spectra, _TRUSTED * error), error / MARGIN

    def refitted(source: Fit, ranks: list[int], joint: bool) -> Fit:
        smaller = model.limited(ranks, fixed=True)
        start = _network(source).truncate(max_rank=smaller.caps)
        gammas = [gamma] * (_JOINT_STEPS if joint else _SWEEPS)
        found = legs.go_on("post", problem.with_model(smaller), None, start, gammas, joint=joint)
        # Generalised cross-validation.
        return found._replace(error=found.residual / (1 - model.dimension(smaller.caps) / rows))

    def left_out_error(found: Fit) -> float:
        return Linearisation(problem, _network(found)).left_out_error()

    if model.dimension(trusted) * _ROWS_PER_PARAMETER > rows:
        return
    found = refitted(fit, trusted, False)
    if found.error < bar:
        bar = found.error
        yield found
    left_out, ladder = 0.0, list(_ladder(problem, trusted))
    for rung, ranks in enumerate(ladder, 1):
        if bar < _FINE:
            return
        lower, found = found, refitted(fit if rung == 1 else found, ranks, True)
        if found.error >= bar and rung == len(ladder):
            return
        # A small residual is no proof: on a function with a kink, these steps reach it with
        # spikes between the samples. Rows that are left out one by one show them.
        before = left_out or left_out_error(lower)
        if not (left_out := left_out_error(found)) < before / 2:
            return
        if found.error < bar:
            bar = found.error
            yield found


def _ladder(problem: Problem, trusted: list[int]) -> Iterator[list[int]]:
    """Yield ever higher ranks, for as long as joint steps are affordable."""
    model, rows = problem.model, problem.rows.count
    for more, most_work in enumerate(_MOST_WORK, 1):
        ranks = model.limited([rank + more for rank in trusted], fixed=True).caps
        most = min(rows / _ROWS_PER_PARAMETER, _MOST_ENTRIES / rows, math.sqrt(most_work / rows))
        if model.dimension(ranks) > most:
            return
        yield ranks


def _network(fit: Fit) -> TreeTensor:
    assert isinstance(fit.iterate, TreeTensor)
    return fit.iterate
