"""Recover low-rank tensors from few linear measurements, without being told the ranks."""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lintree.api.approximation import approximate
    from lintree.api.recovery import complete, recover
    from lintree.api.start import default_start
    from lintree.base.warning import RecoveryWarning
    from lintree.control.history import State, Status, Step
    from lintree.data.files.models import load, save
    from lintree.data.result import Result
    from lintree.evidence.choices import Choices
    from lintree.operators.measurements.base import Measurement
    from lintree.operators.measurements.rank_one import RankOne
    from lintree.operators.measurements.sampling import Sampling
    from lintree.operators.measurements.tree_rows import TreeRows
    from lintree.operators.tree_operator import TreeOperator
    from lintree.solvers.airls.settings import AIRLS
    from lintree.solvers.irls.settings import IRLS
    from lintree.tensors.tree import Tree
    from lintree.tensors.tree_tensor import TreeTensor

__version__: str

__all__ = [
    "AIRLS",
    "IRLS",
    "Choices",
    "Measurement",
    "RankOne",
    "RecoveryWarning",
    "Result",
    "Sampling",
    "State",
    "Status",
    "Step",
    "Tree",
    "TreeOperator",
    "TreeRows",
    "TreeTensor",
    "approximate",
    "complete",
    "default_start",
    "load",
    "recover",
    "save",
]

_HOMES = {
    "api.approximation": "approximate",
    "data.files.models": "load save",
    "operators.measurements.base": "Measurement",
    "operators.measurements.rank_one": "RankOne",
    "operators.measurements.sampling": "Sampling",
    "operators.measurements.tree_rows": "TreeRows",
    "operators.tree_operator": "TreeOperator",
    "api.recovery": "complete recover",
    "api.start": "default_start",
    "base.warning": "RecoveryWarning",
    "control.history": "State Status Step",
    "data.result": "Result",
    "evidence.choices": "Choices",
    "solvers.airls.settings": "AIRLS",
    "solvers.irls.settings": "IRLS",
    "tensors.tree": "Tree",
    "tensors.tree_tensor": "TreeTensor",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command can handle Ctrl-C from its first moment."""
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("lintree")
    for home, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(importlib.import_module(f"lintree.{home}"), name)
            return globals()[name]
    if (
        name.isidentifier()
        and not name.startswith("_")
        and importlib.util.find_spec(f"lintree.{name}")
    ):
        return importlib.import_module(f"lintree.{name}")
    raise AttributeError(f"module 'lintree' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
