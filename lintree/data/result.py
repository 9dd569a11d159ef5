"""What a run returns."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from lintree.base import memory
from lintree.base.messages import either
from lintree.control.history import Status, Step
from lintree.data import former_names
from lintree.evidence.choices import Choices
from lintree.tensors.families import Modes
from lintree.tensors.tree_tensor import TreeTensor

# A pickled result names this module first.
former_names.register()


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A recovered tensor, and how far to trust it.

    Attributes
    ----------
    tensor : TreeTensor
        The estimate.
    success : bool
        Whether it is exact, predicts held-out measurements clearly better than a constant, or is
        found to be close by simulation.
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
        "irls", "airls" or "als"; from `approximate` or a regression, also "cross" or "chaos".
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
            infinite where nothing is determined, and everywhere if the fit is unverified.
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
            How many; a tenth to a third of the samples so far serves well.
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
