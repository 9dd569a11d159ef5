"""A scikit-learn regressor on top of `recover`."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from lintree import checks
from lintree.compose import weight_rows
from lintree.operators.measurements.rank_one import RankOne
from lintree.recovery import recover
from lintree.result import RecoveryWarning, Result, Status
from lintree.run.policy import EXACT
from lintree.run.splits import automatic_fraction
from lintree.sklearn.bases import KINDS, Basis
from lintree.tensors.formats import cp_network
from lintree.tensors.tree_tensor import TreeTensor

_DEGREES = 1, 2, 4, 7, 10, 14, 19, 25
# A higher degree is kept if it lowers the held-out error by this factor.
_WORTHWHILE = 0.9
_NOISELESS = 1e-3
# With so many rows, a degree that is too low need not be searched for an exact fit.
_ROWS_TO_SPARE = 30


class TreeRegressor(RegressorMixin, BaseEstimator):
    """Fit a function by a low-rank tensor of coefficients in a product basis.

    Parameters
    ----------
    basis : str or sequence of str
        For all inputs or for each: "legendre", "fourier" (periodic) or "spline" (cubic), which
        take the input to be uniform on its range; "hermite", for a normal input; or
        "categorical", for numeric codes with the frequencies of the data.
    degree : int or "auto"
        The polynomial degree, the highest frequency, or the number of splines less one. "auto"
        raises it while the held-out error falls.
    bounds : sequence of ((float, float) or None), optional
        The range of each input; by default it is taken from the data.
    family, max_rank, max_iter
        As for `lintree.recover`.
    random_state : int, RandomState or None
        The source of all random choices.

    Attributes
    ----------
    result_ : lintree.Result
        Its tensor holds the coefficients, and its error estimate is that of the predictions.
    degree_ : int
        The degree in use.
    n_iter_ : int
        The number of sweeps at that degree.
    mean_, variance_ : float
        Those of the fitted function, for independent inputs distributed as the bases assume.
    first_order_sobol_, total_sobol_ : numpy.ndarray, shape (n_features,)
        The share of the variance that each input explains alone, and with its interactions.
    n_features_in_, feature_names_in_
        As for every scikit-learn estimator.

    Examples
    --------
    >>> X = np.random.default_rng(0).uniform(-1, 1, (200, 3))
    >>> model = TreeRegressor(bounds=[(-1, 1)] * 3).fit(X, X[:, 0] * X[:, 1])
    >>> model.total_sobol_.round(6)
    array([1., 1., 0.])
    """

    def __init__(
        self,
        basis: str | Sequence[str] = "legendre",
        *,
        degree: int | str = "auto",
        bounds: Sequence[tuple[float, float] | None] | None = None,
        family: Any = None,
        max_rank: int | None = None,
        max_iter: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.basis = basis
        self.degree = degree
        self.bounds = bounds
        self.family = family
        self.max_rank = max_rank
        self.max_iter = max_iter
        self.random_state = random_state

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> "TreeRegressor":
        """Fit the coefficients, their ranks and the degree.

        Parameters
        ----------
        X : array_like, shape (n_samples, n_features)
        y : array_like, shape (n_samples,)
        sample_weight : array_like, shape (n_samples,), optional
            The weight of each squared error; a weight of 2 acts like a repeated sample.

        Returns
        -------
        TreeRegressor
        """
        points, values = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        points, values, weights = _merged(points, values, sample_weight)
        self._bases = self._fitted_bases(points, weights)
        roots = np.sqrt(weights / weights.mean())
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        options: dict[str, Any] = {
            "max_rank": self.max_rank,
            "max_iter": self.max_iter,
            "seed": seed,
        }
        best: Result | None = None
        sizes, misses, least = None, 0, np.inf
        if len(values) >= _ROWS_TO_SPARE:
            options["validation"] = automatic_fraction(len(values))
        for degree in self._degrees():
            if sizes == (sizes := [basis.size(degree) for basis in self._bases]):
                break
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RecoveryWarning)  # only the chosen fit may warn
                operator = weight_rows(self._rows(points, sizes), roots)
                result = recover(
                    operator, values * roots, family=self.family, method="airls", **options
                )
            if result.status is Status.INTERRUPTED:
                raise KeyboardInterrupt
            error = result.error_estimate
            misses = 0 if error < _WORTHWHILE * least else misses + 1
            # Without noise the error sits in a few corners, which held-out rows hit or miss by
            # chance. A tie within that chance goes to the higher degree.
            if best is None or misses == 0 or error < min(3 * least, _NOISELESS):
                best, self.degree_ = result, degree
            least = min(least, error)
            # Low degrees may all be blind to a wiggly function, so they get more patience.
            if least <= EXACT or misses >= (2 if best.success else 4):
                break
        assert best is not None
        if best.status is Status.FAILED:
            warnings.warn(best.message, RecoveryWarning, stacklevel=2)
        self.result_, self.n_iter_ = best, len(best.history)
        self._analyse(best.tensor)
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Evaluate the fitted function; beyond the inputs' ranges, it extrapolates.

        Parameters
        ----------
        X : array_like, shape (n_samples, n_features)

        Returns
        -------
        numpy.ndarray, shape (n_samples,)
        """
        check_is_fitted(self, "result_")
        points, tensor = validate_data(self, X, dtype=np.float64, reset=False), self.result_.tensor
        return self._rows(points, tensor.shape).measure(tensor)

    def _degrees(self) -> Sequence[int]:
        if isinstance(self.degree, str) and self.degree == "auto":
            return _DEGREES
        return [checks.checked_integer("degree, unless 'auto',", self.degree)]

    def _fitted_bases(self, points: np.ndarray, weights: np.ndarray) -> list[Basis]:
        count = points.shape[1]
        kinds = [self.basis] * count if isinstance(self.basis, str) else list(self.basis)
        bounds = [None] * count if self.bounds is None else list(self.bounds)
        if len(kinds) != count or not set(kinds) <= set(KINDS):
            raise ValueError(
                f"basis must be one of {KINDS}, or {count} of them, got {self.basis!r}"
            )
        pairs = [checks.finite_array("bounds", pair) for pair in bounds if pair is not None]
        if len(bounds) != count or any(p.shape != (2,) or p[0] >= p[1] for p in pairs):
            raise ValueError(
                f"bounds must hold (low, high) or None {count} times, got {self.bounds}"
            )
        return [Basis.of(k, x, weights, b) for k, x, b in zip(kinds, points.T, bounds, strict=True)]

    def _rows(self, points: np.ndarray, sizes: Sequence[int]) -> RankOne:
        factors = [basis(x, n) for basis, x, n in zip(self._bases, points.T, sizes, strict=False)]
        # A single input gets a second mode of size 1, since a tensor needs two.
        return RankOne(factors + [np.ones((len(points), 1))] * (len(factors) == 1))

    def _analyse(self, tensor: TreeTensor) -> None:
        """Read the moments off the coefficients, by Parseval's identity."""
        ndim, inputs = len(tensor.shape), range(len(self._bases))
        self.mean_ = float(tensor.at(np.zeros((1, ndim), dtype=int))[0])
        constant = cp_network([np.eye(size, 1) for size in tensor.shape], tensor.tree)
        self.variance_ = (tensor - self.mean_ * constant).norm() ** 2
        alone, involved = [], []
        for mode in inputs:
            fibre = np.outer(np.arange(1, tensor.shape[mode]), np.eye(ndim)[mode])
            alone.append(np.sum(tensor.at(fibre) ** 2))
            involved.append(np.sum(tensor.orthonormalize(mode).cores[mode][1:] ** 2))
        varies = self.variance_ > (EXACT * self.mean_) ** 2
        shares = np.array([alone, involved]) / (self.variance_ if varies else np.inf)
        self.first_order_sobol_, self.total_sobol_ = shares


def _merged(
    points: np.ndarray, values: np.ndarray, sample_weight: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each distinct point of positive weight once, with its mean value and total weight."""
    weights = np.ones(len(values))
    if sample_weight is not None:
        weights = checks.finite_array("sample_weight", sample_weight)
    if weights.shape != values.shape or weights.min() < 0:
        raise ValueError(f"sample_weight must hold {len(values)} numbers, none of them negative")
    if not weights.any():
        raise ValueError("sample_weight must hold at least one non-zero weight, but all are zero")
    kept = weights > 0
    distinct, which = np.unique(points[kept], axis=0, return_inverse=True)
    totals = np.bincount(which.ravel(), weights[kept])
    return distinct, np.bincount(which.ravel(), (weights * values)[kept]) / totals, totals
