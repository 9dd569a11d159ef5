"""The names under which the pickled results of earlier releases know what has since moved."""

import sys
import types

from lintree.evidence.coverage import blanks
from lintree.evidence.simulated_sizes import DrawnSizes
from lintree.problem.smoothness import Smoothness

_FORMER: dict[str, dict[str, object]] = {
    "lintree.evidence.posterior": {"DrawnSizes": DrawnSizes},
    "lintree.samples.coverage": {"blanks": blanks},
    "lintree.problem.priors": {"Prior": Smoothness},
}


def register() -> None:
    """Let pickle find them."""
    for name, members in _FORMER.items():
        vars(sys.modules.setdefault(name, types.ModuleType(name))).update(members)
