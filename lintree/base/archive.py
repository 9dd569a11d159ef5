"""Files that are written whole or not at all, and nested data in one .npz without pickle."""

import contextlib
import json
import os
import secrets
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lintree.base import memory

PathLike = str | os.PathLike[str]

_HEADER = "lintree"


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` once it is complete and on the disk."""
    target = Path(path).resolve()
    check_writable(target)
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def check_writable(path: PathLike) -> None:
    """Refuse a path that is a folder or lies in none, before work is spent on its content."""
    target = Path(path)
    if target.exists() and not target.is_file():
        raise ValueError(f"{path} is not a regular file; choose another name")
    if not target.resolve().parent.is_dir():
        raise FileNotFoundError(f"the folder of {path} does not exist; create it first")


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
    faults = zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError
    try:
        yield
    except (*faults, LookupError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is damaged or not a lintree {kind} ({type(error).__name__}: {error})"
        ) from None
