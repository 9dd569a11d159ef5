"""A scikit-learn regressor on top of `recover`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from lintree.base import checks
from lintree.base.warning import warn
from lintree.control.history import Status
from lintree.sklearn.fields import field_fit
from lintree.sklearn.inputs import bases_of, categories_of, dependent_pairs, encoded
from lintree.sklearn.moments import moments
from lintree.sklearn.selection import best_fit

_DEGREES = 1, 2, 4, 7, 10, 14, 19, 25


class TreeRegressor(RegressorMixin, BaseEstimator):
    """Fit a function by a low-rank tensor of coefficients in a product basis.

    Parameters
    ----------
    basis : str, distribution, or a sequence of them
        For all inputs or for each. "auto" takes polynomials that are orthonormal for the input's
        own distribution, and a frozen distribution of `scipy.stats` those for that one. The others
        are "legendre", "fourier" (periodic) and "spline" (cubic), which take the input to be
        uniform on its range; "hermite", for a normal input; and "categorical", for numeric codes.
        Columns of text or categories are always categorical.
    degree : int or "auto"
        The polynomial degree, the highest frequency, or the number of splines less one. "auto"
        raises it while the held-out error falls.
    bounds : sequence of ((float, float) or None), optional
        The range on which an input is uniform; by default it is taken from the data.
    family, max_rank, max_iter
        As for `lintree.recover`.
    random_state : int, RandomState or None
        The source of all random choices.

    Attributes
    ----------
    result_ : lintree.Result
        That of the fit of the coefficients, which for noisy data are scaled by their order. Its
        error estimate is that of the predictions; where points repeat, against their mean value.
    degree_ : int
        The highest degree in use.
    n_iter_ : int
        The number of sweeps of the last fit.
    mean_, variance_ : float
        Those of the fitted function, for independent inputs distributed as the bases assume.
    first_order_sobol_, total_sobol_ : numpy.ndarray, shape (n_features,)
        The share of the variance that each input explains alone, and with its interactions.
        Reading them warns if the inputs are plainly dependent. With several outputs, these four
        have one more axis in front.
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
        basis: Any = "auto",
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
        y : array_like, shape (n_samples,) or (n_samples, n_outputs)
            Several outputs, such as a whole field, are one more mode, each in units of its own
            spread.
        sample_weight : float or array_like, shape (n_samples,), optional
            The weight of each squared error; a weight of 2 acts like a repeated sample.

        Returns
        -------
        TreeRegressor
        """
        self._categories = categories_of(X)
        points, values = validate_data(
            self,
            encoded(X, self._categories),
            y,
            dtype=np.float64,
            y_numeric=True,
            multi_output=True,
        )
        self._flat = values.ndim == 1
        values = values.reshape(len(points), -1)
        points, values, weights, self._hidden_variance = _merged(points, values, sample_weight)
        bases, contradicted = bases_of(
            self.basis, self.bounds, points, weights, list(self._categories)
        )
        if contradicted:
            warn(
                f"The inputs {contradicted} are not distributed as their basis or bounds assume, "
                "so mean_, variance_ and the Sobol indices do not describe these data; use "
                "basis='auto'."
            )
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        options = {"family": self.family, "max_rank": self.max_rank, "max_iter": self.max_iter}
        fit, y = (best_fit, values[:, 0]) if values.shape[1] == 1 else (field_fit, values)
        self._fit = fit(bases, points, y, weights, self._degrees(), seed, options)
        result = self._fit.result
        if not result.success and (result.status is Status.FAILED or self.max_iter is None):
            message = "Nothing shows the fit to be clearly better than a constant; add samples."
            warn(message)
        self.result_, self.n_iter_ = result, max(len(result.history), 1)
        self.degree_ = max(self._fit.features.degrees)
        self._dependent = next(dependent_pairs(points), None)
        figures = moments(self._fit.of_each_output())
        self.mean_, self.variance_, *self._sobol = (
            figure[0] if self._flat else figure for figure in figures
        )
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Evaluate the fitted function.

        Beyond an input's range, "auto" and distributions hold the value at its end, while `std`
        grows with the distance. The other bases extrapolate.

        Parameters
        ----------
        X : array_like, shape (n_samples, n_features)
        return_std : bool
            Whether to return how far new observations may be off, their noise included.

        Returns
        -------
        y : numpy.ndarray, shape (n_samples,) or (n_samples, n_outputs)
        std : numpy.ndarray
            If asked for: half the width of the interval that holds 68% of them.
        """
        check_is_fitted(self, "result_")
        points = validate_data(self, encoded(X, self._categories), dtype=np.float64, reset=False)
        outputs = [self._fit.predicted(points)]
        if return_std:
            # A straight line with all of the variance rises by the root of 12 times that a range.
            drift = 12 * np.outer(self._fit.features.overshoot(points) ** 2, self.variance_)
            outputs.append(
                np.sqrt(self._fit.deviations(points) ** 2 + self._hidden_variance + drift)
            )
        outputs = [output[:, 0] if self._flat else output for output in outputs]
        return tuple(outputs) if return_std else outputs[0]

    @property
    def first_order_sobol_(self) -> np.ndarray:
        """The share of the variance that each input explains alone."""
        return self._indices(0)

    @property
    def total_sobol_(self) -> np.ndarray:
        """The share of the variance that each input explains with its interactions."""
        return self._indices(1)

    def _indices(self, kind: int) -> np.ndarray:
        check_is_fitted(self, "result_")
        if self._dependent:
            warn(
                f"Sobol indices assume independent inputs, but the inputs {self._dependent} rise "
                "or fall together."
            )
        return self._sobol[kind][..., : self.n_features_in_]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def _degrees(self) -> Sequence[int]:
        if isinstance(self.degree, str) and self.degree == "auto":
            return _DEGREES
        return [checks.checked_integer("degree, unless 'auto',", self.degree)]


def _merged(
    points: np.ndarray, values: np.ndarray, sample_weight: ArrayLike | None
) -> tuple[np.ndarray, ...]:
    """Return each distinct point of positive weight once, with its mean value and total weight.

    The last item is the variance of each output that taking those means hides.
    """
    weights = np.ones(len(values))
    if sample_weight is not None:
        weights = checks.finite_array("sample_weight", sample_weight, real=True)
        weights = np.broadcast_to(weights, len(values)) if weights.ndim == 0 else weights
    if weights.shape != (len(values),) or weights.min() < 0:
        raise ValueError(f"sample_weight must hold {len(values)} numbers, none of them negative")
    if not weights.any():
        raise ValueError("sample_weight must hold at least one non-zero weight, but all are zero")
    kept = weights > 0
    distinct, which = np.unique(points[kept], axis=0, return_inverse=True)
    totals = np.bincount(which.ravel(), weights[kept])
    sums = [np.bincount(which.ravel(), (weights * column)[kept]) for column in values.T]
    means = np.transpose(sums / totals)
    hidden = np.average((values[kept] - means[which.ravel()]) ** 2, axis=0, weights=weights[kept])
    return distinct, means, totals, hidden
