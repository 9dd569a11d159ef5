"""Share rows among threads without competing with the BLAS for cores.

The loops release the GIL and run on plain threads, which end with the call. Numba's own thread
layers are unsafe either after a fork or when called from several threads, and the standard
library's pool refuses work once the main thread has ended. A library must allow all three.
"""

import functools
import itertools
import os
import queue
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any

from threadpoolctl import ThreadpoolController

# Multiply-adds that outweigh waking another thread.
_WORK_PER_THREAD = 600_000


class _Pool:
    """Threads that start on demand."""

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None]
        self._jobs, self._threads = queue.SimpleQueue(), list[threading.Thread]()

    def grow(self, size: int) -> None:
        with suppress(RuntimeError):  # no more may start; the caller then does the jobs
            while len(self._threads) < size:
                thread = threading.Thread(target=self._serve, name="lintree", daemon=True)
                thread.start()
                self._threads.append(thread)

    def _serve(self) -> None:
        while (job := self._jobs.get()) is not None:
            self._do(*job)
            del job  # it holds large arrays

    @staticmethod
    def _do(future: Future[Any], work: Callable[[], Any]) -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)

    def results(self, works: list[Callable[[], Any]]) -> list[Any]:
        """Do the first piece of work here, and any other that no thread has begun by then."""
        jobs = [(Future[Any](), work) for work in works]
        for job in jobs[1:] if self._threads else ():
            self._jobs.put(job)
        return [work() if future.cancel() else future.result() for future, work in jobs]

    def close(self) -> None:
        for _ in self._threads:
            self._jobs.put(None)
        for thread in self._threads:
            thread.join()


class _Lease:
    """The cores taken from the BLAS, shared by all callers in the process.

    The BLAS has one thread while there are `holders`, unless some have `lent` the cores back.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders, self.lent = 0, 0
        self.threads, self.counts = 1, list[int]()
        self.pool = _Pool()

    def apply(self) -> None:
        held = self.holders and not self.lent
        for library, count in zip(_blas().lib_controllers, self.counts, strict=True):
            if count > 1:
                library.set_num_threads(1 if held else count)


_lease = _Lease()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: globals().update(_lease=_Lease()))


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
    with (lease := _lease).lock:
        if lease.holders == 0:
            lease.counts = [library.num_threads for library in _blas().lib_controllers]
            lease.threads = min(lease.counts) if lease.counts else _allowed_threads()
        lease.holders += 1
        if lease.holders == 1:
            lease.apply()
    try:
        yield lease.threads
    finally:
        with lease.lock:
            lease.holders -= 1
            if last := lease.holders == 0:
                lease.apply()
                pool, lease.pool = lease.pool, _Pool()
        if last:
            pool.close()


def lent_cores() -> AbstractContextManager[None]:
    """Give the BLAS its threads back while the user's code runs."""
    return _lent() if max(_lease.counts, default=2) > 1 else nullcontext()


@contextmanager
def _lent() -> Iterator[None]:
    with (lease := _lease).lock:
        lease.lent += 1
        if lease.holders:
            lease.apply()
    try:
        yield
    finally:
        with lease.lock:
            lease.lent -= 1
            if lease.holders:
                lease.apply()


def over_rows(loop: Callable[..., Any], rows: int, work: int, *arguments: Any) -> list[Any]:
    """Run ``loop(start, stop, *arguments)`` on parts of the rows, each row costing `work`."""
    worthwhile = rows * work // _WORK_PER_THREAD
    if worthwhile < 2:
        return [loop(0, rows, *arguments)]
    with borrowed_cores() as threads:
        parts = min(threads, worthwhile)
        cuts = [rows * part // parts for part in range(parts + 1)]
        with _lease.lock:
            _lease.pool.grow(parts - 1)
        spans = itertools.pairwise(cuts)
        return _lease.pool.results([functools.partial(loop, *span, *arguments) for span in spans])
