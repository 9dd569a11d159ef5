"""The paper's weights for a family, with the variations that the settings ask for."""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from lintree.base.scalars import normal
from lintree.operators.dense.patches import Patches, spanning
from lintree.operators.dense.weights import WeightSum, as_matrix, scaled_weight
from lintree.operators.dense.windows import Filter
from lintree.problem.model import Model
from lintree.solvers.irls.settings import IRLS
from lintree.tensors.families import split
from lintree.tensors.matricization import Matricization

# Near the threshold, a slower decline mostly retraces the path that failed. So each retry also
# stresses the sets of high rank, and takes its weights at a point jittered by a multiple of gamma.
_VARIATIONS = ((0.0, 0.0), (0.5, 1.0), (1.0, 3.0), (0.0, 3.0), (0.5, 10.0))


class FamilyWeights:
    """Returns gamma times their sum at a flat tensor of norm near 1.

    Attributes
    ----------
    steps, jitter
        The iterations so far, and the multiple of gamma by which the tensor is jittered.
    laplacian, as_filter
        A further term, and whether to return one-sided weights as a `Filter`.
    spectra
        The singular values for each set of the family, at the latest tensor.
    capped
        Whether some rank is limited.
    """

    def __init__(
        self, settings: IRLS, model: Model, sides: str, rng: np.random.Generator, retry: int
    ) -> None:
        self._settings, self._model, self._sides, self._rng = settings, model, sides, rng
        (self._emphasis, self.jitter), self.steps = _VARIATIONS[retry], 0
        sets = model.listed if sides in ("listed", "alternating") else model.family
        position = {split(modes, len(model.shape)): k for k, modes in enumerate(model.family)}
        self._sets = [
            (position[split(modes, len(model.shape))], Matricization(model.shape, modes))
            for modes in sets
        ]
        self.capped = any(model.caps[k] < layout.rows for k, layout in self._sets)
        self.laplacian: LinearOperator | None = None
        self.as_filter = False

    def at(self, x: np.ndarray, gamma: float) -> WeightSum:
        """Return the plain sum, and note the singular values."""
        weights, spectra = [], {}
        for position, layout in self._sets:
            share = {
                "both": 0.5,
                "shorter": float(not layout.flipped),
                "listed": 1.0,
                "alternating": float(self.steps % 2 == 0),
            }[self._sides]
            p, cap = self._settings.p, self._model.caps[position]
            weights.append(scaled_weight(x, layout, gamma, share, p, cap, self._emphasis))
            spectra[position] = weights[-1].singular_values
        self.spectra = [spectra[position] for position in sorted(spectra)]
        return WeightSum(weights)

    def __call__(self, x: np.ndarray, gamma: float) -> LinearOperator:
        """Return the sum as the update takes it."""
        if self.jitter:
            x = x + math.sqrt(self.jitter * gamma / len(x)) * normal(self._rng, len(x), x.dtype)
        weights, shape = self.at(x, gamma), self._model.shape
        if not self.as_filter:
            return weights if self.laplacian is None else weights + self.laplacian
        patches = (Patches(shape, spanning(shape, layout.row_modes)) for _, layout in self._sets)
        return Filter(list(zip(patches, map(as_matrix, weights.weights), strict=True)), x.dtype)

    def subspace(self, x: np.ndarray) -> LinearOperator:
        """Return the user's basis of the directions for this step."""
        assert self._settings.subspaces is not None
        tensor = x.reshape(self._model.shape).copy()
        basis = aslinearoperator(self._settings.subspaces(self.steps, tensor))
        if basis.shape[0] != len(x):
            raise ValueError(
                f"subspaces returned a basis of shape {basis.shape}; it needs {len(x)} rows"
            )
        return basis
