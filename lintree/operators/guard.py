"""Call the code of a user's operator, which may fail, reuse its buffers, or want the BLAS."""

import contextlib
import functools
import math
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from lintree.compiled.threads import lent_cores

# A note, unlike a wrapping class, lets the user catch the error as before. It survives pickling.
_NOTE = "This arose in the operator that was given to lintree."
# Single precision may rightly overflow on larger input, as that of a descent that diverges.
_MODERATE = 1e15
# Outputs that differ by this share of their size do so by rounding, even in single precision.
_JITTER = 2e-5

_locks: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()
_registry, _NO_LOCK = threading.Lock(), contextlib.nullcontext()


def _is_marked(error: BaseException) -> bool:
    return _NOTE in getattr(error, "__notes__", ())


@contextlib.contextmanager
def on_failure(handle: Callable[[Exception], None]) -> Iterator[None]:
    """Let an error that arose in a `guarded` call end the block, and hand it on."""
    try:
        yield
    except Exception as error:
        if not _is_marked(error):
            raise
        handle(error)


def lock_for(key: int) -> Any:
    """Return the lock of an operator; its copies on a cluster's threads may share buffers."""
    with _registry:
        return _locks.setdefault(key, threading.RLock())


def guarded(work: Callable[[], Any], lock: Any = _NO_LOCK) -> Any:
    """Do some work of an operator with the user's threads, and under a `lock`."""
    try:
        with lock, lent_cores():
            return work()
    except Exception as error:
        if not _is_marked(error):
            error.add_note(_NOTE)
        raise


def checked_output(name: str, output: Any, inputs: Any) -> Any:
    """Refuse NaN and infinity in a method's output, unless its inputs explain them."""
    if all(map(_is_finite, _arrays(output))):
        return output
    if all(np.abs(array).max(initial=0) < _MODERATE for array in _arrays(inputs)):
        raise ValueError(
            f"operator.{name} returned NaN or infinity for finite input; correct the operator"
        )
    return output


def repeated(output: np.ndarray, earlier: Any, weights: Any) -> np.ndarray:
    """Return an `earlier` output in place of this one, if only rounding tells them apart."""
    if not isinstance(earlier, np.ndarray) or earlier.shape != output.shape:
        return output
    change, size = (np.abs(weights * each).max() for each in (earlier - output, output))
    return earlier if change <= _JITTER * size else output


def _is_finite(array: np.ndarray) -> bool:
    # The sum of squares is quicker, but may overflow.
    return math.isfinite(np.vdot(array, array).real) or bool(np.isfinite(array).all())


def _arrays(value: Any) -> Iterator[np.ndarray]:
    """Yield the arrays of floating point in some arguments or in a message."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fc":
        yield value
    elif isinstance(value, tuple | list | dict):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _arrays(part)


def guard_class(cls: type) -> None:
    """Let the products of a user's own subclass of `Measurement` be `guarded` and checked."""
    if cls.__module__.partition(".")[0] != "lintree":
        for name in vars(cls).keys() & {"branch_message", "local_map", "_matvec", "_rmatvec"}:
            setattr(cls, name, _guarded_method(getattr(cls, name), name.lstrip("_")))


def _guarded_method(method: Callable[..., Any], name: str) -> Callable[..., Any]:
    @functools.wraps(method)
    def call(self: Any, *given: Any, **named: Any) -> Any:
        # No lock: such a class keeps no buffers, and may share its own methods among threads.
        inputs = given, named
        return guarded(lambda: checked_output(name, method(self, *given, **named), inputs))

    return call
