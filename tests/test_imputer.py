import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_breast_cancer
from sklearn.impute import KNNImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import lintree as lt
from lintree.sklearn import TreeImputer


@parametrize_with_checks([TreeImputer()])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_new_rows_of_exact_data_in_mixed_units(rng, monkeypatch):
    x = rng.normal(size=(120, 2)) @ rng.normal(size=(2, 8)) * 10.0 ** np.arange(8) + 5
    data = np.where(rng.random(x.shape) < 0.1, np.nan, x)
    imputer = TreeImputer().fit(data[:100])
    monkeypatch.setattr("lintree.sklearn.imputer.complete", pytest.fail)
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
