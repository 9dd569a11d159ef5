"""The figures by which a checkpoint knows its data again."""

import hashlib
import math

import numpy as np

from lintree.compiled.hashes import scramble
from lintree.problem.rows import Rows
from lintree.tensors.formats import random_probe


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
    operator = rows.operator
    probe = random_probe(operator.tensor_shape, operator.tree, np.random.default_rng(0))
    total = sum(rows.parts(lambda block: np.vdot(block.y, block.operator.measure(probe))))
    return f"{total.real + math.e * total.imag:.4e}"
