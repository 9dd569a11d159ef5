import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_t
from sklearn.datasets import load_breast_cancer
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import lintree as lt
from lintree.sklearn import TreeImputer
from lintree.solvers.mixture import Mixture


@parametrize_with_checks([TreeImputer()])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_new_rows_of_exact_data_in_mixed_units(rng, monkeypatch):
    x = rng.normal(size=(120, 2)) @ rng.normal(size=(2, 8)) * 10.0 ** np.arange(8) + 5
    data = np.where(rng.random(x.shape) < 0.1, np.nan, x)
    imputer = TreeImputer().fit(data[:100])
    monkeypatch.setattr("lintree.sklearn.imputer.completed", pytest.fail)
    assert_allclose((imputer.transform(data[100:]) - x[100:]) / x.std(axis=0), 0, atol=1e-2)
    assert_allclose(imputer.transform(np.full((1, 8), np.nan)), [imputer.mean_])


def test_a_pipeline_keeps_names_and_beats_the_neighbours(rng):
    x, y = load_breast_cancer(return_X_y=True, as_frame=True)
    z = (x - x.mean()) / x.std()
    data = z.mask(rng.random(x.shape) < 0.2)
    steps = TreeImputer(), StandardScaler(), LogisticRegression()
    pipeline = make_pipeline(*steps).set_output(transform="pandas").fit(data[:400], y[:400])
    filled, theirs = (
        pipeline[0].transform(data[400:]),
        KNNImputer().fit(data[:400]).transform(data[400:]),
    )
    assert filled.columns.equals(x.columns)
    assert np.linalg.norm(filled - z[400:]) < 0.75 * np.linalg.norm(theirs - z[400:])
    assert pipeline.score(data[400:], y[400:]) > 0.93


def test_an_empty_column_is_named():
    with pytest.warns(lt.RecoveryWarning, match=r"\['b'\] hold no value"):
        filled = TreeImputer().fit_transform(pd.DataFrame({"a": [1, np.nan, 3], "b": np.nan}))
    assert filled.tolist() == [[1, 0], [2, 0], [3, 0]]


def clustered(rng, rows):
    """Rows on one of five lines."""
    fixed, kinds = np.random.default_rng(1), rng.integers(0, 5, rows)
    centres, directions = fixed.normal(size=(2, 5, 6))
    x = 2 * centres[kinds] + rng.normal(size=(rows, 1)) * directions[kinds]
    return x + 0.05 * rng.normal(size=x.shape), rng.random(x.shape) < 0.15


def test_clustered_rows_get_groups_also_when_they_are_new(rng):
    (x, hidden), (new, gaps) = clustered(rng, 600), clustered(rng, 300)
    data, given = np.where(hidden, np.nan, x), np.where(gaps, np.nan, new)
    imputer, linear = TreeImputer().fit(data), IterativeImputer(tol=0.1).fit(data)
    assert np.std(imputer.transform(given) - new) < 0.6 * np.std(linear.transform(given) - new)
    assert np.allclose(imputer.transform(given[5:6]), imputer.transform(given)[5:6])
    result = lt.complete(data)
    assert result.choices.prior == (lt.priors.Groups((1, 6)),)
    for filled in result.filled, lt.complete(data, prior=result.choices).filled:
        assert np.std(filled - x) < 0.6 * np.std(linear.transform(data) - x)


def test_a_step_of_the_mixture_is_its_dense_formula(rng):
    roots, rows = rng.normal(size=(3, 4, 4)), rng.normal(size=(9, 4))
    covariances, means = roots @ roots.swapaxes(1, 2) + np.eye(4), rng.normal(size=(3, 4))
    rows[rng.random(rows.shape) < 0.4], rows[:, 0] = np.nan, rng.normal(size=9)
    logs = -np.linalg.slogdet(covariances)[1] / 2
    filled = Mixture(means, np.linalg.inv(covariances), logs).expected(rows)[0]
    for row, fill in zip(rows, filled, strict=True):
        seen, pairs = ~np.isnan(row), list(zip(means, covariances, strict=True))
        shares = [multivariate_t(m[seen], c[seen][:, seen], 10).pdf(row[seen]) for m, c in pairs]
        fills = [
            m + c[:, seen] @ np.linalg.solve(c[seen][:, seen], (row - m)[seen]) for m, c in pairs
        ]
        assert np.allclose(fill, np.average(fills, axis=0, weights=shares))
