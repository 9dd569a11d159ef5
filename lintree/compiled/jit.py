"""How the loops are compiled: on first use, cached on disk, and free of the GIL."""

import functools
import hashlib
import importlib.resources
import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event


class _Notice(event.Listener):
    """Explain the pause of the first call on a new install."""

    said, cached = False, True

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].__module__.startswith(__package__):
            self.said = True
            logging.getLogger("lintree").warning(
                "lintree is compiling its inner loops; this takes some seconds, %s.",
                "once" if self.cached else "in each process until NUMBA_CACHE_DIR is writable",
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())


@functools.cache
def _digest() -> str:
    """Return a word that changes with any file of this package."""
    files = sorted(importlib.resources.files(__package__).iterdir(), key=lambda file: file.name)
    sources = b"".join(file.read_bytes() for file in files if file.name.endswith(".py"))
    return hashlib.sha256(sources).hexdigest()[:12]


def jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function`; sums may be reordered so that they vectorise."""
    # Numba checks only a function's own file, not those of the functions compiled into it. It
    # names the cache after the function, so the name carries all files.
    function.__qualname__ += f"_{_digest()}"
    compiled = numba.njit(nogil=True, fastmath={"contract", "reassoc"})(function)
    try:
        getattr(compiled, "enable_caching", bool)()  # a plain function under NUMBA_DISABLE_JIT
    except (RuntimeError, OSError):
        _Notice.cached = False
    return compiled
