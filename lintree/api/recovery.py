"""The two entry points."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from inspect import getfullargspec
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from lintree.api.call import call
from lintree.api.options import Options
from lintree.api.run import Report
from lintree.base import memory
from lintree.base.archive import PathLike
from lintree.base.messages import joined
from lintree.base.progress import announced
from lintree.control.history import State
from lintree.data.angles import wrapping_angles
from lintree.data.codes import undeclared_codes
from lintree.data.containers import observe
from lintree.data.layouts import Wishes
from lintree.data.limits import broken_limits, by_column, not_negative
from lintree.data.measured import (
    are_counts,
    broadcast_noise,
    deviations,
    flat_values,
    label_numbers,
    weights_of,
)
from lintree.data.naming import Naming
from lintree.data.observations import Observations
from lintree.data.result import Result
from lintree.evidence.choices import Choices
from lintree.operators.measurements.base import Measurement, Weighted
from lintree.operators.measurements.sampling import flat_entries
from lintree.operators.measurements.unstructured import as_measurement, paired
from lintree.solvers.airls.settings import AIRLS
from lintree.solvers.irls.settings import IRLS
from lintree.tensors.families import RankSpec
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor

_SERIES_TO_VALIDATE = 40


def recover(
    operator: Any,
    y: ArrayLike,
    *,
    shape: Sequence[int] | None = None,
    family: str | Tree | Iterable[Iterable[int]] | None = None,
    method: str | IRLS | AIRLS = "auto",
    rank: RankSpec | None = None,
    max_rank: RankSpec | None = None,
    smooth: int | Iterable[int] | Literal[False] = (),
    units: int | Literal["auto"] | None = "auto",
    outliers: bool = True,
    real: bool = False,
    start: Result | TreeTensor | ArrayLike | None = None,
    validation: float | Literal["auto"] | ArrayLike = "auto",
    max_iter: int | None = None,
    callback: Callable[[State], Any] | None = None,
    progress: bool | None = None,
    seed: int | np.random.Generator = 0,
    checkpoint: PathLike | None = None,
    client: Any = None,
    prior: Any = None,
    noise: ArrayLike | Literal["poisson"] | None = None,
    limits: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    max_time: float | None = None,
    choices: Choices | None = None,
) -> Result:
    """Recover a tensor from linear measurements.

    It may be of low rank, or a picture, a volume or a series whose patches are. Held-out
    measurements choose the penalties and their strength.

    Parameters
    ----------
    operator : Measurement, LinearOperator, array, sparse matrix or (forward, adjoint)
        The map from the tensor, flattened in C order, to the measurements; or two functions on
        arrays that keep their shapes, or SigPy's ``Linop``. An adjoint that is slightly off is
        used, with a warning.
    y : array_like
        The measurements, flat or in the shape that the operator gives them. NaN and masked ones
        are dead, and left out.
    shape : sequence of int, optional
        The tensor's shape, if the operator has no ``tensor_shape`` or, as in PyLops, ``dims``.
    family : {"tt", "ht", "tucker", "all", "search"}, Tree or list of tuple of int, optional
        The sets of modes whose matricisations are to have low rank. The default is "ht", which
        halves the modes in their order, or the operator's own tree. "search" learns a tree from
        the data in a few short runs, which `max_iter`, `callback` and the history do not count.
    method : {"auto", "irls", "airls", "als"}, IRLS or AIRLS
        IRLS works on the dense tensor and takes any family; AIRLS works on a network and needs a
        hierarchical one; ALS is AIRLS without a penalty, and needs `rank`. "auto" compares the
        predicted costs. An instance carries the expert settings.
    rank, max_rank : int, sequence of int or mapping, optional
        Fixed ranks, or a cap on adapted ones: one for all sets of the family, or one each. Both
        are clipped to what is feasible.
    smooth : int, iterable of int or False
        The ordered modes, such as time or space. Their neighbouring slices inform each other, as
        much as the held-out data favour. By default they are detected if the tensor fits in memory,
        unless `family`, a rank or AIRLS is asked for. False uses no order.
    units : int, "auto" or None
        The mode whose slices are variables in different units. They are centred
        and scaled where held-out data favour that. None keeps the values as they are.
    outliers : bool
        Whether to look for a few gross errors, and fit without them. It does not with `client`,
        or where `real` splits complex measurements.
    real : bool
        Seek a real tensor, though the operator is complex. Each measurement then tells twice as
        much. Otherwise the tensor is complex if `operator` or `y` is.
    start : Result, TreeTensor or array_like, optional
        Where to begin, such as the result for fewer data; its tree is then the default family.
    validation : "auto", float or array_like
        The fraction of the data held out to choose the iterate and to estimate its error; they
        are fitted too in the end. With 0, only an exact fit can be a success. An array gives each
        measurement a label, such as its view or its run, and broadcasts against `y`; those that
        share one are held out together.
    max_iter : int, optional
        The most iterations or sweeps, over all stages.
    callback : callable, optional
        Called with a `State` after each iteration or sweep; while the error of a large tensor is
        simulated, again with the last one every few seconds. Returning True ends the run.
    progress : bool, optional
        Whether to show a progress bar. By default it does in a terminal or a notebook.
    seed : int or numpy.random.Generator
        The source of all random choices.
    checkpoint : path, optional
        A file to which the run saves itself as it goes. The same call resumes from it.
    client : distributed.Client, optional
        Run AIRLS with the measurements sharded over this cluster's workers.
    prior : penalty, list of penalties or Choices, optional
        What to assume of the tensor, in place of the automatic choice: those of `lintree.priors`,
        any object with their method ``weight(x, gamma)``, or ``result.choices.prior`` of similar
        data. Their strength is still chosen by held-out measurements.
    noise : float, array_like or "poisson", optional
        The standard deviation of the measurements' errors, or of each; for complex ones, of both
        parts together. Infinity leaves a measurement out. 0 means exact; beside noisy ones, it
        counts as a thirtieth of the least noise among those. "poisson" says that `y` are counts:
        each is weighed by its predicted count, and the tensor is not negative.
    limits : (low, high), optional
        Bounds on the entries of a real tensor that fits in memory, such as ``(0, None)`` for a
        density. Each may be an array that broadcasts against the tensor. The fit uses them.
    max_time : float, optional
        The seconds after which to return the best fit so far. The first step is always taken.
    choices : Choices, optional
        ``result.choices`` of similar data, such as the slice or the frame before. Its penalties,
        units and noise are taken over, so that one descent replaces the search.

    Returns
    -------
    Result
        Also after Ctrl-C or a failure of the operator, with the best iterate so far.

    Warns
    -----
    RecoveryWarning
        If the result is no success, if the run was interrupted or found outliers, if part of the
        tensor is undetermined, or if the operator does not seem to describe the instrument.

    Examples
    --------
    >>> from lintree import Sampling
    >>> indices = np.random.default_rng(0).integers(0, 10, (2000, 6))
    >>> result = recover(Sampling((10,) * 6, indices), np.sin(indices.sum(axis=1) / 10))
    >>> result.status, max(result.ranks.values())
    (<Status.EXACT: 'exact'>, 2)
    """
    options = Options(
        family=family,
        method=method,
        rank=rank,
        max_rank=max_rank,
        smooth=smooth,
        units=units,
        outliers=outliers,
        real=real,
        start=start,
        validation=validation,
        max_iter=max_iter,
        callback=callback,
        progress=progress,
        seed=seed,
        checkpoint=checkpoint,
        client=client,
        prior=prior,
        limits=limits,
        confines=True,
        max_time=max_time,
        choices=choices,
    )
    return recovered(options, operator, y, shape, noise).published()


def recovered(options: Options, operator: Any, y: Any, shape: Any, noise: Any) -> Report:
    """Do as `recover`, with options that it does not offer, and without warning yet."""
    if isinstance(options.limits, str):
        raise TypeError(f"limits must be None or (low, high), got {options.limits!r}")
    operator = paired(operator, shape)
    measurement = as_measurement(operator, shape)
    if options.labelled:
        labels = label_numbers(options.validation, np.shape(y), "y")
        options = dataclasses.replace(options, validation=labels)
    if options.client is not None and noise is None and hasattr(y, "dask"):
        return call(options, measurement, y, Naming())  # the workers read it
    values = flat_values(y, operator, measurement.shape[0])
    if are_counts(noise):
        limits = not_negative(options.limits, measurement.tensor_shape)
        options = dataclasses.replace(options, limits=limits, counts=True)
    sigma = deviations(noise, values, partial(broadcast_noise, shape=np.shape(y), of="y"))
    return call(*_weighted(options, measurement, values, sigma), Naming())


def _weighted(
    options: Options, operator: Measurement, values: np.ndarray, sigma: np.ndarray | None
) -> tuple[Options, Measurement, np.ndarray]:
    """Return the call with each row divided by its noise; a dead one gets the weight 0."""
    weights, noise = weights_of(values, sigma)
    options = dataclasses.replace(options, noise=noise)
    if np.all(weights == 1):
        return options, operator, values
    return options, Weighted(operator, weights), weights * np.nan_to_num(values)


def complete(
    data: Any,
    *,
    observed: ArrayLike | None = None,
    layout: Literal["auto", "long", "wide"] = "auto",
    values: Any = (),
    labels: Any = (),
    dates: Literal["day-first", "month-first"] | None = None,
    limits: Any = "auto",
    undetermined: Literal["fill", "nan"] = "fill",
    **options: Any,
) -> Result:
    """Fill in the unknown entries of an array or a table.

    Parameters
    ----------
    data : array_like, masked or sparse array, DataFrame, Series, DataArray or Dataset
        NaN, masked and absent entries are unknown; a zero is a value. A table, of pandas, polars
        or Arrow, is wide, with one series in each column, or long, with a column of labels for
        each mode and one or more of values. The variables of a Dataset are filled together.
    observed : array_like of bool, optional
        Where it is false, `data` is unknown whatever it holds.
    layout : {"auto", "long", "wide"}
        That of a table. "auto" refuses one that can be read both ways.
    values, labels : name or list of names
        The columns or variables to fill, and columns of numbers that are labels. By default a
        column of numbers holds values if it is the last, has gaps, or follows from the labels.
    dates : {"day-first", "month-first"}, optional
        How to read text such as 01/02/2024, where the whole column does not tell.
    limits : "auto", None, (low, high) or a mapping to those
        The range of the filled values; either end may be None or an array. By default an inexact
        fill is not negative if no observed value is, or none of that variable. A mapping names
        columns or variables; for an array, slices of the last mode or of `units`. Observed values
        beyond the limits stay, with a warning.
    undetermined : {"fill", "nan"}
        "nan" leaves those entries of `filled` empty that the data do not determine. Unless the fit
        is exact, that includes whole fibres that were never observed, such as land in a sea.
    **options
        As for `recover`, but for `shape`. Labels for `validation` broadcast against the array of
        the data. So does `noise`, by its labels if it has some. With labelled data, `smooth` and
        `units` take names too, and numbers or times among the labels order and space the slices.

    Returns
    -------
    Result
        Its `filled` is of the kind of `data` (dense for a sparse array), with the observed entries
        unchanged; a repeated one holds the mean. An array holds float64 or complex128. A table
        keeps its types, but for columns of integers that get fills.

    Examples
    --------
    >>> data = np.multiply.outer(np.arange(1.0, 7), np.arange(1.0, 9))
    >>> data[2, 3] = np.nan
    >>> complete(data).filled[2].round(6)
    array([ 3.,  6.,  9., 12., 15., 18., 21., 24.])
    """
    known = {*getfullargspec(complete).kwonlyargs, *getfullargspec(recover).kwonlyargs} - {"shape"}
    if unknown := set(options) - known:
        raise TypeError(f"complete has no option {unknown.pop()!r}; it has {sorted(known)}")
    reading = announced(options.get("progress"), "read")
    with reading, memory.explained("reading data", "complete a part of it at a time"):
        listed = (each if isinstance(each, list | tuple) else [each] for each in (values, labels))
        wishes = Wishes(
            layout=layout, values=tuple(next(listed)), labels=tuple(next(listed)), dates=dates
        )
        entries = observe(data, observed, wishes)
    return completed(entries, limits, undetermined, **options).published()


def completed(
    entries: Observations, limits: Any = "auto", undetermined: Any = "fill", **options: Any
) -> Report:
    """Do as `complete`, without warning yet."""
    if entries.series and isinstance(modes := options.get("smooth", ()), tuple) and not modes:
        # All of one series is of rank one, so an exact fit would only end the search for windows.
        many = len(entries.values) >= _SERIES_TO_VALIDATE
        options = {"validation": 0.15 if many else "auto"} | options
        options |= {} if any(map(options.get, ("prior", "choices"))) else {"smooth": 0}
    if entries.doubts and options.get("smooth") is not False:
        for mode in entries.naming.modes("smooth", options.get("smooth")):
            if mode in entries.doubts:
                raise ValueError(entries.doubts[mode])
    noise = options.pop("noise", None)
    sigma = deviations(noise, entries.values, entries.noise)
    chosen = Options(counts=are_counts(noise), limits=limits, undetermined=undetermined, **options)
    if chosen.labelled:
        numbers = label_numbers(chosen.validation, entries.shape, "data")
        chosen = dataclasses.replace(chosen, validation=numbers[flat_entries(entries.operator)])
    if isinstance(limits, Mapping):
        units = chosen.checked_units(len(entries.shape), entries.naming.modes)
        limits, units = by_column(limits, units, entries)
        chosen = dataclasses.replace(chosen, limits=limits, units=units)
    report = call(*_weighted(chosen, entries.operator, entries.values, sigma), entries.naming)
    result = report.result
    cautions = [
        *entries.cautions,
        *undeclared_codes(entries, result.outliers),
        *wrapping_angles(entries),
        *broken_limits(chosen.limits, entries),
    ]
    note = joined(" ", ["", *entries.notes, *cautions, *["Nothing was missing."] * entries.whole])
    message, outliers = result.message + note, entries.positions(result.outliers)
    result = dataclasses.replace(result, message=message, outliers=outliers, _data=entries)
    return report._replace(result=result, warnings=[*report.warnings, *cautions])
