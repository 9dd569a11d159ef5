"""Files that are written whole or not at all, and nested data in one .npz without pickle."""

import contextlib
import errno
import io
import json
import os
import secrets
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np

from lintree.base import memory
from lintree.base.messages import option
from lintree.base.warning import warn

PathLike = str | os.PathLike[str]

_HEADER = "lintree"


class _Draft(io.RawIOBase):
    """A file that keeps its first `failure` to itself, and has no descriptor to give away.

    Libraries drop, rename or repeat the errors of a disk; NumPy, given a descriptor, misses them.
    """

    def __init__(self, file: io.FileIO) -> None:
        self._file = file
        self.failure: OSError | None = None

    def writable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def write(self, data: Any) -> int:
        if self.failure is None:
            try:
                return self._file.write(data)
            except OSError as error:
                self.failure = error
        self.seek(size := memoryview(data).nbytes, os.SEEK_CUR)
        return size


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` once it is complete and on the disk."""
    _check_place(path)
    with writing(path), _beside(target := Path(path).resolve()) as own:
        with io.BufferedWriter(draft := _Draft(own)) as file:
            yield cast(BinaryIO, file)
        if draft.failure is not None:
            raise draft.failure
        os.fsync(own.fileno())
        own.close()
        if target.exists():
            Path(own.name).chmod(target.stat().st_mode)
        Path(own.name).replace(target)


@contextlib.contextmanager
def _beside(target: Path) -> Iterator[io.FileIO]:
    """Yield a new hidden file, and leave none of that name."""
    # The name may be as long as a name can be.
    path = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")
    file = io.FileIO(path, "x")
    try:
        with file:
            yield file
    finally:
        path.unlink(missing_ok=True)


@contextlib.contextmanager
def writing(name: PathLike) -> Iterator[None]:
    """Let a failure of the disk name what the user asked for, and not some draft."""
    try:
        yield
    except OSError as error:
        locked = isinstance(error, PermissionError) or error.errno == errno.EROFS
        remedy = "make room, or " * (not locked) + "choose another place"
        named = type(error)(f"cannot write {name}: {error.strerror or error}; {remedy}")
        named.errno = error.errno
        raise named from error


def check_writable(path: PathLike) -> None:
    """Refuse a path that cannot be written, before work is spent on its content."""
    _check_place(path)
    with writing(path), _beside(Path(path).resolve()):
        pass


def _check_place(path: PathLike) -> None:
    target = Path(path)
    if target.exists() and not target.is_file():
        raise ValueError(f"{path} is not a regular file; choose another name")
    if not target.resolve().parent.is_dir():
        raise FileNotFoundError(f"the folder of {path} does not exist; create it first")
    # Renaming would replace it all the same, and the superuser has access to anything.
    if target.exists() and not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
        raise PermissionError(f"{path} is read-only; make it writable, or choose another name")


def write(path: PathLike, kind: str, version: int, content: Any) -> None:
    """Store JSON-like content; each array in it becomes a member of its own."""
    arrays: dict[str, Any] = {}

    def stow(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise TypeError(f"cannot store a {type(value).__name__}")
        arrays[name := f"array_{len(arrays)}"] = value
        return {"array": name}

    header = json.dumps({"kind": kind, "version": version, "content": content}, default=stow)
    arrays[_HEADER] = np.frombuffer(header.encode(), dtype=np.uint8)
    with atomic(path) as file:
        np.savez(file, **arrays)


class Saver:
    """Writes the checkpoints of a run, which is worth more than they are."""

    def __init__(self, kind: str, version: int) -> None:
        self._kind, self._version, self._warned = kind, version, False

    def save(self, path: PathLike, content: Any) -> bool:
        """Tell whether the content is now on the disk; warn the first time that it is not."""
        try:
            write(path, self._kind, self._version, content)
        except OSError as error:
            if not self._warned:
                self._warned = True
                later = "The run goes on, and tries again later."
                warn("The " + option("checkpoint") + f" was not saved: {error}. {later}")
            return False
        return True


@contextlib.contextmanager
def reading(path: PathLike, kind: str, version: int) -> Iterator[Any]:
    """Yield the stored content. Whatever goes wrong in making sense of it counts as damage."""
    with Path(path).open("rb") as file:
        with making_sense(path, kind):
            with zipfile.ZipFile(file) as members:
                size = sum(member.file_size for member in members.infolist())
                if not memory.fits(size // 8) or members.testzip() is not None:
                    raise ValueError("a member has a wrong size or checksum")
            file.seek(0)
            arrays = np.load(file, allow_pickle=False)
            header = json.loads(
                arrays[_HEADER].tobytes(),
                object_hook=lambda item: arrays[item["array"]] if set(item) == {"array"} else item,
            )
            stored_kind, newer = header["kind"], header["version"] > version
        if stored_kind != kind:
            raise ValueError(f"{path} holds a lintree {stored_kind}, not a {kind}")
        if newer:
            raise ValueError(
                f"{path} has the format version {header['version']}, but this lintree reads up "
                f"to {version}; upgrade lintree"
            )
    with making_sense(path, kind):
        yield header["content"]


@contextlib.contextmanager
def making_sense(path: PathLike, kind: str) -> Iterator[None]:
    """Let whatever goes wrong with a file's content count as damage."""
    try:
        yield
    except (MemoryError, ImportError):
        raise
    except Exception as error:
        raise ValueError(
            f"{path} is damaged or not a lintree {kind} ({type(error).__name__}: {error})"
        ) from None
