"""Operators that map arrays to arrays and know both shapes, such as SigPy's `Linop`."""

from typing import Any

from lintree.operators.outside import Functions


def is_linop(operator: Any) -> bool:
    """Tell whether an operator has SigPy's interface."""
    return callable(operator) and all(hasattr(operator, name) for name in ("ishape", "oshape", "H"))


class Linop(Functions):
    """Such an operator on flat tensors; `dims` is its shape of those, under PyLops' name."""

    def __init__(self, operator: Any) -> None:
        self.dims = tuple(map(int, operator.ishape))
        super().__init__(operator, operator.H, self.dims)
