"""How the loops are compiled: on first use, cached on disk, and free of the GIL."""

import contextlib
import functools
import hashlib
import importlib.resources
import logging
from collections.abc import Callable
from typing import Any

import numba


class _Notice:
    """Explains the pause of the first call on a new install."""

    said, cached = False, True

    @classmethod
    def before(cls, compile_: Callable[..., Any]) -> Callable[..., Any]:
        def explained(*arguments: Any) -> Any:
            if not cls.said:
                cls.said = True
                logging.getLogger("lintree").warning(
                    "lintree is compiling its inner loops; this takes some seconds, %s.",
                    "once" if cls.cached else "in each process until NUMBA_CACHE_DIR is writable",
                )
            return compile_(*arguments)

        return explained


class _Cache:
    """Numba's cache of one function, which only saves time and so must never end a call."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self._cache.load_overload(*arguments)
        except Exception:  # a damaged pickle may raise anything
            self._forget()
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            self._cache.save_overload(*arguments)
        except Exception:
            self._forget()  # the index is written first, and may now name a stale file

    def _forget(self) -> None:
        with contextlib.suppress(OSError):
            self._cache.flush()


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
    if hasattr(compiled, "_cache"):
        compiled._cache = _Cache(compiled._cache)
    # On this function alone: a listener to Numba's events would be global. It is reached only if
    # the cache misses.
    if hasattr(compiler := getattr(compiled, "_compiler", None), "compile"):
        compiler.compile = _Notice.before(compiler.compile)  # type: ignore[union-attr]
    return compiled
