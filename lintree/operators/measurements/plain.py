"""The plainest form of a measurement, in which no wrapper can change how it is solved."""

import numpy as np

from lintree.operators.measurements import tree_rows
from lintree.operators.measurements.base import Measurement, Weighted
from lintree.operators.measurements.rank_one import RankOne
from lintree.operators.measurements.sampling import Sampling
from lintree.operators.measurements.stacked import Stacked
from lintree.operators.measurements.unstructured import Unstructured
from lintree.tensors.formats import outer_product


def plain_form(operator: Measurement) -> tuple[Measurement, np.ndarray]:
    """Return an operator and the multiples of its rows that make up `operator`.

    Whatever declares its entries becomes a `Sampling`, and whatever declares factors a `RankOne`.
    """
    shape, multiples = operator.tensor_shape, np.broadcast_to(1.0, operator.shape[0])
    if isinstance(operator, Sampling | RankOne):
        return operator, multiples
    if isinstance(operator, Weighted):
        inner, multiples = plain_form(operator.inner)
        return inner, multiples * operator.weights
    if isinstance(operator, Stacked):
        parts, own = zip(*map(plain_form, operator.parts), strict=True)
        if len(parts) == 1:
            return parts[0], own[0]
        operator, multiples = tree_rows.joined(parts) or Stacked(parts), np.concatenate(own)
        if all(isinstance(part, Unstructured) for part in parts):
            matrix = operator.stored_matrix()
            operator = operator if matrix is None else Unstructured(matrix, shape)
    if (entries := operator.sampled_entries()) is not None:
        ones = outer_product([np.ones(size) for size in shape], operator.tree)
        return Sampling(shape, entries), multiples * operator.measure(ones)
    factors = operator.row_factors()
    return operator if factors is None else RankOne(factors), multiples
