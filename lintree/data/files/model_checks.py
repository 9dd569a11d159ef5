"""Whether the parts of a loaded result fit together, so that no later use of it fails."""

from collections.abc import Iterable
from numbers import Integral, Real

import numpy as np

from lintree.data.result import Result, bands_of
from lintree.operators.measurements.sampling import Sampling


def checked_model(result: Result) -> Result:
    """Return the result, or raise an error that names the part at fault."""
    shape, choices, modes = result.tensor.shape, result.choices, range(len(result.tensor.shape))
    names, labels, errors = result.names, result.labels, result.variable_errors
    sound = {
        "names": names is None
        or (len(names) == len(shape) and all(isinstance(name, str) for name in names)),
        "labels": labels is None
        or [getattr(own, "shape", None) for own in labels] == [(size,) for size in shape],
        "tensor_error": isinstance(result.tensor_error, Real | None),
        "ranks": bool(result.ranks) and all(_among(own, modes) for own in result.ranks),
        "units": choices.units is None or _among([choices.units], modes),
        "smooth": _among(choices.smooth, modes),
        "limits": all(_is_limit(end, shape) for end in choices.limits),
        "outliers": _are_places(result.outliers, shape),
    }
    if faulty := [name for name, holds in sound.items() if not holds]:
        raise ValueError(f"the entry {faulty[0]} does not fit the tensor")
    count = None if choices.units is None else shape[choices.units]
    if errors is not None and (errors.ndim != 1 or count not in (None, len(errors))):
        raise ValueError("the entry variable_errors does not fit the tensor")
    if bands := bands_of(result):
        if bands.known.dtype != np.uint64:
            raise ValueError("the entry known holds no words")
        # The kinds of sizes are many, so they are put to the test.
        for corner in np.zeros(len(shape), int), np.subtract(shape, 1):
            result.interval(0.5, entry := Sampling(shape, [corner]))
            bands.sizes.leverages(entry)
    return result


def _among(numbers: Iterable[object], modes: range) -> bool:
    return all(isinstance(k, Integral) and k in modes for k in numbers)


def _is_limit(end: object, shape: tuple[int, ...]) -> bool:
    array = np.asarray(end)
    sizes = zip(array.shape[::-1], shape[::-1], strict=False)
    fits = array.ndim <= len(shape) and all(own in (1, size) for own, size in sizes)
    return fits and array.dtype.kind in "iuf" and not np.isnan(array).any()


def _are_places(places: object, shape: tuple[int, ...]) -> bool:
    """Tell whether these are the numbers of rows, or the positions of entries."""
    if not isinstance(places, np.ndarray) or places.dtype.kind not in "iu":
        return False
    return places.ndim == 1 or (
        places.shape[1:] == (len(shape),) and bool(np.all((places >= 0) & (places < shape)))
    )
