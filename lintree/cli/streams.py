"""Standard input and output, which stand where a file is named "-"."""

import contextlib
import dataclasses
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from lintree.base import archive
from lintree.base.messages import message_of, replaced
from lintree.data.files import formats
from lintree.data.files.source import Hints, Source, Style
from lintree.data.naming import Naming

STREAM = Path("-")


def named(path: Path, suffix: str) -> Path:
    """Return a path whose extension tells the format."""
    return Path(f"standard output{suffix}") if path == STREAM else path


@contextlib.contextmanager
def _spool(suffix: str, name: str) -> Iterator[Path]:
    """Yield a temporary file, since most formats must be able to seek. Errors call it by `name`."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"stream{suffix}")
        try:
            yield path
        except (ValueError, OSError) as error:
            if str(path) not in str(error):
                raise
            raise ValueError(replaced(message_of(error), str(path), name)) from None


def read(path: Path, suffix: str, hints: Hints) -> Source:
    """Read a file or standard input."""
    if path != STREAM:
        return formats.read(path, hints)
    with _spool(suffix, "standard input") as spool:
        with archive.atomic(spool) as file:
            while chunk := sys.stdin.buffer.read(2**20):
                hints.allow(file.tell() + file.write(chunk), "standard input")
        source = formats.read(spool, hints)
    notes = (replaced(note, str(spool), "standard input") for note in source.notes)
    return dataclasses.replace(source, notes=tuple(notes))


def write(path: Path, suffix: str, array: np.ndarray, naming: Naming, style: Style) -> None:
    """Write a file or standard output."""
    if path != STREAM:
        formats.write(path, array, naming, style)
        return
    with _spool(suffix, "standard output") as spool:
        formats.write(spool, array, naming, style)
        with spool.open("rb") as file, standard_output() as output:
            shutil.copyfileobj(file, output)


@contextlib.contextmanager
def standard_output() -> Iterator[BinaryIO]:
    """Yield it, and learn of a full disk behind it while that can still be reported."""
    with archive.writing("standard output"):
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
