"""Import optional packages on use."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """Return the module, or say which of lintree's extras brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs the package {module.partition('.')[0]}; install it, "
            f"or lintree with the extra [{extra}]"
        ) from error
