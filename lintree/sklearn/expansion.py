"""A function as a tensor of coefficients, and the search for its degree."""

import dataclasses
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lintree.compose import weight_rows
from lintree.operators.measurements.rank_one import RankOne
from lintree.recovery import recover
from lintree.result import RecoveryWarning, Result, Status
from lintree.run.policy import EXACT, STEPS_FOR_A_SEARCH
from lintree.run.splits import automatic_fraction
from lintree.sklearn.adapted import Adapted
from lintree.sklearn.bases import Basis
from lintree.tensors.tree_tensor import TreeTensor

# A higher degree is kept if it lowers the held-out error by this factor.
_WORTHWHILE = 0.9
_NOISELESS = 1e-3
# With so many rows, a degree that is too low need not be searched for an exact fit.
_ROWS_TO_SPARE = 30
# From this error on the data are rough. Then the order k is also tried times this to the power k,
# which makes the penalty favour smooth functions, and on so many splits.
_ROUGH, _DECAY, _SPLITS = 3e-3, 0.5, 3
# Such a fit has the degree 4, and 7 from so many rows on.
_MANY_ROWS = 500
# With fewer rows, held-out ones could not tell whether that helps, and a fit gets so many steps.
_ROWS_TO_REFINE, _STEPS_FOR_FEW = 100, 60
_ONE_DEVIATION = 0.6827


@dataclasses.dataclass(frozen=True)
class Expansion:
    """A `result` with a mode for each basis, and one for the outputs if there are several."""

    bases: list[Basis | Adapted]
    degree: int
    scales: np.ndarray
    result: Result
    decay: float = 1.0

    def tensors(self) -> Iterator[TreeTensor]:
        """Yield the coefficients of each output in the orthonormal bases."""
        tensor, last = self.result.tensor, len(self.bases)
        for output, scale in enumerate(self.scales):
            cores = list(tensor.cores)
            for mode, basis in enumerate(self.bases):
                cores[mode] = (cores[mode].T * _decays(basis, len(cores[mode]), self.decay)).T
            if len(self.scales) > 1:
                cores[last] = cores[last][[output]]
            yield scale * TreeTensor(tensor.tree, cores)

    def _rows(self, points: np.ndarray) -> RankOne:
        return _rows(self.bases, self.degree, self.decay, points, len(self.scales))

    def predicted(self, points: np.ndarray) -> np.ndarray:
        """Return the values, ``(points, outputs)``."""
        return self._rows(points).measure(self.result.tensor).reshape(len(points), -1) * self.scales

    def deviations(self, points: np.ndarray) -> np.ndarray:
        """Return their standard deviations."""
        low, high = self.result.interval(_ONE_DEVIATION, self._rows(points))
        return (high - low).reshape(len(points), -1) * self.scales / 2


def _decays(basis: Basis | Adapted, size: int, decay: float) -> np.ndarray:
    orders = np.arange(size)
    return decay ** (
        np.minimum(orders, 1) if getattr(basis, "kind", "") == "categorical" else orders
    )


def _rows(
    bases: list[Basis | Adapted], degree: int, decay: float, points: np.ndarray, outputs: int
) -> RankOne:
    factors = [basis(x, basis.size(degree)) for basis, x in zip(bases, points.T, strict=True)]
    factors = [
        own * _decays(basis, own.shape[1], decay) for own, basis in zip(factors, bases, strict=True)
    ]
    if outputs > 1 or len(factors) == 1:  # a tensor needs two modes
        factors = [own.repeat(outputs, axis=0) for own in factors]
        factors.append(np.tile(np.eye(outputs), (len(points), 1)))
    return RankOne(factors)


def best_fit(
    bases: list[Basis | Adapted],
    points: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    degrees: Sequence[int],
    seed: int,
    options: dict[str, Any],
) -> Expansion:
    """Raise the degree while the held-out error falls; for rough data, try smoother bases too."""
    outputs = values.shape[1]
    scales = (
        np.where((spreads := values.std(axis=0)) > 0, spreads, 1) if outputs > 1 else np.ones(1)
    )
    roots, y = np.sqrt(weights / weights.mean()).repeat(outputs), (values / scales).ravel()
    # Few rows are searched for an exact fit, if they could prove one.
    searched = 3 * len(bases) < len(y) < _ROWS_TO_SPARE
    options = options if searched else options | {"validation": automatic_fraction(len(y))}
    if options["max_iter"] is None and len(points) < _ROWS_TO_REFINE:
        options = options | {"max_iter": STEPS_FOR_A_SEARCH if searched else _STEPS_FOR_FEW}

    def fitted(
        own: list[Basis | Adapted],
        degree: int,
        decay: float,
        split: int = 0,
        start: Result | None = None,
    ) -> Expansion:
        chosen: dict[str, Any] = options | ({"family": None} if start else {})
        operator = weight_rows(_rows(own, degree, decay, points, outputs), roots)
        with warnings.catch_warnings(action="ignore", category=RecoveryWarning):
            result = recover(
                operator,
                y * roots,
                method="airls",
                outliers=False,
                seed=seed + split,
                start=start,
                **chosen,
            )
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        return Expansion(own, degree, scales, result, decay)

    def climbed(own: list[Basis | Adapted], decay: float, ladder: Sequence[int]) -> Expansion:
        best, sizes, misses, least = None, None, 0, np.inf
        for degree in ladder:
            if sizes == (sizes := [basis.size(degree) for basis in own]):
                break
            # Even without interactions, the rows could not check so many functions.
            if best is not None and sum(sizes) - len(sizes) >= len(points) - 1:
                break
            error = (fit := fitted(own, degree, decay)).result.error_estimate
            misses = 0 if error < _WORTHWHILE * least else misses + 1
            # Without noise the error sits in a few corners, which held-out rows hit or miss by
            # chance. A tie within that chance goes to the higher degree.
            if best is None or misses == 0 or error < min(3 * least, _NOISELESS):
                best = fit
            least = min(least, error)
            # Low degrees may all be blind to a wiggly function, so they get more patience.
            if least <= EXACT or misses >= (2 if best.result.success or len(y) < 300 else 4):
                break
        assert best is not None
        return best

    best = climbed(bases, 1.0, degrees)
    automatic = all(
        isinstance(own, Adapted) or own.held or own.kind == "categorical" for own in bases
    )
    rough = best.result.success and best.result.error_estimate > _ROUGH
    if not (automatic and rough and len(points) >= _ROWS_TO_REFINE):
        return best
    ranked = [
        dataclasses.replace(own, ranked=True) if isinstance(own, Adapted) else own for own in bases
    ]
    degree = max(best.degree, 4 if len(y) < _MANY_ROWS else 7) if len(degrees) > 1 else best.degree
    fits = [fitted(ranked, degree, _DECAY, split) for split in range(_SPLITS)]
    lead = min(fits, key=lambda fit: fit.result.error_estimate)
    # A split is too small to tell these two apart, so only a clear loss counts.
    if _WORTHWHILE**3 * lead.result.error_estimate > best.result.error_estimate:
        lead = best
        fits = [best, *(fitted(bases, best.degree, 1.0, split) for split in range(1, _SPLITS))]
    if not lead.result.success:
        return lead
    # A descent on few held-out rows often ends too soon, and goes on when it is given others.
    chain = [lead]
    for split in range(_SPLITS, 2 * _SPLITS + 1):
        chain.append(fitted(lead.bases, lead.degree, lead.decay, split, chain[-1].result))
    error = float(np.sqrt(np.mean([fit.result.error_estimate**2 for fit in fits])))
    return _averaged(chain, error)


def _averaged(fits: list[Expansion], error: float) -> Expansion:
    """Return the mean function, with the `error` of fits that began without a start."""
    first, *others = (fit.result.tensor for fit in fits)
    tensor = (sum(others, first) / len(fits)).truncate(tol=1e-6)
    message = f"This is the mean of {len(fits)} fits, and the held-out error is {error:.2g}."
    changes: dict[str, Any] = {"ranks": tensor.ranks, "error_estimate": error, "message": message}
    return dataclasses.replace(
        fits[0], result=dataclasses.replace(fits[0].result, tensor=tensor, **changes)
    )
