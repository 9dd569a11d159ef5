"""MATLAB's format 7.3, which is HDF5 with the axes reversed."""

import io
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse

from lintree.base.extras import require

_BANNER = b"MATLAB 7.3 MAT-file, written by lintree. HDF5 schema 1.00 ."
_NUMBERS = b"double", b"single", b"int", b"uint"


def is_hdf5(path: Path) -> bool:
    """Tell whether a .mat file is of this format."""
    with path.open("rb") as file:
        return file.read(10) == _BANNER[:10]


def variables(path: Path) -> dict[str, tuple[tuple[int, ...], int]]:
    """Return the shape of each numeric variable, and how many numbers it stores."""
    h5py, sizes = require("h5py", "matlab"), dict[str, tuple[tuple[int, ...], int]]()
    with h5py.File(path, "r") as file:
        for name in file:
            # A link or an outside store would lead to other files.
            if not isinstance(file.get(name, getlink=True), h5py.HardLink):
                continue
            if not bytes((item := file[name]).attrs.get("MATLAB_class", b"")).startswith(_NUMBERS):
                continue
            if "MATLAB_sparse" in item.attrs and "data" in item:
                shape = int(item.attrs["MATLAB_sparse"]), item["jc"].size - 1
                sizes[name] = shape, 2 * item["data"].size + item["jc"].size
            elif isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual):
                sizes[name] = item.shape[::-1], item.size
    return sizes


def read_variable(path: Path, name: str, shape: tuple[int, ...]) -> Any:
    """Return one of those, dense or sparse."""
    with require("h5py", "matlab").File(path, "r") as file:
        if "MATLAB_sparse" not in (item := file[name]).attrs:
            return item[()].T
        parts = item["data"][()], item["ir"][()].astype(np.int64), item["jc"][()].astype(np.int64)
    matrix = scipy.sparse.csc_array(parts, shape)
    matrix.check_format()
    return matrix


def write_variable(file: BinaryIO, name: str, array: np.ndarray) -> None:
    """Write a file of one array."""
    with require("h5py", "matlab").File(buffer := io.BytesIO(), "w", userblock_size=512) as content:
        content.create_dataset(name, data=array.T).attrs["MATLAB_class"] = np.bytes_("double")
    file.write((_BANNER.ljust(116) + bytes(8) + b"\0\2IM").ljust(512, b"\0"))
    file.write(buffer.getbuffer()[512:])
