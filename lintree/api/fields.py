"""Fit a function with several outputs: polynomial chaos, and networks for what that misses most."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lintree.base.scalars import TINY, nonzero, rms, squared
from lintree.data.result import Result
from lintree.evidence.bands import Bands, Deferred
from lintree.evidence.network_sizes import NetworkSizes
from lintree.evidence.undetermined import Undetermined
from lintree.evidence.verdict import Basis, Verdict
from lintree.problem.exactness import EXACT
from lintree.solvers.chaos import chaos
from lintree.tensors.cores import norm, svd
from lintree.tensors.families import RankSpec
from lintree.tensors.outputs import output_norms, sparse_network, with_outputs
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor

# So few outputs each get a network of their own; of more, so many principal components may.
_FEW_OUTPUTS, _MOST_COMPONENTS = 4, 12
# A component gets one if it holds this share of the squared error.
_LARGE_SHARE = 0.15
# An error is clearly less than another below this share of it.
_CLEARLY = 0.8
# The ranks are cut within this share of the error.
_ROUNDED = 0.1

#: Fits one output; the tensor is that of the result, in the terms of the field.
FitOne = Callable[[np.ndarray], tuple[TreeTensor, Result]]


@dataclasses.dataclass(frozen=True)
class Field:
    """The sum of the `chaos` and of the `networks`, which the `results` are the fits of.

    `misses` are those of held-out runs, ``(runs, outputs)``; `values` are the runs' own.
    """

    chaos: TreeTensor
    networks: list[TreeTensor]
    results: list[Result]
    misses: np.ndarray
    values: np.ndarray

    @classmethod
    def fitted(
        cls,
        designs: Sequence[np.ndarray],
        orders: Sequence[np.ndarray],
        values: np.ndarray,
        weights: np.ndarray,
        fit_one: FitOne,
    ) -> "Field":
        """Take arguments as `chaos` does; a network replaces a component if it predicts better."""
        terms, coefficients, misses = chaos(designs, orders, values, weights)
        few, weighted = values.shape[1] <= _FEW_OUTPUTS, weights[:, None] * values
        directions = np.eye(values.shape[1]) if few else svd(values)[2][:_MOST_COMPONENTS]
        networks, results = [], []
        for direction in directions[np.argsort(-squared(misses @ directions.conj().T).sum(axis=0))]:
            own, size = misses @ direction.conj(), rms(weighted @ direction.conj())
            large = few or norm(own) ** 2 >= _LARGE_SHARE * norm(misses) ** 2
            if not large or rms(own) <= EXACT * max(size, rms(weighted) * (not few)):
                continue
            tensor, result = fit_one(values @ direction.conj())
            results.append(result)
            if result.success and (ratio := result.error_estimate * size / rms(own)) < _CLEARLY:
                networks.append(with_outputs(tensor, direction))
                coefficients = coefficients - np.outer(coefficients @ direction.conj(), direction)
                misses = misses - (1 - ratio) * np.outer(own, direction)
            elif not few:
                break
        left, sizes, right = svd(coefficients)
        tails = np.hypot.accumulate(sizes[::-1])[::-1]
        rank = max(np.count_nonzero(tails > _ROUNDED * norm(misses) / math.sqrt(len(misses))), 1)
        network = sparse_network(terms, left[:, :rank] * sizes[:rank], right[:rank])
        return cls(network, networks, results, misses, weighted)

    def result(
        self, parts: list[TreeTensor], tree: Tree, max_rank: RankSpec | None, scales: Any = 1.0
    ) -> Result:
        """Judge the sum of the `parts`, which are the chaos and the networks in a common basis.

        The error is that of the outputs times their `scales`.
        """
        miss, size = rms(self.misses), nonzero(rms(self.values))
        whole = sum(parts[1:], parts[0].on_tree(tree))
        tensor = whole.truncate(max_rank=max_rank, tol=_ROUNDED * miss / size)
        lost = (
            output_norms(tensor - whole) * size / nonzero(whole.norm()) * len(self.misses.T) ** 0.5
        )
        errors = np.sqrt(squared(self.misses).mean(axis=0) + lost**2)
        error = rms(errors * scales) / nonzero(rms(self.values * scales))
        error = error if len(self.misses) > 1 else math.inf
        spread = rms(self.values - self.values.mean(axis=0))
        exact = rms(errors) <= EXACT * size < spread
        success = exact or rms(errors) < _CLEARLY * spread
        found = f"Held-out runs are predicted with a relative error of {error:.2g}"
        return Result(
            tensor=tensor,
            success=success,
            status=Verdict(Basis.EXACT if exact else Basis.HELD_OUT, error, success).status,
            message=found + ("." if success else ", not clearly better than by their mean."),
            error_estimate=error,
            tensor_error=error if success else math.inf,
            ranks=tensor.ranks,
            history=tuple(step for result in self.results[-1:] for step in result.history),
            method="airls" if self.networks else "chaos",
            _bands=Deferred(self._bands(tensor.shape, errors)),
        )

    def _bands(self, shape: tuple[int, ...], errors: np.ndarray) -> Bands:
        sizes = np.sqrt(squared(self.misses).mean(axis=0)) + TINY
        scales = [*map(np.ones, shape[:-1]), errors]
        ratios = (self.misses / sizes)[:, sizes >= min(sizes.max(), 2 * TINY)].ravel()
        return Bands.of(NetworkSizes(scales, True), ratios, Undetermined([]))
