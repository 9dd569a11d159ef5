"""A last try, where a network reproduces its own rows far better than held-out ones.

Its smallest directions then explain single rows. They hide the error that is left from the larger
ones, which therefore stop improving. Without them, fewer parameters may fit all rows as well.
"""

import math
from collections.abc import Iterator

from lintree.solvers.fit import Fit
from lintree.solvers.legs import Legs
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
    model, rows, gamma = problem.model, problem.rows.count, (1e-4 * error) ** 2
    trusted, source = model.ranks_above(fit.spectra, _TRUSTED * error), fit.iterate
    bar, previous = error / MARGIN, math.inf
    for more, most_work in enumerate((math.inf, *_MOST_WORK)):
        smaller = model.limited([rank + more for rank in trusted], fixed=True)
        parameters, joint = model.dimension(smaller.caps), more > 0
        if parameters * _ROWS_PER_PARAMETER > rows or rows * parameters**2 > most_work:
            return
        if joint and (bar < _FINE or rows * parameters > _MOST_ENTRIES):
            return
        assert isinstance(source, TreeTensor)
        start = source.truncate(max_rank=smaller.caps)
        gammas = [gamma] * (_JOINT_STEPS if joint else _SWEEPS)
        found = legs.go_on("post", problem.with_model(smaller), None, start, gammas, joint=joint)
        # Generalised cross-validation.
        guess = found.residual / (1 - parameters / rows)
        if guess < min(bar, previous / 2):
            bar = guess
            yield found._replace(error=guess)
        if guess > previous / 2:
            return
        previous, source = guess, found.iterate if joint else source
