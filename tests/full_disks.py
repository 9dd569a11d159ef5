"""A disk that is full, as far as this process can tell."""

import contextlib

import pytest


@contextlib.contextmanager
def full_disk(size):
    """No file can grow beyond so many bytes. Yield a function that makes room again."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield lambda: resource.setrlimit(resource.RLIMIT_FSIZE, before)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
