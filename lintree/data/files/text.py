"""Text files, however they were encoded."""

import codecs
import gzip
import zlib
from pathlib import Path
from typing import NamedTuple

from lintree.data.files.source import Hints

# UTF-32 first: its little-endian mark begins like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


class Text(NamedTuple):
    """A file's content with plain newlines, whether it is unmarked ASCII, and notes on guesses."""

    content: str
    plain: bool
    notes: tuple[str, ...]


def read_text(path: Path, hints: Hints) -> Text:
    """Unpack and decode a file."""
    raw, notes = _unpacked(path, hints), []
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    encoding = marked or hints.encoding or _guess(raw)
    if encoding == "cp1252" and hints.encoding is None:
        notes.append(f"{path} is not UTF-8 and was read as Windows-1252; --encoding changes that")
    try:
        content = raw.decode(encoding)
    except LookupError:
        raise ValueError(f"--encoding {encoding} is unknown; try a name such as cp1251") from None
    except UnicodeError as error:
        raise ValueError(f"{path} is not {encoding} ({error}); name it with --encoding") from None
    if "\0" in content:
        raise ValueError(f"{path} is not text; if it is a workbook, save it as CSV")
    content = content.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return Text(content, marked is None and content.isascii(), tuple(notes))


def _unpacked(path: Path, hints: Hints) -> bytes:
    hints.allow(path.stat().st_size, path)
    raw = path.read_bytes()
    if not raw.startswith(b"\x1f\x8b"):
        return raw
    chunks: list[bytes] = []
    try:
        with gzip.open(path) as file:
            while chunk := file.read(2**20):
                chunks.append(chunk)
                hints.allow((len(chunks) - 1) * 2**20 + len(chunk), f"{path}, unpacked,")
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"{path} is a damaged gzip file: {error}") from None
    return b"".join(chunks)


def _guess(raw: bytes) -> str:
    head = raw[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if even + odd > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        # Letters in UTF-8 beside a stray byte are damage, for which decoding will name the place.
        if raw.decode("utf-8", "ignore").isascii():
            return "cp1252"
    return "utf-8"
