"""A scikit-learn imputer on top of `complete`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.linear_model import RidgeCV
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from lintree.api.recovery import completed
from lintree.base.scalars import nonzero, rms
from lintree.base.warning import warn
from lintree.control.history import Status
from lintree.data.observations import Observations
from lintree.solvers.mixture import Mixture, mixtures, most_groups

# In units of a column's variance: from exact data to columns that tell nothing of each other.
_GAMMAS = np.geomspace(1e-10, 1e3, 40)
# Fewer values cannot spare any to choose a fit; their gaps get the means.
_FEWEST_VALUES = 20
# A column is thin with less than this share of the fullest one's values, and scarce if those are
# also too few to choose a fit.
_THIN = 0.5
_ENTRIES_AT_ONCE = 2**22
# Groups are learnt from so many rows at most, so many times over.
_MOST_GROUPED, _GROUPINGS = 4000, 8
# Their share is found on so many folds, with this share of the entries hidden.
_FOLDS, _HIDDEN = 4, 0.25
# They get a share only if they bring the error below this part of it.
_WORTHWHILE = 0.98


class TreeImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill the gaps of new rows by what the training rows have shown of the columns.

    `fit` completes the training rows with `lintree.complete`, and takes the IRLS weight of the
    columns there. `transform` gives each row the fills of least weighted norm, so rows do not
    affect each other, and their order means nothing. Where the training rows fall into clusters,
    the weights of groups of rows get a share. A column with a handful of values is filled from the
    others, but is not used to fill them. For series in time, use `lintree.complete`.

    Parameters
    ----------
    random_state : int, RandomState or None
        The source of all random choices.

    Attributes
    ----------
    mean_, scale_ : numpy.ndarray, shape (n_features,)
        Those of each column. A column without any value is filled with 0, with a warning.
    weight_ : numpy.ndarray, shape (n_features, n_features)
        ``inv(C + gamma_ * I)``, for the covariance C of the standardised, completed rows. That of a
        column which is mostly gaps includes the noise that its fills lack.
    gamma_ : float
        The one under which each training row is best predicted by all the others.
    groups_share_ : float
        The part of a fill that comes from groups of rows, as cross-validation favours.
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
            warn(f"The columns {empty} hold no value; they are filled with 0.")
        rows, seen = np.zeros((max(len(data), 1), len(used))), ~np.isnan(data)
        counts = seen.sum(axis=0)
        thin = used & (counts < _THIN * counts.max())
        scarce = thin & (counts < _FEWEST_VALUES)
        if (used := used & ~scarce).any():
            rows[:, used], seen[:, used] = self._completed(data[:, used])
        self.mean_, spread = rows.mean(axis=0), rows.std(axis=0)
        varies = spread > 1e-12 * np.abs(self.mean_)
        self.scale_ = np.where(varies, spread, 1.0)
        self._least = np.where(rows.min(axis=0) >= 0, 0, -np.inf)
        z = (rows - self.mean_) / self.scale_ * varies
        # Fills lack the noise of measurements, so a thin column would seem to tell too much.
        noise = np.zeros(len(used))
        for k in np.flatnonzero(thin & varies).tolist():
            ridge = _ridge(np.delete(z[seen[:, k]], k, axis=1), z[seen[:, k], k])
            noise[k] = -ridge.best_score_ * (1 - seen[:, k].mean())
        values, vectors = np.linalg.eigh(z.T @ z / len(z) + np.diag(noise))
        weights = (vectors / (np.abs(values) + gamma) @ vectors.T for gamma in _GAMMAS)
        errors = [_left_out(z, weight, seen & varies) if seen.size else 0.0 for weight in weights]
        self.gamma_ = float(_GAMMAS[np.argmin(errors)])
        self.weight_ = vectors / (np.abs(values) + self.gamma_) @ vectors.T
        self._fit_groups(z, seen & varies, noise)
        self._scarce = np.flatnonzero(scarce)
        self._slopes = np.zeros((len(used), len(self._scarce)))
        for slopes, k in zip(self._slopes.T, self._scarce.tolist(), strict=True):
            self._fit_scarce(k, z[seen[:, k]], data[seen[:, k], k], slopes)
        return self

    def _fit_scarce(self, k: int, z: np.ndarray, values: np.ndarray, slopes: np.ndarray) -> None:
        """Set a scarce column's moments, and its `slopes` on the standardised others."""
        self.mean_[k], self.scale_[k] = values.mean(), nonzero(values.std())
        self._least[k] = 0 if values.min() >= 0 else -np.inf
        if len(values) > 2:
            ridge = _ridge(z, values / self.scale_[k])
            slopes[:], self.mean_[k] = ridge.coef_, ridge.intercept_ * self.scale_[k]

    def _fit_groups(self, z: np.ndarray, seen: np.ndarray, noise: np.ndarray) -> None:
        """Fit mixtures, and find their share on rows that neither they nor the weight have seen."""
        self._mixtures, self.groups_share_ = list[Mixture](), 0.0
        rng = np.random.default_rng(check_random_state(self.random_state).randint(2**31 - 1))
        if not seen.any():
            return
        chosen = rng.permutation(len(z))[:_MOST_GROUPED]
        z, rows = z[chosen], np.where(seen, z, np.nan)[chosen]
        count = max(1, len(z) - len(z) // _FOLDS - 1)
        if not most_groups(count, z.shape[1], count * np.isfinite(rows).sum(axis=1).mean()):
            return
        misses = []
        for fold in range(_FOLDS):
            tested = np.arange(len(z)) % _FOLDS == fold
            hidden = (rng.random(z.shape) < _HIDDEN)[tested] & ~np.isnan(rows[tested])
            given, training = np.where(hidden, np.nan, rows[tested]), z[~tested]
            covariance = training.T @ training / len(training) + np.diag(self.gamma_ + noise)
            fills = (
                _by_weight(given, np.linalg.inv(covariance)),
                _by_groups(given, mixtures(rows[~tested], 2, rng)[0]),
            )
            misses.append([(fill - z[tested])[hidden] for fill in fills])
        single, grouped = np.hstack(misses)
        shares = np.linspace(0, 1, 5)
        errors = [rms(single + share * (grouped - single)) for share in shares]
        if min(errors) < _WORTHWHILE * errors[0]:
            self.groups_share_ = float(shares[np.argmin(errors)])
            self._mixtures = mixtures(rows, _GROUPINGS, rng)[0]

    def _completed(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows with gaps and outliers filled, and which entries are as observed."""
        seen = ~np.isnan(data)
        if min(data.shape) < 2 or seen.sum() < _FEWEST_VALUES:
            return np.where(seen, data, np.nanmean(data, axis=0)), seen
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        # Columns that tell nothing of each other are no failure here: they get their means.
        options: dict[str, Any] = {"units": 1, "smooth": False, "validation": 0.1, "seed": seed}
        result = completed(Observations.of_array(data), progress=False, **options).result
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
        gaps, standardised = np.isnan(data), (data - self.mean_) / self.scale_
        standardised[:, self._scarce] = 0
        z = _by_weight(standardised, self.weight_)
        if self.groups_share_:
            z += self.groups_share_ * (_by_groups(standardised, self._mixtures) - z)
        z[:, self._scarce] = z @ self._slopes
        return np.where(gaps, np.maximum(z * self.scale_ + self.mean_, self._least), data)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _ridge(z: np.ndarray, values: np.ndarray) -> RidgeCV:
    return RidgeCV(alphas=_GAMMAS[10:] * len(z)).fit(z, values)


def _by_weight(rows: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return the rows with the fills of least weighted norm for their NaN."""
    gaps, z = np.isnan(rows), np.nan_to_num(rows)
    pulls, counts = z @ weight, gaps.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        for part in np.array_split(alike, 1 + len(alike) * count**2 // _ENTRIES_AT_ONCE):
            columns = np.nonzero(gaps[part])[1].reshape(len(part), count)
            system = weight[columns[:, :, None], columns[:, None]]
            fills = np.linalg.solve(system, -pulls[part[:, None], columns, None])
            z[part[:, None], columns] = fills[..., 0]
    return z


def _by_groups(rows: np.ndarray, models: list[Mixture]) -> np.ndarray:
    return np.mean([mixture.expected(rows)[0] for mixture in models], axis=0)


def _left_out(z: np.ndarray, weight: np.ndarray, seen: np.ndarray) -> float:
    """Return the squared misses of the entries, each under the weight of the other rows."""
    pulls, diagonal = z @ weight, np.diag(weight)
    leverages = (np.sum(pulls * z, axis=1, keepdims=True) - pulls**2 / diagonal) / len(z)
    misses = pulls / diagonal / np.maximum(1 - leverages, 1e-12)
    return float(np.sum(misses[seen] ** 2))
