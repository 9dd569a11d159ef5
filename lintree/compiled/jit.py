"""How the loops are compiled: on first use, cached on disk, and free of the GIL."""

import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event


class _Notice(event.Listener):
    """Explain the pause of the first call on a new install."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].__module__.startswith(__package__):
            self.said = True
            logging.getLogger("lintree").warning(
                "lintree is compiling its inner loops; this takes some seconds, once."
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function`; sums may be reordered so that they vectorise."""
    return numba.njit(cache=True, nogil=True, fastmath={"contract", "reassoc"})(function)
