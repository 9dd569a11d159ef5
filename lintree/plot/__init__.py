"""Pictures of the data and of a run. They need the extra ``plot``."""

from lintree.plot.data import fills
from lintree.plot.run import errors, singular_values, summary, tree
from lintree.plot.volumes import slices

__all__ = ["errors", "fills", "singular_values", "slices", "summary", "tree"]
