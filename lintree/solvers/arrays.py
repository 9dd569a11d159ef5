"""What the solvers share that hold the whole tensor as an array on the lattice."""

import abc
from typing import Any

import numpy as np

from lintree.base.scalars import sums_by
from lintree.operators.dense.gram import Gram
from lintree.operators.measurements.base import Measurement
from lintree.operators.measurements.sampling import Mask, flat_entries
from lintree.problem.folds import Fold
from lintree.solvers.candidate import Fit, Solver

#: The cap on a start in standard units, as it need not keep a constant variable constant.
WILDEST = 1e3


class ArraySolver(Solver):
    """Its fits can start each other."""

    @abc.abstractmethod
    def array(self, fit: Fit) -> np.ndarray:
        """Return the flat tensor of a fit's first fold, with the standard units undone."""

    def tensor(self, fit: Fit) -> np.ndarray:
        problem, lattice = fit.fold.problem, fit.fold.lattice
        array = problem.confined(self.array(fit)).reshape(lattice.shape)
        for unused in set(lattice.ordered) - fit.order:
            array = lattice.bridged(array, unused)
        return problem.units.scale * lattice.of_user(array)


def array_of(fit: Any) -> np.ndarray:
    """Return the flat tensor of a fit by such a solver."""
    return fit.candidate.solver.array(fit)


def with_gaps_filled(fold: Fold, values: np.ndarray, fill: Any, dtype: Any) -> np.ndarray:
    """Return the flat array with these values at the samples, repeated ones as their mean."""
    operator = fold.rows.operator
    array: np.ndarray = np.empty(operator.shape[1], dtype)
    if isinstance(operator, Mask):
        array[operator.seen.ravel()] = values
    else:
        flat = flat_entries(operator)
        counts = np.bincount(flat, None, len(array))
        array[:] = sums_by(flat, values, len(array)) / np.maximum(counts, 1)
    array[fold.gaps.seen.ravel()] = fill
    return array


def gram_of(fold: Fold, operator: Measurement, key: Any) -> Gram:
    """Return the Gram matrix of a fold's operator in the form that the `key` names."""
    return fold.remembered((Gram, key), lambda: Gram.of(operator, fold.shape))
