"""IRLS for several penalties, on a tensor whose entries have a size near 1."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lintree.base.checks import Shape
from lintree.base.scalars import in_single
from lintree.operators.dense.gram import Gram
from lintree.operators.dense.windows import scaled_sum
from lintree.priors.given import guarded, is_built_in
from lintree.priors.penalty import Penalty, weight_of
from lintree.solvers.irls.relaxed import RelaxedUpdate
from lintree.solvers.irls.reweighting import Reweighting
from lintree.solvers.irls.updates import Effort, GapUpdate

#: Momentum carries on where CG left off.
MOMENTUM = 0.7
_GAP_EFFORT = Effort(6, 0.03)
# The relaxed form gets between so many steps of CG: as many as make up so many entries.
_CG_STEPS, _CG_ENTRIES = (8, 16), 20_000
#: Down to this gamma, single precision resolves a weight.
SINGLE_PRECISION = 1e-5


def on_gaps(penalties: Sequence[Penalty], x: np.ndarray, gaps: np.ndarray) -> Reweighting:
    """Return IRLS that changes `x` at its flat `gaps`; the penalties' weights must be filters."""
    update = GapUpdate(x.reshape(-1), gaps, _GAP_EFFORT)

    def weigh(flat: np.ndarray, gamma: float) -> LinearOperator:
        return weight_of(penalties, flat.reshape(x.shape), gamma)

    return Reweighting(update, weigh, update.unknowns(x.reshape(-1)), MOMENTUM)


def relaxed(
    penalties: Sequence[Penalty], shape: Shape, gram: Gram, y: np.ndarray, x: np.ndarray
) -> Reweighting:
    """Return IRLS in the relaxed form, with the mean of the weights, from the flat `x`."""
    steps = int(np.clip(_CG_ENTRIES // len(x), *_CG_STEPS))
    update = RelaxedUpdate(gram, y, 1.0, Effort(steps, 1e-3))

    def weigh(flat: np.ndarray, gamma: float) -> LinearOperator:
        tensor = flat.reshape(shape)
        rounded = in_single(tensor) if gamma > SINGLE_PRECISION else tensor
        weights = [
            guarded(penalty).weight(rounded if is_built_in(penalty) else tensor, gamma)
            for penalty in penalties
        ]
        return scaled_sum(weights, gamma / len(weights))

    return Reweighting(update, weigh, x, MOMENTUM)
