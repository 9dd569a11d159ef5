"""The rounds of `approximate` for a function with several outputs."""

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


class FieldRounds:
    """Evaluates at random, since no position is informative for all outputs.

    The `options` are those of each network.
    """

    _result: Result

    def __init__(self, plan: SamplePlan, options: dict[str, Any]) -> None:
        self._plan = plan
        self._options: dict[str, Any] = {
            "seed": plan.seed,
            "outliers": False,
            "method": "airls",
            **options,
        }

    def run(self, budget: int, tol: float) -> None:
        """Spend the budget; in rounds that double the evaluations, if `tol` may end them."""
        plan = self._plan
        count = len(plan.evaluations) if tol else budget
        while True:
            plan.evaluate(plan.uniform(plan.left(min(count, budget))))
            if self.fit().error_estimate <= tol or count >= budget:
                return
            count *= 2

    def fit(self, **changes: Any) -> Result:
        """Fit all evaluations."""
        shape, options = self._plan.shape, self._options | changes
        (positions, values), noise = self._plan.samples, options.pop("noise", None)
        chosen, bases = Options(**options), list(map(_polynomials, shape))

        def fit_one(y: np.ndarray) -> tuple[TreeTensor, Result]:
            result = recovered(chosen, Sampling(shape, positions), y, None, noise).result
            if result.status is Status.INTERRUPTED:
                raise KeyboardInterrupt
            return result.tensor, result

        designs = [basis[slices] for basis, slices in zip(bases, positions.T, strict=True)]
        orders = [np.arange(basis.shape[1]) for basis in bases]
        field = Field.fitted(designs, orders, values, np.ones(len(values)), fit_one)
        used = [basis[:, :size] for basis, size in zip(bases, field.chaos.shape, strict=False)]
        parts = [along_modes(field.chaos, used), *field.networks]
        self._result = field.result(parts, field_tree(len(bases)), None)
        return self._result

    def outcome(self) -> tuple[Result, list[str]]:
        """Return the latest result, and its warnings."""
        return self._result, [self._result.message] * (not self._result.success)


def _polynomials(size: int) -> np.ndarray:
    """Return those that are orthonormal in the mean over so many equally spaced points."""
    basis = np.linalg.qr(legvander(np.linspace(-1, 1, size), min(size - 1, _HIGHEST_DEGREE)))[0]
    return basis / basis[0, 0]
