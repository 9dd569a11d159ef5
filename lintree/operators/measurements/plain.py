"""The plainest form of a measurement, in which no wrapper can change how it is solved."""

import numpy as np

from lintree.base.scalars import unrelated_rng
from lintree.operators.measurements import tree_rows
from lintree.operators.measurements.base import Measurement, Summed, Weighted
from lintree.operators.measurements.rank_one import RankOne
from lintree.operators.measurements.sampling import Sampling
from lintree.operators.measurements.stacked import Stacked
from lintree.operators.measurements.unstructured import Unstructured
from lintree.tensors.formats import outer_product

# That of single precision, and of double precision.
_ROUNDING, _ZERO = 3e-7, 1e-15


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
    if isinstance(operator, Summed) and any(
        isinstance(plain_form(part)[0], Unstructured) for part in operator.parts
    ):
        return Unstructured(operator, shape), multiples
    if isinstance(operator, Stacked):
        parts, of_parts = zip(*map(plain_form, operator.parts), strict=True)
        if len(parts) == 1:
            return parts[0], of_parts[0]
        operator, multiples = tree_rows.joined(parts) or Stacked(parts), np.concatenate(of_parts)
        if all(isinstance(part, Unstructured) for part in parts):
            matrix = operator.stored_matrix()
            operator = operator if matrix is None else Unstructured(matrix, shape)
    if (entries := operator.sampled_entries()) is not None:
        ones = outer_product([np.ones(size) for size in shape], operator.tree)
        return Sampling(shape, entries), multiples * operator.measure(ones)
    factors = operator.row_factors()
    return operator if factors is None else RankOne(factors), multiples


def recognised(operator: Measurement) -> Measurement:
    """Return an operator in the form that a few products show it to have, or else as it is."""
    plain = plain_form(operator)[0]
    if isinstance(plain, Sampling) or not operator.shape[0]:
        return operator
    if (samples := _as_samples(operator)) is not None:
        return samples
    if not isinstance(plain, Unstructured):
        return operator
    # Rows of zeros, as in zero-filled k-space, would be held out and predicted perfectly.
    probes = unrelated_rng().standard_normal((2, plain.shape[1]))
    sizes = np.hypot(*(np.abs(plain.matvec(probe)) for probe in probes))
    measuring = sizes > _ZERO * sizes.max()
    return Weighted(operator, 1.0 * measuring) if 0 < measuring.mean() < 1 else operator


def _as_samples(operator: Measurement) -> Measurement | None:
    """Return an operator that merely samples as multiples of a `Sampling`.

    A sample of a tensor that counts along a mode, over that of the tensor of ones, is its index.
    """
    shape, rng = operator.tensor_shape, unrelated_rng()

    def measured(vectors: list[np.ndarray]) -> np.ndarray:
        probe = outer_product(vectors, operator.tree)
        return operator.measure(probe.to_dense() if isinstance(operator, Unstructured) else probe)

    ones = [np.ones(size) for size in shape]
    multiples, columns = measured(ones), []
    divisors = np.where(multiples != 0, multiples, 1)
    for mode, size in enumerate(shape):
        with np.errstate(all="ignore"):
            index = (
                measured([*ones[:mode], np.arange(size, dtype=float), *ones[mode + 1 :]]) / divisors
            )
            columns.append(np.rint(index.real))
            if not np.all(
                (np.abs(index - columns[-1]) < 0.1) & (np.abs(2 * columns[-1] - size + 1) < size)
            ):
                return None
    samples = Sampling(shape, np.column_stack(columns))
    vectors = [rng.uniform(0.5, 1.5, size) for size in shape]
    expected = multiples * samples.measure(outer_product(vectors, None))
    if not np.all(np.abs(measured(vectors) - expected) <= _ROUNDING * np.abs(expected)):
        return None
    return Weighted(samples, multiples) if multiples.any() else None
