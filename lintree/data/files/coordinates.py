"""Text formats that list entries by number: FROSTT, Tensor Toolbox and Matrix Market."""

import math
import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from lintree.data.files.source import (
    Hints,
    Source,
    Style,
    dense_observations,
    numbered,
    observations,
)
from lintree.data.files.text import read_text
from lintree.data.naming import Naming


def _lines(content: str) -> list[str]:
    """Return the lines that hold more than a comment."""
    return list(filter(None, map(str.strip, re.sub(r"[#%].*", "", content).split("\n"))))


def _numbers(lines: list[str], path: Path) -> np.ndarray:
    if not lines:
        raise ValueError(f"{path} holds no observations")
    try:
        return np.loadtxt(lines, ndmin=2)
    except ValueError as error:
        cause = str(error).partition("; use")[0]
        raise ValueError(
            f"{path} must hold numbers with a decimal point, as many on each line: {cause}"
        ) from None


def _sizes(line: str, path: Path) -> tuple[int, ...]:
    if not all(word.isdecimal() for word in line.split()):
        raise ValueError(f"{path}: the header line {line!r} must hold sizes")
    return tuple(map(int, line.split()))


def read_tns(path: Path, hints: Hints) -> Source:
    """Read FROSTT text, or Tensor Toolbox text, which begins with the kind of object."""
    lines = _lines(read_text(path, hints).content)
    kind = lines[0].lower() if lines else ""
    if (shape := _extended_header(lines)) is not None:
        _check_count(int(lines[0].split()[1]), len(lines) - 2, path)
        base = 1 if hints.base is None else hints.base
        return _listed(_numbers(lines[2:], path), shape, base, path, hints)
    if not kind.isalpha():
        return _listed(_numbers(lines, path), None, hints.base, path, hints)
    if kind not in ("tensor", "matrix", "sptensor") or len(lines) < 4:
        raise ValueError(
            f"{path} holds a {kind}, not observations; export a tensor, matrix or sptensor"
        )
    shape = _sizes(lines[2], path)
    if kind == "sptensor":
        _check_count(_sizes(lines[3], path)[0], len(lines) - 4, path)
        return _listed(_numbers(lines[4:], path), shape, hints.base, path, hints, toolbox=True)
    # The toolbox writes a tensor with the first index fastest, but a matrix row by row.
    array = _dense(lines[3:], shape, kind == "tensor", path, hints)
    return Source(dense_observations(hints, array, 1), Style(toolbox=True))


def _extended_header(lines: list[str]) -> tuple[int, ...] | None:
    """Return the shape, if the order and the count come first, and then the sizes."""
    first, sizes = (line.split() for line in [*lines, "", ""][:2])
    numbers = all(word.isdecimal() for word in first + sizes)
    return (
        tuple(map(int, sizes))
        if numbers and len(first) == 2 and int(first[0]) == len(sizes)
        else None
    )


def _check_count(declared: int, actual: int, path: Path) -> None:
    if declared != actual:
        raise ValueError(f"{path} declares {declared} entries but holds {actual}")


def _dense(
    lines: list[str], shape: tuple[int, ...], fortran: bool, path: Path, hints: Hints
) -> np.ndarray:
    hints.allow_array(shape, path)
    values = _numbers(lines, path).ravel()
    _check_count(math.prod(shape), len(values), path)
    return values.reshape(shape, order="F" if fortran else "C")


def _listed(
    table: np.ndarray,
    shape: tuple[int, ...] | None,
    base: int | None,
    path: Path,
    hints: Hints,
    toolbox: bool = False,
) -> Source:
    indices, values, notes = table[:, :-1], table[:, -1], []
    ndim = indices.shape[1]
    if ndim < 2 or (shape is not None and ndim != len(shape)):
        raise ValueError(f"{path} has {ndim + 1} numbers a line; it needs each index, then a value")
    if (bad := ~(np.isfinite(indices) & (indices == np.floor(indices)) & (indices >= 0))).any():
        raise ValueError(f"{path}: the index {indices[bad][0]:g} is not a whole number from 0 up")
    highest = indices.max(axis=0)
    if base is None:
        base = int(indices.min() > 0)
        if base and shape is not None and (highest < shape).all():
            raise ValueError(f"{path} may count from 0 or from 1; pass --base 0 or --base 1")
        if not base:
            notes.append(f"{path} holds an index 0, so all its modes are read as counting from 0")
    sizes = shape or tuple(int(index) + 1 - base for index in highest)
    hints.allow_slices(sizes, path)
    if indices.min() < base or (highest - base >= sizes).any():
        raise ValueError(
            f"{path}: counted from {base}, an index lies outside {sizes}; check --base"
        )
    entries = observations(hints, numbered(sizes, base), indices.astype(np.intp) - base, values)
    return Source(entries, Style(base=base, toolbox=toolbox), tuple(notes))


def read_matrix_market(path: Path, hints: Hints) -> Source:
    """Read a matrix, or a tensor in the same format. An absent entry is unknown."""
    content = read_text(path, hints).content.lstrip()
    banner, lines = content.partition("\n")[0].lower().split(), _lines(content)
    if len(banner) != 5 or banner[0] != "%%matrixmarket" or not lines:
        raise ValueError(f"{path} must begin with a line like {_BANNER.format('matrix')!r}")
    _, _, layout, field, symmetry = banner
    if field not in ("real", "integer", "double", "unsigned-integer", "unsigned"):
        raise ValueError(f"{path} is of the type {field}, but lintree needs real values")
    if layout not in ("coordinate", "array") or symmetry not in _SYMMETRIES:
        raise ValueError(
            f"{path} declares {layout!r} and {symmetry!r}; it needs 'coordinate' or 'array', and "
            f"one of {_SYMMETRIES}"
        )
    sizes = _sizes(lines[0], path)
    if symmetry != "general" and (len(sizes) != 2 + (layout != "array") or sizes[0] != sizes[1]):
        raise ValueError(f"{path} is called {symmetry}, but is no square matrix; call it general")
    if layout == "coordinate":
        _check_count(sizes[-1], len(lines) - 1, path)
        table = _numbers(lines[1:], path)
        if symmetry != "general" and table.shape[1] == 3:
            mirrored = table[table[:, 0] != table[:, 1]][:, [1, 0, 2]]
            table = np.vstack([table, mirrored * [1, 1, -1 if "skew" in symmetry else 1]])
        return _listed(table, sizes[:-1], 1 if hints.base is None else hints.base, path, hints)
    if symmetry != "general":
        hints.allow_array(sizes, path)
        skew, array, values = "skew" in symmetry, np.zeros(sizes), _numbers(lines[1:], path).ravel()
        columns, rows = np.triu_indices(sizes[0], skew)
        _check_count(len(rows), len(values), path)
        array[columns, rows], array[rows, columns] = -values if skew else values, values
    else:
        array = _dense(lines[1:], sizes, True, path, hints)
    return Source(dense_observations(hints, array, 1))


_SYMMETRIES = "general", "symmetric", "skew-symmetric", "hermitian"
_BANNER = "%%MatrixMarket {} coordinate real general"


def _write_entries(file: BinaryIO, array: np.ndarray, base: int, header: list[object]) -> None:
    file.writelines(f"{line}\n".encode() for line in header)
    file.writelines(
        f"{' '.join(str(i + base) for i in position)} {float(value)!r}\n".encode()
        for position, value in np.ndenumerate(array)
    )


def write_tns(file: BinaryIO, array: np.ndarray, naming: Naming, style: Style) -> None:
    """Write every entry, with the toolbox's header if the input had one."""
    header = ["sptensor", array.ndim, " ".join(map(str, array.shape)), array.size]
    _write_entries(file, array, style.base, header * style.toolbox)


def write_matrix_market(file: BinaryIO, array: np.ndarray, naming: Naming, style: Style) -> None:
    """Write every entry."""
    banner = _BANNER.format("matrix" if array.ndim == 2 else "tensor")
    _write_entries(file, array, 1, [banner, " ".join(map(str, (*array.shape, array.size)))])
