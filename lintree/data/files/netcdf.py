"""NetCDF. Its library says what is a gap, and the output is the input with the fills put in."""

import contextlib
import dataclasses
import functools
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lintree.base.extras import require
from lintree.data.files.decoding import decoding
from lintree.data.files.netcdf_copies import copy_with_fills
from lintree.data.files.source import Hints, Source, Style
from lintree.data.grids import gridded, quantities
from lintree.data.naming import Naming, position
from lintree.data.observations import Observations, without_code


def read_netcdf(path: Path, hints: Hints) -> Source:
    """Read the variables that share the largest grid, or those that are asked for."""
    library = require("netCDF4", "netcdf")
    hints.allow(path.stat().st_size, path)
    with decoding(path):
        root = library.Dataset(path.resolve())
    with root:
        groups = list(_groups(root))
        size = sum(variable.size for group in groups for variable in group.variables.values())
        hints.allow(8 * size, f"{path}, unpacked,")
        wanted = {name.casefold() for name in hints.value}
        with decoding(path):
            for group in groups:
                dataset, place = _dataset(group), group.path
                found = {name.casefold() for name in dataset.data_vars}
                if wanted <= found and (wanted or quantities(dataset)):
                    break
            else:
                dataset, place = _dataset(root), root.path
        names = list(root[place].variables if place != "/" else root.variables)
    dropped = [names[position("--drop", name, names)] for name in hints.drop]
    dataset = dataset.drop_vars(dropped, errors="ignore")
    array, _, more = gridded(dataset, None, hints.wishes)
    observations = Observations.of_array(without_code(array, hints.missing), **more)
    # The bytes are kept, since standard input is gone by the time of writing.
    copy = functools.partial(_copy, path.read_bytes(), place, dropped, dataset, observations.wrap)
    return Source(dataclasses.replace(observations, wrap=np.asarray), Style(netcdf=copy))


def _groups(group: Any) -> Iterator[Any]:
    yield group
    for child in group.groups.values():
        yield from _groups(child)


def _dataset(group: Any) -> Any:
    """Return a group's variables of numbers, unpacked and with NaN in gaps, and their labels."""
    xarray, arrays, labels, auxiliary = require("xarray", "netcdf"), {}, {}, set()
    for name, variable in group.variables.items():
        attributes, dims = variable.__dict__, variable.dimensions
        for role in "coordinates", "bounds", "climatology":
            auxiliary |= set(str(attributes.get(role, "")).split())
        numeric = isinstance(variable.datatype, np.dtype) and variable.dtype.kind in "iuf"
        if numeric and dims != (name,) and len(set(dims)) == len(dims):
            values: np.ndarray = np.ma.filled(np.ma.asarray(variable[...], float), np.nan)
            arrays[name] = xarray.Variable(dims, values, attributes)
            if " since " in str(attributes.get("units", "")):
                auxiliary.add(name)  # times are no quantity
        for dimension in variable.get_dims():
            if (
                dimension.name not in labels
                and (own := dimension.group().variables.get(dimension.name)) is not None
                and own.dimensions[:1] == (dimension.name,)
            ):
                labels[dimension.name] = _labels(own)
    return xarray.Dataset(arrays, labels).set_coords(auxiliary & set(arrays))


def _labels(variable: Any) -> np.ndarray:
    """Return coordinates, as dates where the calendar allows; months and years stay numbers."""
    xarray, labels = require("xarray", "netcdf"), np.asarray(variable[...])
    if labels.ndim > 1:
        text = labels.ndim == 2 and labels.dtype == "S1"
        return require("netCDF4", "netcdf").chartostring(labels) if text else np.arange(len(labels))
    clock = {
        name: text for name, text in variable.__dict__.items() if name in ("units", "calendar")
    }
    with contextlib.suppress(ValueError, OverflowError):
        encoded = xarray.Dataset({"labels": ("slice", labels, clock)})
        return xarray.decode_cf(encoded, decode_timedelta=False)["labels"].to_numpy()
    return labels


def _copy(
    content: bytes,
    group: str,
    dropped: list[str],
    given: Any,
    wrap: Callable[[np.ndarray], Any],
    array: np.ndarray,
    target: Path,
) -> None:
    fills = {}
    for name, variable in wrap(array).data_vars.items():
        values = variable.to_numpy()
        if (new := (values != given[name].to_numpy()) & ~np.isnan(values)).any():
            fills[name] = np.where(new, values, np.nan)
    copy_with_fills(content, group, fills, dropped, target)


def write_netcdf(file: BinaryIO, array: np.ndarray, naming: Naming, style: Style) -> None:
    """Write the input with its variables filled, or else one variable."""
    xarray, _ = require("xarray", "netcdf"), require("netCDF4", "netcdf")
    with _drafted(file) as draft:
        if style.netcdf is not None:
            style.netcdf(array, draft)
        else:
            names = [name.replace("/", "_") for name in (*(naming.names or ()), style.value)]
            coordinates = dict(zip(names, naming.labels or (), strict=False))
            dataset = xarray.Dataset({names[-1]: (names[:-1], array)}, coordinates)
            dataset.to_netcdf(draft, engine="netcdf4")


@contextlib.contextmanager
def _drafted(file: BinaryIO) -> Iterator[Path]:
    """Yield a path, to which alone the library can write, and then copy that to the file."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            yield (draft := Path(folder, "draft.nc"))
        except (OSError, RuntimeError) as error:
            cause = _cause(draft) or getattr(error, "strerror", None) or error
            raise OSError(f"{cause}, for a draft in {Path(folder).parent}") from error
        with draft.open("rb") as written:
            shutil.copyfileobj(written, file)


def _cause(draft: Path) -> str | None:
    """Ask the disk why a draft cannot grow; the library says only "HDF error"."""
    try:
        with draft.open("ab") as file:
            file.write(bytes(2**22))
    except OSError as error:
        return error.strerror
    return None
