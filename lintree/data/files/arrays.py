"""Binary arrays: NumPy's .npy and .npz, and MATLAB's .mat."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
import scipy.io
import scipy.sparse

from lintree.base import checks
from lintree.data.containers import stored_entries
from lintree.data.files import hdf5
from lintree.data.files.decoding import decoding
from lintree.data.files.source import (
    Hints,
    Source,
    Style,
    dense_observations,
    numbered,
    observations,
)
from lintree.data.naming import Naming, position

_NOT_NUMBERS = "char", "cell", "struct", "object", "logical", "function", "opaque"


def _declared_shape(file: IO[bytes]) -> tuple[int, ...]:
    old = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    return read(file)[0]


def _chosen(shapes: dict[str, tuple[int, ...]], path: Path, hints: Hints) -> str:
    """Return the name of the array that was asked for, or of the only one that can be meant."""
    names = [list(shapes)[position("--value", name, list(shapes))] for name in hints.value]
    names = names or [n for n, shape in shapes.items() if math.prod(shape) > max(shape, default=1)]
    names = names or [n for n, shape in shapes.items() if math.prod(shape) > 1]
    if len(names) != 1:
        raise ValueError(f"{path} holds {shapes}; name one matrix or tensor with --value")
    return names[0]


def _source(data: Any, base: int, name: str, path: Path, hints: Hints) -> Source:
    if np.iscomplexobj(data) or getattr(data, "dtype", np.dtype(float)).names == ("real", "imag"):
        raise TypeError(f"{path} holds complex numbers; load it in Python, for lintree.complete")
    if scipy.sparse.issparse(data):
        entries = stored_entries(str(path), data)
        hints.allow_slices(data.shape, path)
        observed = observations(hints, numbered(data.shape, base), *entries)
    else:
        observed = dense_observations(hints, checks.number_array(str(path), data), base)
    return Source(observed, Style(value=name, flat=np.ndim(data) == 1))


def read_npy(path: Path, hints: Hints) -> Source:
    """Read an array in which NaN is unknown."""
    with path.open("rb") as file:
        with decoding(path):
            shape = _declared_shape(file)
        hints.allow_array(shape, path)
        hints.allow(path.stat().st_size, path)
        file.seek(0)
        with decoding(path):
            array = np.load(file, allow_pickle=False)
    return _source(array, 0, "value", path, hints)


def read_npz(path: Path, hints: Hints) -> Source:
    """Read one array of several, or a sparse array that SciPy saved."""
    with decoding(path), zipfile.ZipFile(path) as members:
        size = sum(member.file_size for member in members.infolist())
        shapes = {
            n.removesuffix(".npy"): _declared_shape(members.open(n)) for n in members.namelist()
        }
    hints.allow(size, f"{path}, unpacked,")
    sparse = {"format", "shape", "data"} <= set(shapes)
    name = "data" if sparse else _chosen(shapes, path, hints)
    hints.allow_array(shapes[name], path)
    with decoding(path), np.load(path, allow_pickle=False) as arrays:
        data = scipy.sparse.load_npz(path) if sparse else arrays[name]
    return _source(data, 0, name, path, hints)


def read_mat(path: Path, hints: Hints) -> Source:
    """Read one variable, dense or sparse."""
    hints.allow(path.stat().st_size, path)
    if hdf5.is_hdf5(path):
        with decoding(path):
            sizes = hdf5.variables(path)
        name = _chosen({name: shape for name, (shape, _) in sizes.items()}, path, hints)
        hints.allow(8 * sizes[name][1], f"{path}, unpacked,")
        with decoding(path):
            data = hdf5.read_variable(path, name, sizes[name][0])
        return Source(
            _source(data, 1, name, path, hints).observations, Style(value=name, hdf5=True)
        )
    with decoding(path):
        variables = [v for v in scipy.io.whosmat(path) if v[2] not in _NOT_NUMBERS]
    shapes = {name: shape for name, shape, _ in variables}
    name = _chosen(shapes, path, hints)
    if (name, shapes[name], "sparse") not in variables:
        hints.allow_array(shapes[name], path)
    with decoding(path):
        data = scipy.io.loadmat(path, variable_names=[name])[name]
    return _source(data, 1, name, path, hints)


def _members(array: np.ndarray, naming: Naming, style: Style) -> dict[str, Any]:
    """Name the array as the input did, where every format allows it, and add text labels."""
    plain = style.value.isascii() and style.value.isidentifier() and style.value[0].isalpha()
    name = style.value if plain and style.value != "file" else "value"
    members = {name: array.ravel() if style.flat else array}
    for mode, labels in enumerate(naming.labels or ()):
        if labels.dtype.kind == "U":
            members[f"labels{mode + 1}"] = labels
    return members


def write_npy(file: BinaryIO, array: np.ndarray, naming: Naming, style: Style) -> None:
    """Write the array alone."""
    np.save(file, array.ravel() if style.flat else array)


def write_npz(file: BinaryIO, array: np.ndarray, naming: Naming, style: Style) -> None:
    """Write the array and its labels."""
    np.savez(file, **_members(array, naming, style))


def write_mat(file: BinaryIO, array: np.ndarray, naming: Naming, style: Style) -> None:
    """Write the array, and its labels as cell arrays; in the format 7.3 if the input was."""
    if style.hdf5:
        hdf5.write_variable(file, style.value, array)
        return
    members = _members(array, naming, style).items()
    scipy.io.savemat(file, {n: a.astype(object) if a.dtype.kind == "U" else a for n, a in members})
