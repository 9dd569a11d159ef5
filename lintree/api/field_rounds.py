"""The rounds of `approximate` for a function with several outputs."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander

from lintree.api.fields import Field
from lintree.api.options import Options
from lintree.api.recovery import recovered
from lintree.api.sample_plan import SamplePlan
from lintree.control.history import Status
from lintree.data.result import Result
from lintree.operators.measurements.sampling import Sampling
from lintree.tensors.formats import along_modes
from lintree.tensors.outputs import field_tree
from lintree.tensors.tree_tensor import TreeTensor

# Polynomials of a higher degree are wild between equally spaced points.
_HIGHEST_DEGREE = 25


def field_of(plan: SamplePlan, options: dict[str, Any], seed: int) -> Result:
    """Fit all evaluations; the `options` are those of each network."""
    options = {"seed": seed, "outliers": False, "method": "airls", **options}
    (positions, values), noise = plan.samples, options.pop("noise", None)
    chosen, bases = Options(**options), list(map(_polynomials, plan.shape))

    def fit_one(y: np.ndarray) -> tuple[TreeTensor, Result]:
        result = recovered(chosen, Sampling(plan.shape, positions), y, None, noise).result
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        return result.tensor, result

    designs = [basis[slices] for basis, slices in zip(bases, positions.T, strict=True)]
    orders = [np.arange(basis.shape[1]) for basis in bases]
    field = Field.fitted(designs, orders, values, np.ones(len(values)), fit_one)
    used = [basis[:, :size] for basis, size in zip(bases, field.chaos.shape, strict=False)]
    parts = [along_modes(field.chaos, used), *field.networks]
    return field.result(parts, field_tree(len(bases)), None)


def sample_a_field(
    plan: SamplePlan,
    evaluate: Callable[[np.ndarray], None],
    fit: Callable[[], Result],
    budget: int,
    tol: float,
) -> Result:
    """Evaluate at random, since no position is informative for all outputs; `tol` takes rounds."""
    count = len(plan.evaluations) if tol else budget
    while True:
        evaluate(plan.uniform(count - len(plan.evaluations)))
        if (result := fit()).error_estimate <= tol or count >= budget:
            return result
        count = min(2 * count, budget)


def _polynomials(size: int) -> np.ndarray:
    """Return those that are orthonormal in the mean over so many equally spaced points."""
    basis = np.linalg.qr(legvander(np.linspace(-1, 1, size), min(size - 1, _HIGHEST_DEGREE)))[0]
    return basis / basis[0, 0]
