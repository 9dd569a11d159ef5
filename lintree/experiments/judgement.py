"""How the paper judges a result against the reference solution."""

import enum
import math
from collections.abc import Iterable

import numpy as np

from lintree.tensors.families import Family, listed_family
from lintree.tensors.spectra import spectra
from lintree.tensors.tree_tensor import TreeTensor

#: Singular values and residuals below this share of the norm are neglected.
EPSILON = 1e-6
_RECOVERED = 1e-4
_SAME = 0.98, 1.005


class Verdict(enum.Enum):
    """The outcome of a trial.

    Attributes
    ----------
    IMPROVEMENT
        It fits, with a quotient of at most 0.98: a better minimiser than the reference.
    RECOVERY
        A success that is the reference, to 1e-4.
    SUCCESS
        It fits, with a quotient between 0.98 and 1.005, but is another tensor.
    WEAK_FAILURE
        It fits with the reference's sum of ranks, but a larger quotient.
    STRONG_FAILURE
        It does not fit, or has a larger sum of ranks.
    """

    IMPROVEMENT = "improvement"
    RECOVERY = "recovery"
    SUCCESS = "success"
    WEAK_FAILURE = "weak failure"
    STRONG_FAILURE = "strong failure"

    @property
    def failed(self) -> bool:
        """Whether this is one of the two failures, after which the paper reruns."""
        return self in (Verdict.WEAK_FAILURE, Verdict.STRONG_FAILURE)


def relative_error(tensor: TreeTensor, reference: TreeTensor) -> float:
    """Return the distance to the reference, relative to its norm."""
    if tensor.tree == reference.tree:
        return (tensor - reference).norm() / reference.norm()
    return float(np.linalg.norm(tensor.to_dense() - reference.to_dense())) / reference.norm()


def significant_values(tensor: TreeTensor, family: Family) -> list[np.ndarray]:
    """Return the singular values of each set that are not neglected."""
    least = EPSILON * tensor.norm()
    return [values[values > least] for values in spectra(tensor, family)]


def quotient(
    tensor: TreeTensor, reference: TreeTensor, family: str | Iterable[Iterable[int]]
) -> float:
    """Return the paper's Q: the ratio of the products of all singular values above 1e-6.

    Parameters
    ----------
    tensor, reference : TreeTensor
        The result and the reference solution.
    family : str or list of tuple of int
        The sets of modes, as for `lintree.recover`.

    Returns
    -------
    float
        0 or infinity if the sum of the ranks is lower or higher than the reference's.
    """
    sets = listed_family(family, len(reference.shape))
    mine, theirs = (np.concatenate(significant_values(t, sets)) for t in (tensor, reference))
    if len(mine) != len(theirs):
        return 0.0 if len(mine) < len(theirs) else math.inf
    return math.exp(np.log(mine).sum() - np.log(theirs).sum())


def judge(residual: float, quotient: float, error: float) -> Verdict:
    """Return the paper's verdict.

    Parameters
    ----------
    residual : float
        The result's relative error on the measurements.
    quotient : float
        Its Q.
    error : float
        Its relative distance to the reference solution.

    Returns
    -------
    Verdict
    """
    if residual > EPSILON or quotient == math.inf:
        return Verdict.STRONG_FAILURE
    if quotient >= _SAME[1]:
        return Verdict.WEAK_FAILURE
    if quotient <= _SAME[0]:
        return Verdict.IMPROVEMENT
    return Verdict.RECOVERY if error <= _RECOVERED else Verdict.SUCCESS
