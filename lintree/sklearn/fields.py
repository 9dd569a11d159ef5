"""The expansion of a function with several outputs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lintree.api.fields import Field
from lintree.data.result import Result
from lintree.sklearn.adapted import Adapted
from lintree.sklearn.bases import Basis
from lintree.sklearn.expansion import ONE_DEVIATION, Expansion, Features
from lintree.sklearn.selection import best_fit
from lintree.tensors.formats import along_modes
from lintree.tensors.outputs import field_tree
from lintree.tensors.regrouping import restricted
from lintree.tensors.tree import as_tree
from lintree.tensors.tree_tensor import TreeTensor

# The splines of one degree are not among those of the next, so all outputs get this one.
_SPLINE_DEGREE = 7


def field_fit(
    bases: list[Basis | Adapted],
    points: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    degrees: Sequence[int],
    seed: int,
    options: dict[str, Any],
) -> Expansion:
    """Do as `best_fit`, for a matrix of values. The family has the outputs as its last mode."""
    inputs, family = len(bases), options["family"]
    splines = [getattr(basis, "kind", "") == "spline" for basis in bases]
    degrees = [_SPLINE_DEGREE] if any(splines) and len(degrees) > 1 else degrees
    tree = field_tree(inputs) if family in (None, "search") else as_tree(family, inputs + 1)
    if family not in (None, "search"):
        options = options | {"family": restricted(tree, range(inputs)) if inputs > 1 else None}

    def fit_one(y: np.ndarray) -> tuple[TreeTensor, Result]:
        fit = best_fit(bases, points, y, weights, degrees, seed, options, may_rank=False)
        return fit.of_each_output()[..., 0], fit.result

    full, scales = Features(bases, [max(degrees)] * inputs), values.std(axis=0)
    scales[scales == 0] = 1
    orders = [
        np.minimum(full.orders(k), 1) if splines[k] else full.orders(k) for k in range(inputs)
    ]
    roots = np.sqrt(weights / weights.mean())
    field = Field.fitted(full.designs(points), orders, values / scales, roots, fit_one)
    parts = [field.chaos, *field.networks]
    features = _least_features(full, np.max([part.shape[:-1] for part in parts], axis=0), splines)
    padded = [along_modes(part, list(map(np.eye, features.sizes, part.shape))) for part in parts]
    result = field.result(padded, tree, options["max_rank"], scales)
    firsts = np.outer(np.arange(len(scales)), np.arange(inputs + 1) == inputs)
    low, high = result.interval(ONE_DEVIATION, firsts)
    return Expansion(features, scales, result, (high - low) / 2 * scales)


def _least_features(full: Features, sizes: np.ndarray, splines: list[bool]) -> Features:
    """Return the lowest degrees at which the inputs have so many functions."""
    degrees = [
        most if spline else next(k for k in range(most + 1) if basis.size(k) >= size)
        for basis, most, size, spline in zip(full.bases, full.degrees, sizes, splines, strict=True)
    ]
    return Features(full.bases, degrees)
