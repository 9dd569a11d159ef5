"""Turn whatever a library raises on a damaged file into one plain error."""

import contextlib
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def decoding(path: Path) -> Iterator[None]:
    """Blame the file for any error within, but for a lack of memory or of a package."""
    try:
        yield
    except (MemoryError, ImportError):
        raise
    except Exception as error:
        raise ValueError(
            f"{path} is damaged or not a {path.suffix} file of numbers: {error}"
        ) from None
