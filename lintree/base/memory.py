"""How much memory this process may use, and errors that say what to do without it."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path

from lintree.base.messages import option

_ASSUMED = 16 * 2**30  # where the system does not tell
# So little always fits, which spares frequent small requests the look-up.
_TRIFLE = 2**20
_PROCESS, _CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
# What the command offers where the library reads single entries.
USE_PREDICT = "save it with " + option("model") + ", and use lintree predict"


class _RefusalError(MemoryError):
    """Already names its cause and a remedy."""


def _physical() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return _ASSUMED


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


@functools.cache
def _cgroup_limit(process: Path, groups: Path) -> float:
    """Return the least limit of this process's control group and of those around it."""
    files = [groups / "memory.max", groups / "memory" / "memory.limit_in_bytes"]
    for line in _read(process / "cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            top, group = files[bool(controllers)], Path(name.lstrip("/"))
            files += [top.parent / folder / top.name for folder in (group, *group.parents)]
    limits = (_read(file).strip() for file in files)
    return min((int(limit) for limit in limits if limit.isdigit()), default=math.inf)


def _address_space_left() -> float:
    try:
        import resource
    except ImportError:  # Windows
        return math.inf
    left, used = math.inf, _read(_PROCESS / "statm").split()
    for kind, column in (resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            left = min(left, limit - (int(used[column]) * resource.getpagesize() if used else 0))
    return left


def _available() -> float:
    return min(_physical(), _cgroup_limit(_PROCESS, _CGROUPS), _address_space_left())


def fits(entries: int) -> bool:
    """Tell whether this many float64 values fit in the memory that this process may use."""
    return 8 * entries <= _TRIFLE or 8 * entries <= _available()


def require(entries: int, what: str, remedy: str) -> None:
    """Refuse, before any memory is spent, to hold more float64 values than fit."""
    if not fits(entries):
        power = math.log10(entries) + math.log10(8 / 2**30)
        amount = f"{10**power:.3g}" if power < 300 else f"1e{power:.0f}"
        raise _RefusalError(
            f"{what} needs about {amount} GiB, but this process may use only "
            f"{max(_available(), 0) / 2**30:.3g} GiB; " + remedy
        )


@contextlib.contextmanager
def explained(what: str, remedy: str) -> Iterator[None]:
    """Give a cause and a remedy to any failure to allocate that no `require` foresaw."""
    try:
        yield
    except _RefusalError:
        raise
    except MemoryError as error:
        detail = f" ({error})" if str(error) else ""
        raise _RefusalError(f"{what} ran out of memory{detail}; " + remedy) from error
