"""A last try, where a fit reproduces its own rows far better than held-out ones.

Its smallest directions then explain single rows. They hide the error that is left from the larger
ones, which therefore stop improving. Without them, fewer parameters may fit all rows as well.
"""

from collections.abc import Iterator

from lintree.solvers import newton
from lintree.solvers.fit import Fit
from lintree.solvers.legs import Legs
from lintree.solvers.problem import Problem
from lintree.tensors.tree_tensor import TreeTensor

#: Pruning takes at most this many steps in all.
STEPS = 45
_JOINT_STEPS = 15
# The held-out error must exceed the residual by this factor, and the pruned fit's guess too.
_MARGIN = 3.0
# A singular value is trusted from this multiple of the held-out error on.
_TRUSTED = 2.0
_ROWS_PER_PARAMETER = 3
# Below this error, joint steps are not worth their time.
_FINE = 1e-7


def pruned_fits(legs: Legs, problem: Problem, fit: Fit, error: float) -> Iterator[Fit]:
    """Yield ever better fits of all rows: at the trusted ranks, then with one more on each edge.

    `error` is the held-out error of `fit`, and that of a yielded fit is a guess.
    """
    model, bar, gamma = problem.model, error / _MARGIN, (1e-4 * error) ** 2
    if fit.residual > bar:
        return
    trusted = model.ranks_above(fit.spectra, _TRUSTED * error)
    for joint in False, True:
        ranks = [min(rank + joint, had) for rank, had in zip(trusted, fit.ranks, strict=True)]
        smaller = problem.with_model(model.limited(ranks, fixed=True))
        load = model.dimension(smaller.model.caps) / problem.rows.count
        if load * _ROWS_PER_PARAMETER > 1:
            return
        if joint and not (bar > _FINE and newton.is_affordable(smaller)):
            return
        assert isinstance(fit.iterate, TreeTensor)
        start = fit.iterate.truncate(max_rank=smaller.model.caps)
        gammas = [gamma] * (_JOINT_STEPS if joint else STEPS - _JOINT_STEPS)
        found = legs.go_on("post", smaller, None, start, gammas, joint=joint)
        # Generalised cross-validation.
        if (guess := found.residual / (1 - load)) < bar:
            bar = guess
            yield found._replace(error=guess)
