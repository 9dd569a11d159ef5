import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from lintree.sklearn import TreeRegressor


@pytest.mark.filterwarnings("ignore::lintree.RecoveryWarning")
@parametrize_with_checks([TreeRegressor(max_iter=6)])
def test_scikit_learn_contract(estimator, check):
    check(estimator)
