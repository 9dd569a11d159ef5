"""Regression on continuous and categorical inputs. It needs the extra ``sklearn``."""

from lintree.extras import require

require("sklearn", "sklearn")

from lintree.sklearn.regressor import TreeRegressor  # noqa: E402

__all__ = ["TreeRegressor"]
