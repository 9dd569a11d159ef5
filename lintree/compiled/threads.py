"""Share rows among threads without competing with the BLAS for cores.

The loops release the GIL and run on a plain thread pool. Numba's own thread layers are unsafe
either after a fork or when called from several threads, and a library must allow both.
"""

import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

# Multiply-adds that outweigh waking another thread.
_WORK_PER_THREAD = 600_000


class _Lease:
    """The cores taken from the BLAS, shared by all callers in the process."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders = 0
        self.threads = 1
        self.limiter: Any = None
        self.pool = ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="lintree")


_lease = _Lease()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _Lease.__init__(_lease))


@functools.cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def _allowed_threads() -> int:
    """Return what a BLAS would take, where none is found to ask, as with Apple's Accelerate."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    wanted = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(int(wanted) if wanted.isdecimal() and int(wanted) else sys.maxsize, cores or 1)


@contextmanager
def borrowed_cores() -> Iterator[int]:
    """Limit the BLAS to one thread, and yield how many it had.

    The loops use that many, so whatever limits the BLAS limits lintree too.
    """
    with _lease.lock:
        if _lease.holders == 0:
            counts = [library.num_threads for library in _blas().lib_controllers]
            _lease.threads = min(counts) if counts else _allowed_threads()
            _lease.limiter = _blas().limit(limits=1)
        _lease.holders += 1
    try:
        yield _lease.threads
    finally:
        with _lease.lock:
            _lease.holders -= 1
            if _lease.holders == 0:
                _lease.limiter.restore_original_limits()


def over_rows(loop: Callable[..., Any], rows: int, work: int, *arguments: Any) -> list[Any]:
    """Run ``loop(start, stop, *arguments)`` on parts of the rows, each row costing `work`."""
    worthwhile = rows * work // _WORK_PER_THREAD
    if worthwhile < 2:
        return [loop(0, rows, *arguments)]
    with borrowed_cores() as threads:
        parts = min(threads, worthwhile)
        cuts = [rows * part // parts for part in range(parts + 1)]
        others = [
            _lease.pool.submit(loop, cuts[part], cuts[part + 1], *arguments)
            for part in range(1, parts)
        ]
        return [loop(0, cuts[1], *arguments), *(other.result() for other in others)]
