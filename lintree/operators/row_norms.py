"""Estimate the norms of rows of which only products are known."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from lintree.operators.messages import vertex_maps

if TYPE_CHECKING:
    from lintree.operators.measurement import Measurement

_PROBES = 16
_TINY = np.finfo(float).tiny


def by_probing(product: Callable[[np.random.Generator], np.ndarray]) -> np.ndarray:
    """Return the root mean square of the operator's products with random signs."""
    rng = np.random.default_rng(0)
    return np.hypot.reduce([product(rng) for _ in range(_PROBES)]) / _PROBES**0.5


def signs(rng: np.random.Generator, size: int) -> np.ndarray:
    """Return a probe."""
    return rng.choice([-1.0, 1.0], size)


def by_protocol(operator: "Measurement") -> np.ndarray:
    """Estimate without the dense tensor; exactly for rank-one rows on short modes."""
    rng = np.random.default_rng(0)
    norms = np.exp(np.median([_as_if_rank_one(operator, rng) for _ in range(3)], axis=0))
    # Rows of higher rank give rare wild values.
    return np.minimum(norms, 10 * np.quantile(norms, 0.9)) if len(norms) else norms


def _as_if_rank_one(operator: "Measurement", rng: np.random.Generator) -> np.ndarray:
    """Return logarithms: a rank-one row's norm is its value times its relative slope a mode."""
    probe = operator._rank_one([np.exp(rng.uniform(-1, 1, n)) for n in operator.tensor_shape])
    value = total = np.log(np.abs(operator.measure(probe)) + _TINY)
    for local in vertex_maps(operator, probe)[: probe.tree.ndim]:
        if local.shape[1] <= _PROBES:
            slope = np.hypot.reduce(local.dense(), axis=1, initial=0.0)
        else:
            slope = by_probing(lambda rng, local=local: local.matvec(signs(rng, local.shape[1])))  # type: ignore[misc]
        total = total + np.log(slope + _TINY) - value
    return np.clip(total, -700, 700)
