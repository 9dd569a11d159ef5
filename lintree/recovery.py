"""The two entry points: check the input, choose the solver, run it."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from lintree import checks
from lintree.choice import choose
from lintree.compiled.threads import borrowed_cores
from lintree.operators.sampling import Sampling
from lintree.operators.unstructured import as_measurement
from lintree.solvers.airls import AIRLS
from lintree.solvers.driver import Run
from lintree.solvers.irls import IRLS
from lintree.solvers.monitor import Monitor
from lintree.solvers.result import RecoveryWarning, Result, State, Status
from lintree.solvers.verdict import verdict
from lintree.tensors.families import RankSpec
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor

# Dense products on smaller tensors are slower on several BLAS threads than on one.
_THREADED_BLAS_FROM = 50_000


def recover(
    operator: Any,
    y: ArrayLike,
    *,
    shape: Sequence[int] | None = None,
    family: str | Tree | Iterable[Iterable[int]] | None = None,
    method: str | IRLS | AIRLS = "auto",
    rank: RankSpec | None = None,
    max_rank: RankSpec | None = None,
    start: Result | TreeTensor | None = None,
    validation: float | Literal["auto"] = "auto",
    max_iter: int | None = None,
    callback: Callable[[State], Any] | None = None,
    progress: bool | None = None,
    seed: int | np.random.Generator = 0,
) -> Result:
    """Recover a low-rank tensor from linear measurements.

    Parameters
    ----------
    operator : Sampling, RankOne, TreeRows, LinearOperator, array or sparse matrix
        The map from the tensor, flattened in C order, to the measurements.
    y : array_like, shape (count,)
        The measurements.
    shape : sequence of int, optional
        The tensor's shape, if the operator does not know it.
    family : {"tt", "ht", "tucker", "all"}, Tree or list of tuple of int, optional
        The sets of modes whose matricisations are to have low rank. The default is "ht", which
        halves the modes in their order, or the operator's own tree.
    method : {"auto", "irls", "airls", "als"}, IRLS or AIRLS
        IRLS works on the dense tensor and takes any family; AIRLS works on a network and needs a
        hierarchical one; ALS is AIRLS without a penalty, and needs `rank`. "auto" compares the
        predicted costs. An instance carries the expert settings.
    rank, max_rank : int, sequence of int or mapping, optional
        Fixed ranks, or a cap on adapted ones: one for all sets of the family, or one each. Both
        are clipped to what is feasible.
    start : Result or TreeTensor, optional
        Where to begin, such as the result for fewer data; its tree is then the default family.
    validation : "auto" or float
        The fraction of the rows held out to choose the iterate and to estimate its error; they
        are fitted too in the end. With 0, only an exact fit can be a success.
    max_iter : int, optional
        The most iterations or sweeps, over all stages.
    callback : callable, optional
        Called with a `State` after each iteration or sweep. Returning True ends the run.
    progress : bool, optional
        Whether to show a progress bar. By default long runs do in a terminal or a notebook.
    seed : int or numpy.random.Generator
        The source of all random choices.

    Returns
    -------
    Result
        Also after Ctrl-C, with the best iterate so far.

    Warns
    -----
    RecoveryWarning
        If the run failed or was interrupted.

    Examples
    --------
    >>> indices = np.random.default_rng(0).integers(0, 10, (2000, 6))
    >>> result = recover(Sampling((10,) * 6, indices), np.sin(indices.sum(axis=1) / 10))
    >>> result.status, max(result.ranks.values())
    (<Status.EXACT: 'exact'>, 2)
    """
    operator = as_measurement(operator, shape)
    values = checks.checked_values(y, operator.shape[0])
    fraction = _checked_fraction(validation)
    if max_iter is not None:
        checks.checked_integer("max_iter", max_iter)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the state, got {callback!r}")
    rng = checks.checked_generator(seed)
    start = _checked_start(start, operator.tensor_shape)
    if family is None and start is not None:
        family = start.tree
    solver, problem = choose(operator, values, method, family, rank, max_rank)
    if fraction and problem.distinct_rows < 2:
        raise ValueError("validation needs two distinct measurements or more; pass validation=0")

    name = "irls" if isinstance(solver, IRLS) else "airls" if solver.strength else "als"
    threaded_blas = name == "irls" and operator.shape[1] >= _THREADED_BLAS_FROM
    with (
        contextlib.closing(Monitor(problem, max_iter, callback, progress)) as monitor,
        contextlib.nullcontext() if threaded_blas else borrowed_cores(),
    ):
        run = Run(solver, problem, start and problem.iterate(start), monitor, rng)
        run.execute(fraction)
    assert run.best is not None
    status, message = verdict(run)
    if status in (Status.FAILED, Status.INTERRUPTED):
        warnings.warn(message, RecoveryWarning, stacklevel=2)
    return Result(
        tensor=problem.tensor(run.best.iterate),
        success=bool(run.success),
        status=status,
        message=message,
        error_estimate=float(run.error_estimate),
        ranks=dict(zip(problem.model.family, run.best.ranks, strict=True)),
        history=tuple(monitor.history),
        method=name,
    )


def complete(data: ArrayLike, **options: Any) -> Result:
    """Fill in the unknown entries of an array.

    Parameters
    ----------
    data : array_like
        NaN or masked entries are unknown; a zero is a value.
    **options
        As for `recover`.

    Returns
    -------
    Result
        Its `filled` has the shape of `data`, with the observed entries unchanged.
    """
    array = checks.real_array("data", data)
    observed = ~np.isnan(array)
    result = recover(Sampling(array.shape, np.argwhere(observed)), array[observed], **options)
    return dataclasses.replace(result, filled=np.where(observed, array, result.tensor.to_dense()))


def _checked_start(start: Any, shape: tuple[int, ...]) -> TreeTensor | None:
    tensor = start.tensor if isinstance(start, Result) else start
    if tensor is not None and not isinstance(tensor, TreeTensor):
        raise TypeError(
            f"start must be a Result or a TreeTensor, got {type(start).__name__}; "
            "TreeTensor.from_dense converts an array"
        )
    if tensor is not None and tensor.shape != shape:
        raise ValueError(f"start has shape {tensor.shape}, but the operator measures {shape}")
    return tensor


def _checked_fraction(validation: Any) -> float | None:
    if isinstance(validation, str) and validation == "auto":
        return None
    return checks.checked_number("validation, unless 'auto',", validation, 0, 0.9)
