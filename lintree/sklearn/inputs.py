"""The columns of X: their categories, their bases, and whether the data bear those out."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np
import scipy.stats

from lintree.base import checks
from lintree.sklearn.adapted import Adapted
from lintree.sklearn.bases import KINDS, Basis

# A sample is taken to follow a distribution while Kolmogorov's distance times the root of its size
# is below the first; from the second on, and at such a distance, it contradicts that.
_FOLLOWS, _CONTRADICTS, _DISTANT = 1.95, 2.5, 0.1
# Inputs are plainly dependent from this correlation of their ranks on, beyond chance.
_DEPENDENT = 0.3


def categories_of(X: Any) -> dict[int, list[Any]]:
    """Return the distinct values of each column that holds text or categories."""
    if hasattr(X, "iloc") and X.ndim == 2:
        columns = [column for _, column in X.items()]
        declared = [str(column.dtype) == "category" for column in columns]
    elif (array := _as_objects(X)) is not None:
        columns, declared = list(array.T), [False] * array.shape[1]
    else:
        return {}
    return {
        k: sorted(set(_present(X, k, column)), key=str)
        for k, column in enumerate(columns)
        if declared[k] or (column.dtype.kind in "OUST" and any(map(_is_text, column)))
    }


def _present(X: Any, k: int, cells: Any) -> Any:
    """Return a column of categories, unless one is missing."""
    import pandas

    if (missing := np.asarray(pandas.isna(cells))).any():
        raise ValueError(
            f"X has no category in row {missing.argmax()} of column {_name(X, k)}; drop such rows, "
            "or give them a category of their own, such as 'unknown'"
        )
    return cells


def _name(X: Any, k: int) -> str:
    return repr(list(X.columns)[k]) if hasattr(X, "columns") else str(k)


def _as_objects(X: Any) -> np.ndarray | None:
    if not (isinstance(X, list | np.ndarray) or hasattr(X, "columns")):
        return None
    array = X if isinstance(X, np.ndarray) else np.array(X, dtype=object)
    return array if array.ndim == 2 and array.dtype.kind in "OUS" else None


def _is_text(cell: Any) -> bool:
    if not isinstance(cell, str):
        return False
    try:
        float(cell)
    except ValueError:
        return True
    return False


def encoded(X: Any, categories: dict[int, list[Any]]) -> Any:
    """Return X with each category replaced by its number."""
    framed = hasattr(X, "iloc")
    if not categories or (table := X.copy() if framed else _as_objects(X)) is None:
        return X
    table = cast(Any, table if framed else table.astype(object))
    for k, known in categories.items():
        if k >= table.shape[1]:
            break  # scikit-learn will say that columns are missing
        numbers = {category: n for n, category in enumerate(known)}
        cells = _present(X, k, table.iloc[:, k] if framed else table[:, k])
        if strange := [cell for cell in cells if cell not in numbers][:1]:
            raise ValueError(
                f"X holds {strange[0]!r} in column {_name(X, k)}, where fit saw only {known}"
            )
        codes = np.array([numbers[cell] for cell in cells], dtype=float)
        if framed:
            table.isetitem(k, codes)
        else:
            table[:, k] = codes
    return table


def bases_of(
    basis: Any, bounds: Any, points: np.ndarray, weights: np.ndarray, categorical: Sequence[int]
) -> tuple[list[Basis | Adapted], list[int]]:
    """Return the basis of each input, and the inputs whose data contradict theirs."""
    count = points.shape[1]
    kinds = [basis] * count if isinstance(basis, str) or not np.iterable(basis) else list(basis)
    ranges = [None] * count if bounds is None else list(bounds)
    known = (
        hasattr(kind, "ppf") or (isinstance(kind, str) and kind in ("auto", *KINDS))
        for kind in kinds
    )
    if len(kinds) != count or not all(known):
        raise ValueError(
            f"basis must be 'auto', one of {KINDS} or a distribution of scipy.stats, or {count} of "
            f"them, got {basis!r}"
        )
    pairs = [checks.finite_array("bounds", pair, real=True) for pair in ranges if pair is not None]
    if len(ranges) != count or any(p.shape != (2,) or p[0] >= p[1] for p in pairs):
        raise ValueError(f"bounds must hold (low, high) or None {count} times, got {bounds}")
    outcomes = [
        _basis("categorical" if k in categorical else kind, x, weights, interval)
        for k, (kind, x, interval) in enumerate(zip(kinds, points.T, ranges, strict=True))
    ]
    return [chosen for chosen, _ in outcomes], [k for k, (_, wrong) in enumerate(outcomes) if wrong]


def _basis(
    kind: Any, x: np.ndarray, weights: np.ndarray, bounds: Any
) -> tuple[Basis | Adapted, bool]:
    sample, root = Adapted.of(x, weights), math.sqrt(len(x))

    def distance(cdf: Any) -> float:
        return float(
            np.abs(cdf(sample.levels) - np.cumsum(sample.shares) + sample.shares / 2).max()
        )

    if hasattr(kind, "ppf"):
        distant = distance(kind.cdf) > max(_CONTRADICTS / root, _DISTANT)
        return Adapted.given(kind), distant and not hasattr(kind, "pmf")
    basis = Basis.of("legendre" if kind == "auto" else kind, x, weights, bounds)
    if kind == "categorical":
        return basis, False
    assumed = (
        scipy.stats.norm(basis.centre, basis.width)
        if kind == "hermite"
        else scipy.stats.uniform(basis.centre - basis.width, 2 * basis.width)
    )
    off = distance(assumed.cdf)
    if kind == "auto" and bounds is None:
        uniform = off < _FOLLOWS / root and len(sample.levels) > len(x) / 2
        return dataclasses.replace(basis, held=True) if uniform else sample, False
    return basis, off > max(_CONTRADICTS / root, _DISTANT)


def dependent_pairs(points: np.ndarray) -> Iterator[tuple[int, int]]:
    """Yield the pairs of inputs that plainly rise or fall together."""
    ranks = scipy.stats.rankdata(points, axis=0)
    ranks -= ranks.mean(axis=0)
    ranks /= np.maximum(np.linalg.norm(ranks, axis=0), 1e-300)
    strong = np.abs(np.triu(ranks.T @ ranks, 1)) > max(_DEPENDENT, 4.5 / math.sqrt(len(points)))
    yield from zip(*(positions.tolist() for positions in np.nonzero(strong)), strict=True)
