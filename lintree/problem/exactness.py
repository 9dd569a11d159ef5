"""What a fit proves without held-out rows."""

import numpy as np

from lintree.base.scalars import TINY
from lintree.problem.problem import TOLERANCE, Problem
from lintree.problem.units import Iterate
from lintree.tensors.cores import norm, svd
from lintree.tensors.formats import random_probe
from lintree.tensors.matricization import Matricization
from lintree.tensors.tree_tensor import TreeTensor

#: A fit counts as exact from this relative error on: far below any noise, and above rounding.
EXACT = 1e-9
_LARGEST_TANGENT_PROBLEM = 1500
# Beyond this many rows times parameters, distinct rows are taken to be independent.
_LARGEST_RANK_TEST = 200_000


def exact_cut(error: float) -> float:
    """Return the size up to which a singular value of a fit with this error is only that error."""
    return 10 * max(error, TOLERANCE)


def beyond_chance(problem: Problem, iterate: Iterate, ranks: list[int]) -> bool:
    """Tell whether the rows outnumber the parameters, so that not any values could be fitted."""
    model, entries = problem.model, problem.operator.shape[1]
    if _has_spare_rows(problem, model.dimension(ranks)):
        return True
    if model.hierarchical or entries > _LARGEST_TANGENT_PROBLEM:
        return False
    assert not isinstance(iterate, TreeTensor)
    return _has_spare_rows(problem, _tangent_dimension(problem, iterate, ranks))


def fix_every_entry(problem: Problem) -> bool:
    """Tell whether as many rows are independent as there are entries."""
    entries = problem.operator.shape[1]
    return problem.rows.count >= entries and _has_spare_rows(problem, entries)


def _has_spare_rows(problem: Problem, parameters: int) -> bool:
    """Tell whether more rows than `parameters` are independent, or they fix every entry."""
    operator = problem.rows.sample.operator
    rows, entries = operator.shape
    needed = min(parameters + 1, entries)
    if rows < problem.rows.count and needed > rows:
        return needed <= problem.rows.count
    if problem.rows.sampled or rows * needed > _LARGEST_RANK_TEST or rows < needed:
        return problem.distinct_rows >= needed
    rng = np.random.default_rng(0)
    if entries <= _LARGEST_TANGENT_PROBLEM:
        images = [operator.matvec(rng.standard_normal(entries)) for _ in range(needed)]
    else:
        probes = (random_probe(problem.shape, operator.tree, rng) for _ in range(needed))
        images = [operator.measure(probe) for probe in probes]
    lengths = np.hypot.reduce(np.abs(images), initial=TINY)
    return bool(np.linalg.matrix_rank(images / lengths) == needed)


def error_of_start(problem: Problem, start: TreeTensor) -> float:
    """Guess the error of a start that may have been fitted to these very rows, noise and all.

    This is generalised cross-validation, for the truncation that fares best.
    """
    residual, spectra, guesses = problem.error(start), start.singular_values().values(), [1.0]
    for cut in 10.0 ** -np.arange(1, 13):
        ranks = [max(1, int(np.count_nonzero(values > cut))) for values in spectra]
        tail = max(norm(values[rank:]) for values, rank in zip(spectra, ranks, strict=True))
        spare = 1 - start.tree.dimension(start.shape, ranks) / problem.rows.count
        if spare > 0.1:
            guesses.append((residual + tail) / spare)
    return min(guesses)


def _tangent_dimension(problem: Problem, x: np.ndarray, ranks: list[int]) -> int:
    """Count the directions in which `x` keeps all its ranks to first order."""
    normal = np.zeros((len(x), len(x)), x.dtype)
    for modes, rank in zip(problem.model.family, ranks, strict=True):
        layout = Matricization(problem.shape, modes)
        left, _, right = svd(layout.unfold(x))
        sides = (np.eye(len(u)) - u[:, :rank] @ u[:, :rank].conj().T for u in (left, right.T))
        normal[np.ix_(layout.order, layout.order)] += np.kron(*sides)
    return int(np.count_nonzero(np.linalg.eigvalsh(normal) < 1e-10))
