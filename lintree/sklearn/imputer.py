"""A scikit-learn imputer on top of `complete`."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from lintree.api.recovery import complete
from lintree.data.result import RecoveryWarning, Status

# In units of a column's variance: from exact data to columns that tell nothing of each other.
_GAMMAS = np.geomspace(1e-10, 1e3, 40)
# Fewer values cannot spare any to choose a fit; their gaps get the means.
_FEWEST_VALUES = 20
_ENTRIES_AT_ONCE = 2**22


class TreeImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill the gaps of new rows by what the training rows have shown of the columns.

    `fit` completes the training rows with `lintree.complete`, and takes the IRLS weight of the
    columns there. `transform` gives each row the fills of least weighted norm, so rows do not
    affect each other, and their order means nothing. For series in time, use `lintree.complete`.

    Parameters
    ----------
    random_state : int, RandomState or None
        The source of all random choices.

    Attributes
    ----------
    mean_, scale_ : numpy.ndarray, shape (n_features,)
        Those of each column. A column without any value is filled with 0, with a warning.
    weight_ : numpy.ndarray, shape (n_features, n_features)
        ``inv(C + gamma_ * I)``, for the covariance C of the standardised, completed rows.
    gamma_ : float
        The one under which each training row is best predicted by all the others.
    n_features_in_, feature_names_in_
        As for every scikit-learn estimator.

    Examples
    --------
    >>> X = np.outer(np.arange(1.0, 21), [1, 2, 3])
    >>> TreeImputer().fit(X).transform([[30, np.nan, 90]]).round(4)
    array([[30., 60., 90.]])
    """

    def __init__(self, *, random_state: Any = 0) -> None:
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: Any = None) -> "TreeImputer":
        """Learn how the columns depend on each other.

        Parameters
        ----------
        X : array_like, shape (n_samples, n_features)
            NaN is unknown.
        y : ignored

        Returns
        -------
        TreeImputer
        """
        data = validate_data(self, X, dtype=np.float64, ensure_all_finite="allow-nan")
        data = data[~np.isnan(data).all(axis=1)]
        if not (used := ~np.isnan(data).all(axis=0)).all():
            empty = self.get_feature_names_out()[~used].tolist()
            warnings.warn(
                f"The columns {empty} hold no value; they are filled with 0.",
                RecoveryWarning,
                stacklevel=2,
            )
        rows, seen = np.zeros((max(len(data), 1), len(used))), ~np.isnan(data)
        if used.any():
            rows[:, used], seen[:, used] = self._completed(data[:, used])
        self.mean_, spread = rows.mean(axis=0), rows.std(axis=0)
        varies = spread > 1e-12 * np.abs(self.mean_)
        self.scale_ = np.where(varies, spread, 1.0)
        self._least = np.where(rows.min(axis=0) >= 0, 0, -np.inf)
        z = (rows - self.mean_) / self.scale_ * varies
        values, vectors = np.linalg.eigh(z.T @ z / len(z))
        weights = (vectors / (np.abs(values) + gamma) @ vectors.T for gamma in _GAMMAS)
        errors = [_left_out(z, weight, seen & varies) if seen.size else 0.0 for weight in weights]
        self.gamma_ = float(_GAMMAS[np.argmin(errors)])
        self.weight_ = vectors / (np.abs(values) + self.gamma_) @ vectors.T
        return self

    def _completed(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows with gaps and outliers filled, and which entries are as observed."""
        seen = ~np.isnan(data)
        if min(data.shape) < 2 or seen.sum() < _FEWEST_VALUES:
            return np.where(seen, data, np.nanmean(data, axis=0)), seen
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        # Columns that tell nothing of each other are no failure here: they get their means.
        with warnings.catch_warnings(action="ignore", category=RecoveryWarning):
            result = complete(
                data, units=1, smooth=False, validation=0.1, seed=seed, progress=False
            )
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        seen[*result.outliers.T] = False
        return np.where(seen, data, np.clip(result.tensor.to_dense(), *result.choices.limits)), seen

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Return the rows with their gaps filled; a column that was never negative stays so.

        Parameters
        ----------
        X : array_like, shape (n_samples, n_features)

        Returns
        -------
        numpy.ndarray, shape (n_samples, n_features)
        """
        check_is_fitted(self, "weight_")
        data = validate_data(self, X, dtype=np.float64, ensure_all_finite="allow-nan", reset=False)
        gaps = np.isnan(data)
        z, counts = np.where(gaps, 0, (data - self.mean_) / self.scale_), gaps.sum(axis=1)
        pulls = z @ self.weight_
        for count in np.unique(counts[counts > 0]):
            alike = np.flatnonzero(counts == count)
            for rows in np.array_split(alike, 1 + len(alike) * count**2 // _ENTRIES_AT_ONCE):
                own = np.nonzero(gaps[rows])[1].reshape(len(rows), count)
                system = self.weight_[own[:, :, None], own[:, None]]
                fills = np.linalg.solve(system, -pulls[rows[:, None], own, None])
                z[rows[:, None], own] = fills[..., 0]
        return np.where(gaps, np.maximum(z * self.scale_ + self.mean_, self._least), data)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _left_out(z: np.ndarray, weight: np.ndarray, seen: np.ndarray) -> float:
    """Return the squared misses of the entries, each under the weight of the other rows."""
    pulls, diagonal = z @ weight, np.diag(weight)
    leverages = (np.sum(pulls * z, axis=1, keepdims=True) - pulls**2 / diagonal) / len(z)
    misses = pulls / diagonal / np.maximum(1 - leverages, 1e-12)
    return float(np.sum(misses[seen] ** 2))
