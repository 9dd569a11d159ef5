"""Estimators for regression and for gaps in new rows. They need the extra ``sklearn``."""

from lintree.base.extras import require

require("sklearn", "sklearn")

from lintree.sklearn.imputer import TreeImputer  # noqa: E402
from lintree.sklearn.regressor import TreeRegressor  # noqa: E402

__all__ = ["TreeImputer", "TreeRegressor"]
