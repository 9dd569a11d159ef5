"""Read a file with given content."""

import numpy as np

from lintree.data.files import formats
from lintree.data.files.source import Hints


def read(tmp_path, content, name="data.csv", **hints):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return formats.read(path, Hints(**hints))


def as_array(source):
    array = np.full(source.observations.shape, np.nan)
    array[*source.observations.operator.indices.T] = source.observations.values
    return array
