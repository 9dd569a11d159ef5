"""NetCDF, with its fill values, packing, coordinates and attributes."""

import dataclasses
import shutil
import tempfile
from pathlib import Path
from typing import BinaryIO

import numpy as np

from lintree.base.extras import require
from lintree.data.files.decoding import decoding
from lintree.data.files.source import Hints, Source, Style
from lintree.data.grids import gridded
from lintree.data.naming import Naming, position
from lintree.data.observations import Observations, without_code


def read_netcdf(path: Path, hints: Hints) -> Source:
    """Read the variables that share the largest grid, or those that are asked for."""
    xarray, _ = require("xarray", "netcdf"), require("netCDF4", "netcdf")
    with decoding(path):
        opened = xarray.open_dataset(
            path.resolve(), engine="netcdf4", decode_timedelta=False, create_default_indexes=False
        )
    with opened:
        hints.allow(
            8 * sum(variable.size for variable in opened.variables.values()), f"{path}, unpacked,"
        )
        with decoding(path):
            dataset = opened.load()
    names = list(dataset.data_vars)
    dataset = dataset.drop_vars([names[position("--drop", name, names)] for name in hints.drop])
    array, _, more = gridded(dataset, None, hints.wishes)
    observations = Observations.of_array(without_code(array, hints.missing), **more)
    style = Style(dataset=observations.wrap)
    return Source(dataclasses.replace(observations, wrap=np.asarray), style)


def write_netcdf(file: BinaryIO, array: np.ndarray, naming: Naming, style: Style) -> None:
    """Write the input's dataset with its variables filled, or else one variable."""
    xarray, _ = require("xarray", "netcdf"), require("netCDF4", "netcdf")
    if style.dataset is not None:
        dataset = style.dataset(array)
    else:
        names = [name.replace("/", "_") for name in (*(naming.names or ()), style.value)]
        coordinates = dict(zip(names, naming.labels or (), strict=False))
        dataset = xarray.Dataset({names[-1]: (names[:-1], array)}, coordinates)
    # The library writes only to a path.
    with tempfile.TemporaryDirectory() as folder:
        dataset.to_netcdf(draft := Path(folder, "draft.nc"), engine="netcdf4")
        with draft.open("rb") as written:
            shutil.copyfileobj(written, file)
