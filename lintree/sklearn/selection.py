"""Choose the degrees of an expansion, and average several fits where one would be erratic."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lintree.api.options import Options
from lintree.api.recovery import recovered
from lintree.base.scalars import nonzero
from lintree.compose import weight_rows
from lintree.control.control import STEPS_FOR_A_SEARCH
from lintree.control.history import Status
from lintree.problem.exactness import EXACT
from lintree.selection.splits import automatic_fraction
from lintree.sklearn.adapted import Adapted
from lintree.sklearn.bases import Basis
from lintree.sklearn.expansion import Expansion, Features
from lintree.tensors.cores import norm
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor

# A higher degree is kept if it lowers the held-out error by this factor.
_WORTHWHILE = 0.9
# Below this relative error there is no noise; above it the data are rough, and one fit is erratic.
_NOISELESS = 1e-3
# From this error on, in the values' standard deviations, the order k is multiplied by the second
# to the power k. The penalty then favours smooth functions.
_NOISY, _DECAY = 0.1, 0.5
# An error estimate is off by up to this over the root of the rows.
_CHANCE = 15
# Rough data get the degree 4 at least, and 7 from so many rows on.
_MANY_ROWS = 500
# An order matters if its coefficients exceed this multiple of the error over the root of the rows.
_STANDS_OUT = 5
# The mean takes between so many fits: until its own scatter is this share of the error.
_FEWEST_FITS, _MOST_FITS, _STEADY = 3, 8, 0.2
# So many coefficients may be held as an array, whose ranks are cut within this share of the error.
_LARGEST_DENSE, _ROUNDED = 1e6, 0.05
# With so many rows, a degree that is too low need not be searched for an exact fit.
_ROWS_TO_SPARE = 30
# With fewer rows, held-out ones could not tell what helps, and a fit gets so many steps.
_ROWS_TO_REFINE, _STEPS_FOR_FEW = 100, 60


class _Data:
    """The samples, to be fitted with any features."""

    def __init__(
        self,
        points: np.ndarray,
        values: np.ndarray,
        weights: np.ndarray,
        seed: int,
        options: dict[str, Any],
    ) -> None:
        self.points, self.seed = points, seed
        self.any_tree = options["family"] is None and options["max_rank"] is None
        self._roots = np.sqrt(weights / weights.mean())
        self.y, self._spread = values * self._roots, values.std()
        self.size = norm(self.y) / math.sqrt(len(self.y))
        # Few rows are searched for an exact fit, if they could prove one.
        searched = 3 * points.shape[1] < len(self.y) < _ROWS_TO_SPARE
        if not searched:
            options = options | {"validation": automatic_fraction(len(self.y))}
        if options["max_iter"] is None and len(points) < _ROWS_TO_REFINE:
            options = options | {"max_iter": STEPS_FOR_A_SEARCH if searched else _STEPS_FOR_FEW}
        self._options = options

    def fitted(self, features: Features, split: int = 0, **changes: Any) -> Expansion:
        operator = weight_rows(features.rows(self.points, 1), self._roots)
        options: dict[str, Any] = self._options | changes | {"method": "airls", "outliers": False}
        chosen = Options(seed=self.seed + split, **options)
        result = recovered(chosen, operator, self.y, None, None).result
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        return Expansion(features, np.ones(1), result)

    def residual(self, fit: Expansion) -> float:
        fitted = fit.predicted(self.points).ravel() * self._roots
        return norm(fitted - self.y) / nonzero(norm(self.y))

    def noisy(self, fit: Expansion) -> bool:
        return fit.error * self.size > _NOISY * self._spread


def best_fit(
    bases: list[Basis | Adapted],
    points: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    degrees: Sequence[int],
    seed: int,
    options: dict[str, Any],
    may_rank: bool = True,
) -> Expansion:
    """Climb the `degrees`. For rough data, then give each input its own, and average some fits.

    Unless it `may_rank`, the polynomials stay those of the `bases`.
    """
    data = _Data(points, values, weights, seed, options)
    best, fits = _climbed(data, bases, degrees)
    automatic = all(isinstance(b, Adapted) or b.held or b.kind == "categorical" for b in bases)
    rough = best.result.success and best.error > _NOISELESS
    if not (automatic and rough and len(points) >= _ROWS_TO_REFINE):
        return best
    # On so few held-out rows, a smaller gain of a higher degree is mostly chance.
    chance = 1 + _CHANCE / math.sqrt(len(data.y))
    best = next(fit for fit in fits if fit.result.success and fit.error <= chance * best.error)
    least = (4 if len(data.y) < _MANY_ROWS else 7) if len(degrees) > 1 else 0
    raised = [max(degree, least) for degree in best.features.degrees]
    pilot = next((fit for fit in fits if fit.features.degrees == raised), None)
    if data.noisy(best):
        ranked = [
            dataclasses.replace(b, ranked=may_rank) if isinstance(b, Adapted) else b for b in bases
        ]
        pilot = data.fitted(Features(ranked, raised, _DECAY))
    pilot = pilot or data.fitted(Features(bases, raised))
    # One split is too small to tell two fits apart. But too stiff a basis misses its own rows too.
    stiff = data.noisy(best) and _WORTHWHILE**3 * data.residual(pilot) > best.error
    if stiff or not pilot.result.success:
        pilot = best
    features = pilot.features
    if len(degrees) > 1:
        noise = min(best.error, pilot.error) * data.size / math.sqrt(len(data.y))
        features = _trimmed(pilot, _STANDS_OUT * noise)
    mean = _averaged(data, features, pilot)
    return mean if mean.result.success else pilot


def _climbed(
    data: _Data, bases: list[Basis | Adapted], degrees: Sequence[int]
) -> tuple[Expansion, list[Expansion]]:
    """Raise the degree of all inputs while the held-out error falls; return the best and all."""
    fits = []
    best, sizes, misses, least = None, None, 0, math.inf
    for degree in degrees:
        features = Features(bases, [degree] * len(bases))
        if sizes == (sizes := features.sizes):
            break
        # Even without interactions, the rows could not check so many functions.
        if best is not None and sum(sizes) - len(sizes) >= len(data.points) - 1:
            break
        fits.append(fit := data.fitted(features))
        error = fit.error
        misses = 0 if error < _WORTHWHILE * least else misses + 1
        # Without noise the error sits in a few corners, which held-out rows hit or miss by
        # chance. A tie within that chance goes to the higher degree.
        if best is None or misses == 0 or error < min(3 * least, _NOISELESS):
            best = fit
        least = min(least, error)
        # Low degrees may all be blind to a wiggly function, so they get more patience.
        if least <= EXACT or misses >= (2 if best.result.success or len(data.y) < 300 else 4):
            break
    assert best is not None
    return best, fits


def _trimmed(fit: Expansion, cut: float) -> Features:
    """Keep one order more of each input than those whose coefficients exceed `cut`."""
    tensor, degrees = fit.coefficients(), []
    for mode, degree in enumerate(fit.features.degrees):
        core = tensor.orthonormalize(mode).cores[mode]
        sizes = np.linalg.norm(core.reshape(len(core), -1), axis=1)
        degrees.append(min(degree, 1 + int(np.flatnonzero(sizes > cut).max(initial=0))))
    return dataclasses.replace(fit.features, degrees=degrees)


def _averaged(data: _Data, features: Features, pilot: Expansion) -> Expansion:
    """Return the mean of fits on several splits and, if the tree is free, several trees."""
    fits, tree, rng = list[Expansion](), pilot.result.tensor.tree, np.random.default_rng(data.seed)
    # Each tree has errors of its own, which average out. But only dense tensors can be added then.
    shuffles = data.any_tree and math.prod(features.sizes) <= _LARGEST_DENSE
    probes = rng.permuted(data.points, axis=0)
    while len(fits) < _MOST_FITS:
        fits.append(data.fitted(features, 1 + len(fits), family=tree))
        if shuffles:
            order = rng.permutation(tree.ndim)
            tree = Tree([order[list(modes)].tolist() for modes in tree.family], tree.ndim)
        # A descent on few held-out rows often ends too soon. Its residual shows that.
        residuals = np.array([data.residual(fit) for fit in fits]) + EXACT
        shares = np.minimum(2 * residuals.min() / residuals, 1) ** 2
        shares /= shares.sum()
        error = math.sqrt(shares @ [fit.error**2 for fit in fits])
        values = np.array([fit.predicted(probes).ravel() for fit in fits])
        variance, count = np.mean(shares @ (values - shares @ values) ** 2), 1 / (shares @ shares)
        steady = variance < (count - 1) * (_STEADY * error * data.size) ** 2
        if steady and count > _FEWEST_FITS - 0.5:
            break
    lead = fits[int(shares.argmax())]
    first, *others = (float(s) * fit.result.tensor for s, fit in zip(shares, fits, strict=True))
    if shuffles:
        dense = sum((other.to_dense() for other in others), first.to_dense())
        tol = _ROUNDED * error * data.size / nonzero(norm(dense))
        tensor = TreeTensor.from_dense(dense, lead.result.tensor.tree, tol=tol)
    else:
        tensor = sum(others, first).truncate(tol=1e-6)
    message = f"This is the mean of {len(fits)} fits, whose held-out error is {error:.2g}."
    result = dataclasses.replace(
        lead.result,
        tensor=tensor,
        ranks=tensor.ranks,
        error_estimate=error,
        tensor_error=None,
        message=message,
    )
    return dataclasses.replace(lead, result=result)
