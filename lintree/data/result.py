"""What a run returns, and what it shows on the way."""

import dataclasses
import enum
import functools
import inspect
import itertools
import traceback
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lintree.base import memory
from lintree.base.messages import either
from lintree.tensors.families import Modes
from lintree.tensors.tree_tensor import TreeTensor


class RecoveryWarning(UserWarning):
    """A run failed or was interrupted, or the data leave part of the tensor undetermined."""


def warn(note: str) -> None:
    """Issue a `RecoveryWarning` from the line at which the user's code called lintree."""
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    packages = (frame.f_globals.get("__name__", "").partition(".")[0] for frame in frames)
    depth = sum(1 for _ in itertools.takewhile("lintree".__eq__, packages))
    warnings.warn(note, RecoveryWarning, stacklevel=depth + 1)


class Status(enum.Enum):
    """How a run ended.

    Attributes
    ----------
    EXACT
        A tensor of low rank reproduces the measurements but for any outliers, they are too many
        for chance, and they determine every entry.
    APPROXIMATE
        The tensor predicts held-out measurements clearly better than a constant.
    FAILED
        It does not.
    UNVERIFIED
        No rows were held out and the fit does not speak for itself, or most of what was sought is
        undetermined.
    MAX_ITER
        `max_iter` ended the run.
    STOPPED
        The callback ended the run.
    INTERRUPTED
        Ctrl-C ended the run.
    """

    EXACT = "exact"
    APPROXIMATE = "approximate"
    FAILED = "failed"
    UNVERIFIED = "unverified"
    MAX_ITER = "max_iter"
    STOPPED = "stopped"
    INTERRUPTED = "interrupted"


@dataclasses.dataclass(frozen=True, eq=False)
class Step:
    """One iteration or sweep, as kept in `Result.history`.

    Attributes
    ----------
    iteration : int
        Counted from 1 through all stages.
    stage : str
        "search" for an exact fit of all rows, "validate" against held-out rows, "post" at fixed
        ranks, "refit" on all rows, or "trial" for the best iterate so far of a short descent with
        other penalties or units. On a small tensor that is one step.
    gamma : float
        In units of the tensor's expected squared norm.
    residual : float
        The relative error on the fitted rows.
    validation_error : float or None
        The relative error on the held-out rows, if there are any.
    ranks : dict
        The rank for each set of modes.
    singular_values : dict
        Those of each set, in units of the tensor's expected norm.
    """

    iteration: int
    stage: str
    gamma: float
    residual: float
    validation_error: float | None
    ranks: dict[Modes, int]
    singular_values: dict[Modes, np.ndarray] = dataclasses.field(repr=False)


def stored_history(history: Sequence[Step]) -> dict[str, Any]:
    """Return steps as plain data; all of them have the same family."""
    steps = [
        {
            **vars(step),
            "ranks": list(step.ranks.values()),
            "singular_values": [values.tolist() for values in step.singular_values.values()],
        }
        for step in history
    ]
    return {"family": list(history[0].ranks) if history else [], "steps": steps}


def restored_history(stored: dict[str, Any]) -> list[Step]:
    """Undo `stored_history`."""
    family, history = [tuple(modes) for modes in stored["family"]], []
    for step in stored["steps"]:
        ranks = dict(zip(family, step["ranks"], strict=True))
        values = dict(zip(family, map(np.array, step["singular_values"]), strict=True))
        history.append(Step(**{**step, "ranks": ranks, "singular_values": values}))
    return history


@dataclasses.dataclass(frozen=True, eq=False)
class State(Step):
    """What a callback receives: the `Step`, and the current `tensor`."""

    _tensor: Callable[[], TreeTensor] = dataclasses.field(repr=False)

    @functools.cached_property
    def tensor(self) -> TreeTensor:
        """The current iterate, built on first use."""
        return self._tensor()


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Choices:
    """What a run chose, or was told.

    Attributes
    ----------
    units : int or None
        The mode whose slices were taken to be different variables.
    link : {"none", "root", "log"}
        What was taken of skewed positive variables, in the largest part of the result.
    smooth : tuple of int
        The modes whose order was used.
    windows : tuple of tuple of int
        The windows that slid along those, as for `lintree.operators.WindowWeight`.
    limits : (low, high)
        Those of `Result.filled`: numbers, or arrays that broadcast against the tensor.
    prior : tuple
        The penalties of the largest part of the result, as ``prior=`` takes them; if that is a
        simple fill, the best that were tried. A saved model keeps those of `lintree.priors`.
    """

    units: int | None = None
    link: str = "none"
    smooth: tuple[int, ...] = ()
    windows: tuple[tuple[int, ...], ...] = ()
    limits: tuple[Any, Any] = (-np.inf, np.inf)
    prior: tuple[Any, ...] = ()


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A recovered tensor, and how far to trust it.

    Attributes
    ----------
    tensor : TreeTensor
        The estimate.
    success : bool
        Whether it is exact, or predicts held-out measurements clearly better than a constant.
    status : Status
        How the run ended.
    message : str
        What happened, and what to try next.
    error_estimate : float
        The root mean square error to expect on new measurements of the same kind, their noise
        included, over their root mean square; infinity if nothing tells.
    tensor_error : float or None
        The expected norm of the tensor's error, over that of the tensor; good to a factor of two
        or so. It allows for what the operator does not see, and is infinite if the measurements
        cannot tell. Where no model of the noise was fitted, as for most samples, the noise counts
        as error. None for a model that was saved without it, or a mean of regressions.
    ranks : dict
        The rank for each set of the family. Where IRLS did best without truncating, these count
        the singular values above the square root of gamma, and `tensor` keeps the small ones too.
    history : tuple of Step
        One entry for each iteration or sweep.
    method : str
        "irls", "airls" or "als".
    names, labels : tuple or None
        For labelled data, the name of each mode and an array of the labels of its slices.
    choices : Choices
        The units, ordered modes and limits.
    variable_errors : numpy.ndarray or None
        For an inexact fit of samples, the root mean square error of held-out entries in each slice
        of the mode ``choices.units``, in that variable's own unit; NaN for an empty slice. Where
        few were held out, it leans on the other variables'. Without such a mode, it holds one
        figure for all entries.
    outliers : numpy.ndarray
        The gross errors that were left out of the fit: from `complete` their positions,
        ``(count, ndim)``, and from `recover` the numbers of their rows.
    evaluations : (numpy.ndarray, numpy.ndarray) or None
        From `approximate`, every position that the function was asked for, and its value there.
    """

    tensor: TreeTensor
    success: bool
    status: Status
    message: str
    error_estimate: float
    ranks: dict[Modes, int]
    history: tuple[Step, ...]
    method: str
    names: tuple[str, ...] | None = None
    labels: tuple[np.ndarray, ...] | None = None
    choices: Choices = dataclasses.field(default_factory=Choices)
    variable_errors: np.ndarray | None = None
    outliers: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0, np.intp))
    evaluations: tuple[np.ndarray, np.ndarray] | None = None
    tensor_error: float | None = None
    _data: Any = None
    _bands: Callable[[], Any] | None = None
    _blank: Callable[[], np.ndarray] | None = None

    @functools.cached_property
    def filled(self) -> Any:
        """The data given to `complete`, with the unknown entries filled in; built on first use."""
        if self._data is None:
            raise AttributeError(
                "filled needs the data, which only a result fresh from complete has; "
                "use result.tensor.to_dense() or result.tensor.at(indices)"
            )
        remedy = either("read what you need with result.tensor.at(indices)", memory.USE_PREDICT)
        with memory.explained("filled", remedy):
            dense = self.tensor.to_dense()
            np.clip(dense.real, *self.choices.limits, out=dense.real)
            if self._blank is not None:
                dense[self._blank()] = np.nan
            return self._data.filled(dense)

    def interval(self, level: float = 0.9, at: Any = None) -> tuple[Any, Any]:
        """Return bounds that new measurements keep to, their noise included.

        After `recover` with an operator that is no `Sampling`, those of entries are for the
        entries of the true tensor.

        They are wider in long gaps, noisy slices and far corners, and are calibrated on rows that
        were held out. The first call takes about as long as the run did.

        Parameters
        ----------
        level : float
            The share of measurements to fall within their bounds, between 0 and 1.
        at : array_like of int, shape (count, ndim), or operator, optional
            The positions of entries, or any operator that `recover` takes. By default all entries.

        Returns
        -------
        low, high
            With `at`, one value for each row. Otherwise of the kind of `filled`, and like that
            with the observed entries as they are; arrays if the result has no data. They are
            infinite where nothing is determined, and everywhere if nothing vouches for the fit.
            Complex ones bound the real and the imaginary part, each at that level or more.

        Raises
        ------
        ValueError
            If the result was saved by a release without intervals.
        """
        low, high = self._calibrated().around(self.tensor, self.choices, level, at)
        if at is not None or self._data is None:
            return low, high
        return self._data.filled(low), self._data.filled(high)

    def suggest(self, count: int, seed: int | np.random.Generator = 0) -> np.ndarray:
        """Return the entries that are most worth measuring next.

        They are drawn from random candidates in proportion to the fit's variance there, so that
        they spread over all that is uncertain. Undetermined entries come first.

        Parameters
        ----------
        count : int
            How many; a tenth to a third of the rows so far serves well.
        seed : int or numpy.random.Generator
            The source of the candidates.

        Returns
        -------
        numpy.ndarray of int, shape (count, ndim)
            Distinct positions that the fit has no sample of; fewer if there are no more.

        Raises
        ------
        ValueError
            As for `interval`.
        """
        return self._calibrated().suggest(self.tensor.shape, count, seed)

    def _calibrated(self) -> Any:
        if self._bands is None:
            raise ValueError(
                "this result has no intervals or suggestions: it was saved in model format 1, "
                "which lacks the held-out misses; fit the data again, with start= this result"
            )
        return self._bands()

    def __repr__(self) -> str:
        error = f"error estimate {self.error_estimate:.2g}"
        if self.tensor_error not in (None, self.error_estimate) and self._data is None:
            error = f"tensor error {self.tensor_error:.2g}, {error}"
        return (
            f"<Result {self.status.value}: shape {self.tensor.shape}, ranks up to "
            f"{max(self.ranks.values())}, {error}, "
            f"{len(self.history)} steps of {self.method}>"
        )


def bands_of(result: Result) -> Any:
    """Return what a result's intervals are made from, or None."""
    return result._bands and result._bands()


def data_of(result: Result) -> Any:
    """Return the observations that `complete` was given, or None."""
    return result._data
