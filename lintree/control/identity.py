"""The figures by which a checkpoint knows its data again."""

import hashlib
import math

import numpy as np

from lintree.base.archive import PathLike
from lintree.compiled.hashes import scramble
from lintree.control.checkpoint import stored_content
from lintree.operators.guard import repeated
from lintree.problem.rows import Rows


def steadied(rows: Rows, path: PathLike | None) -> Rows:
    """Pin the rows' responses to those in a checkpoint, if only rounding tells them apart.

    The digests and the held-out rows follow from the last digits of those, which a threaded
    operator does not repeat.
    """
    if path is None or rows.sampled or rows.sharded:
        return rows
    stored = (stored_content(path) or {}).get("responses")
    pinned = repeated(rows.responses(), stored, rows.weigh(1.0))
    return Rows(rows.operator, rows.y, rows.weights, pinned)


def fingerprint(rows: Rows, scale: float) -> str:
    """Return a digest of rows in any order, whose values have been divided by `scale`."""

    def digest(block: Rows) -> int:
        words = block.keys
        for column in block.y, block.weighted[1]:
            for part in (column.real, column.imag)[: 1 + np.iscomplexobj(column)]:
                words = scramble(scramble(words) + part.astype(np.float32).view(np.uint32))
        return int(words.sum())

    return hashlib.sha256(f"{sum(rows.parts(digest)) % 2**64} {scale:.9e}".encode()).hexdigest()


def orientation(rows: Rows) -> str | None:
    """Return a figure that changes with the signs of the rows, which their keys ignore."""
    if rows.sampled:
        return None
    total = sum(rows.parts(lambda block: np.vdot(block.y, block.responses()[0])))
    return f"{total.real + math.e * total.imag:.4e}"
