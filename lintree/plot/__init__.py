"""Pictures of the data and of a run. They need the extra ``plot``."""

from lintree.plot.data import fills
from lintree.plot.run import errors, singular_values, summary, tree

__all__ = ["errors", "fills", "singular_values", "summary", "tree"]
