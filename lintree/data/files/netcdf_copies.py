"""Copy a NetCDF file, and put fills into it so that none wraps or reads back as a gap."""

from pathlib import Path
from typing import Any

import numpy as np

from lintree.base.extras import require

_PACKING = "scale_factor", "add_offset"
_RANGES = "valid_range", "valid_min", "valid_max"
_CODES = "_FillValue", "missing_value"


def copy_with_fills(
    content: bytes, place: str, fills: dict[str, np.ndarray], dropped: list[str], target: Path
) -> None:
    """Write a file with `fills`, which are NaN elsewhere, in the group at a `place`."""
    library = require("netCDF4", "netcdf")
    target.write_bytes(content)
    with np.errstate(all="ignore"):  # a fill may not fit its type
        with library.Dataset(target, "r+") as root:
            group = root if place == "/" else root[place]
            unfit = {name: new for name, new in fills.items() if not _put(group[name], new)}
        if not (unfit or dropped):
            return
        # A variable can neither change its type nor leave, so the file is built anew.
        with (
            library.Dataset(target.replace(target.with_suffix(".old"))) as old,
            library.Dataset(target, "w", format=old.data_model) as new,
        ):
            _copy_group(old, new, {place: unfit | dict.fromkeys(dropped)}, {})


def _packed(variable: Any) -> bool:
    return any(name in variable.ncattrs() for name in _PACKING)


def _valid(variable: Any, fills: np.ndarray) -> np.ndarray:
    """Return fills within the valid range, unless that only describes the packing."""
    if _packed(variable):
        return fills
    ends = getattr(variable, "valid_min", -np.inf), getattr(variable, "valid_max", np.inf)
    try:
        low, high = np.asarray(getattr(variable, "valid_range", ends), float)
    except ValueError:
        return fills  # no reader can use such a range
    return np.clip(fills, low, high)


def _put(variable: Any, fills: np.ndarray) -> bool:
    """Write fills in the variable's own type, if the library then reads them back."""
    new, fills = ~np.isnan(fills), _valid(variable, fills)
    scale, offset = getattr(variable, "scale_factor", 1), getattr(variable, "add_offset", 0)
    numbers, whole = (fills[new] - offset) / scale, variable.dtype.kind in "iu"
    step = abs(scale) * whole * _packed(variable)
    variable.set_auto_maskandscale(False)
    stored = variable[...]
    changed = stored.copy()
    changed[new] = np.round(numbers).astype(np.int64) if whole else numbers
    variable[...] = changed
    variable.set_auto_maskandscale(True)
    read = np.ma.filled(np.ma.asarray(variable[...], float), np.nan)[new]
    close = np.isclose(read, fills[new], rtol=1e-6, atol=step + 1e-6 * abs(offset) + 1e-30)
    # Floating point may round as its owner has asked, but it must not overflow or read as a gap.
    if np.all(close if whole else np.isfinite(read)):
        return True
    variable.set_auto_maskandscale(False)
    variable[...] = stored
    return False


def _copy_group(old: Any, new: Any, changes: dict[str, Any], types: dict[str, Any]) -> None:
    """Copy all but the `changes`: by group and name, a variable's fills, or None to drop it."""
    new.setncatts(old.__dict__)
    for name, dimension in old.dimensions.items():
        new.createDimension(name, None if dimension.isunlimited() else len(dimension))
    types = (
        types
        | {name: new.createCompoundType(own.dtype, name) for name, own in old.cmptypes.items()}
        | {name: new.createVLType(own.dtype, name) for name, own in old.vltypes.items()}
        | {n: new.createEnumType(own.dtype, n, own.enum_dict) for n, own in old.enumtypes.items()}
    )
    changed = changes.get(old.path, {})
    for name, variable in old.variables.items():
        if name not in changed:
            variable.set_auto_maskandscale(False)
            variable.set_auto_chartostring(False)
            kind = variable.datatype
            if not isinstance(kind, np.dtype):
                kind = str if variable.dtype is str else types[kind.name]
            _create(new, variable, kind, variable.__dict__, variable[...])
        elif changed[name] is not None:
            _create(new, variable, np.float64, *_unpacked(variable, changed[name]))
    for name, group in old.groups.items():
        _copy_group(group, new.createGroup(name), changes, types)


def _unpacked(variable: Any, fills: np.ndarray) -> tuple[dict[str, Any], np.ndarray]:
    """Return the attributes and the values of a variable in floating point."""
    stale = *_PACKING, *_CODES, "_Unsigned", *(_RANGES if _packed(variable) else ())
    attributes = {
        name: np.float64(value) if name in _RANGES and not isinstance(value, str) else value
        for name, value in variable.__dict__.items()
        if name not in stale
    }
    given: np.ndarray = np.ma.filled(np.ma.asarray(variable[...], float), np.nan)
    values = np.where(np.isnan(fills), given, _valid(variable, fills))
    return attributes | {"_FillValue": np.nan}, values


def _create(group: Any, model: Any, kind: Any, attributes: dict[str, Any], values: Any) -> None:
    chunks = model.chunking()
    variable = group.createVariable(
        model.name,
        kind,
        model.dimensions,
        fill_value=attributes.get("_FillValue"),
        chunksizes=chunks if isinstance(chunks, list) else None,
        endian=model.endian() if kind == model.datatype else "native",
        **_filters(model.filters() or {}),
    )
    variable.setncatts({name: value for name, value in attributes.items() if name != "_FillValue"})
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    if np.size(values):
        variable[...] = values


def _filters(found: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments that create a variable with the compression and checksums of another."""
    arguments = {key: found[key] for key in ("complevel", "shuffle", "fletcher32") if key in found}
    if szip := found.get("szip"):
        del arguments["complevel"]  # it has none, and 0 would turn it off
        return arguments | {"compression": "szip"} | {f"szip_{key}": szip[key] for key in szip}
    if blosc := found.get("blosc"):
        return arguments | {"compression": blosc["compressor"], "blosc_shuffle": blosc["shuffle"]}
    named = (name for name in ("zlib", "zstd", "bzip2") if found.get(name))
    return arguments | {"compression": next(named, None)}
