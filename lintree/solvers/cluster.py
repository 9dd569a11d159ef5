"""Rows sharded over the workers of a Dask cluster. Only cores and core-sized sums travel."""

import functools
import math
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np

from lintree import checks
from lintree.compiled.threads import borrowed_cores
from lintree.extras import require
from lintree.operators.local_fit import LocalFit
from lintree.operators.measurement import Measurement
from lintree.operators.messages import Messages
from lintree.operators.row_wrappers import Stacked, take
from lintree.operators.sampling import Sampling
from lintree.solvers.rows import SAMPLE_ROWS, Rows
from lintree.tensors.tree import Edge, Tree
from lintree.tensors.walks import ascent

# A local system with blocks up to this size is assembled on the workers: one trip, not one a step.
_ASSEMBLED_BLOCK = 128
_ATTEMPTS = 5

_Send = tuple[int, int, np.ndarray]


class _Shard:
    """A block of rows on some worker, and the recipe by which it is rebuilt if that worker dies."""

    def __init__(self, client: Any, recipe: Callable[[], Any], parent: "_Shard | None") -> None:
        self._client, self._recipe, self._parent = client, recipe, parent
        self.future = recipe()

    def mapped(self, function: Callable[[Rows], Rows]) -> "_Shard":
        return _Shard(self._client, lambda: self.submit(function), self)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        # Wrapped, or Dask would search the arguments for keys and futures.
        call = functools.partial(_call, function, arguments)
        return self._client.submit(call, self.future, key=f"lintree-{uuid.uuid4().hex}")

    def rebuild(self) -> None:
        if self._parent is not None:
            self._parent.rebuild()
        self.future = self._recipe()


def _call(function: Callable[..., Any], arguments: tuple[Any, ...], rows: Rows) -> Any:
    with borrowed_cores():
        return function(rows, *arguments)


def _trip(client: Any, shards: list[_Shard], function: Callable[..., Any], *arguments: Any) -> list:
    """Run a function on all shards at once, and again on any that was lost meanwhile."""
    distributed = require("distributed", "dask")
    lost = distributed.CancelledError, distributed.KilledWorker
    for _ in range(_ATTEMPTS):
        try:
            return client.gather([shard.submit(function, *arguments) for shard in shards])
        except lost:
            for shard in shards:
                shard.rebuild()
    raise RuntimeError(f"workers died {_ATTEMPTS} times in one step; give them more memory")


class ShardedRows(Rows):
    """`operator` and `y` are those of the sample; all rows are reached through the workers."""

    def __init__(self, client: Any, shards: list[_Shard]) -> None:
        self._client, self._shards = client, shards

    @functools.cached_property
    def count(self) -> int:  # type: ignore[override]
        """The number of rows on all workers."""
        return sum(self.parts(lambda rows: rows.count))

    @property
    def operator(self) -> Measurement:  # type: ignore[override]
        """The operator of the sample."""
        return self.sample.operator

    @functools.cached_property
    def sample(self) -> Rows:
        """The same rows that the sample of all rows in one process would hold."""
        share = SAMPLE_ROWS / self.count
        parts = self.parts(lambda rows: rows.thinned(share))
        operator = parts[0].operator._joined([part.operator for part in parts])
        y = np.concatenate([part.y for part in parts])
        return Rows(operator or Stacked([part.operator for part in parts]), y)

    def parts(self, function: Callable[[Rows], Any]) -> list[Any]:
        """Return the function's value on each shard."""
        return _trip(self._client, self._shards, function)

    def mapped(self, function: Callable[[Rows], Rows]) -> "ShardedRows":
        """Return new shards, made on the workers."""
        return ShardedRows(self._client, [shard.mapped(function) for shard in self._shards])

    def messages(self, tree: Tree) -> Messages:
        """Return an empty cache of branch messages, which stay on the workers."""
        return _RemoteMessages(self._client, self._shards, tree, self.count)


def shard(client: Any, operator: Measurement, y: Any) -> ShardedRows:
    """Spread rows over the workers: Dask arrays chunk by chunk, others one block a thread."""
    if not isinstance(client, require("distributed", "dask").Client):
        raise TypeError(f"client must be a distributed.Client, got {client!r}")
    indices = operator._lazy if isinstance(operator, Sampling) else None
    if indices is not None:
        return ShardedRows(client, _from_dask(client, operator.tensor_shape, indices, y))
    values = checks.checked_values(y, operator.shape[0])
    if not (threads := sum(client.nthreads().values())):
        raise ValueError("client has no workers; start some, or call client.wait_for_workers(1)")

    def scatter(rows: np.ndarray, turn: int) -> Any:
        workers = sorted(w for w, count in client.nthreads().items() for _ in range(count))
        where = [workers[turn % len(workers)]] if workers else None
        return client.scatter([Rows(take(operator, rows), values[rows])], where, hash=False)[0]

    blocks = np.array_split(np.arange(len(values)), min(threads, len(values)))
    recipes = [functools.partial(scatter, rows, turn) for turn, rows in enumerate(blocks)]
    return ShardedRows(client, [_Shard(client, recipe, None) for recipe in recipes])


def _from_dask(client: Any, shape: tuple[int, ...], indices: Any, y: Any) -> list[_Shard]:
    dask, arrays = require("dask", "dask"), require("dask.array", "dask")
    values = arrays.asarray(y)
    if values.shape != indices.shape[:1] or len(values) == 0:
        raise ValueError(
            f"y has shape {values.shape}, but the operator has {len(indices)} rows; "
            "pass one value for each row, and at least one"
        )
    indices = indices.rechunk({1: -1})
    pairs = zip(
        indices.to_delayed().ravel(), values.rechunk(indices.chunks[:1]).to_delayed(), strict=True
    )
    builds = [dask.delayed(_sampled)(shape, positions, part) for positions, part in pairs]
    return [_Shard(client, functools.partial(client.compute, build), None) for build in builds]


def _sampled(shape: tuple[int, ...], indices: np.ndarray, y: np.ndarray) -> Rows:
    return Rows(Sampling(shape, indices), checks.finite_array("y", y))


class _RemoteMessages(Messages):
    """Collects what is sent, and delivers it with the next request for a sum."""

    def __init__(self, client: Any, shards: list[_Shard], tree: Tree, rows: int) -> None:
        self._rows = rows
        self._client, self._shards, self._tree = client, shards, tree
        self._cores: dict[Edge, np.ndarray] = {}
        self._pending: list[_Send] = []
        self._version = ""

    def send(self, vertex: int, to: int, core: np.ndarray) -> None:
        self._cores[vertex, to] = core
        self._pending.append((vertex, to, core))

    def fit(self, root: int, core: np.ndarray) -> LocalFit:
        return _RemoteFit(functools.partial(self._ask, root), core, self._rows)

    def _ask(self, root: int, core: np.ndarray, question: Callable[[LocalFit], Any]) -> list[Any]:
        old, sends = self._version, self._pending
        self._version, self._pending = uuid.uuid4().hex if sends else old, []
        request = self._tree, self._version, root, core, question
        answers = _trip(self._client, self._shards, _answer, old, sends, *request)
        if stale := [k for k, answer in enumerate(answers) if answer is None]:
            # A shard that is new, was rebuilt or has moved has no messages: send them all.
            sends = [(*edge, self._cores[edge]) for edge in ascent(self._tree, root)]
            again = _trip(
                self._client, [self._shards[k] for k in stale], _answer, "", sends, *request
            )
            for k, answer in zip(stale, again, strict=True):
                answers[k] = answer
        return answers


def _answer(
    rows: Rows,
    old: str,
    sends: list[_Send],
    tree: Tree,
    new: str,
    root: int,
    core: np.ndarray,
    question: Callable[[LocalFit], Any],
) -> Any:
    """On a worker: bring the messages from version `old` to `new`, and answer; None if stale."""
    version, messages = rows.cache if old and rows.cache else ("", rows.messages(tree))
    if version != old:
        return None
    rows.cache = None
    for send in sends:
        messages.send(*send)
    rows.cache = new, messages
    return question(messages.fit(root, core))


def _opening(rows: int, fit: LocalFit) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, bool]:
    """On a worker: all that a local solve asks first."""
    gram = fit.gram() if fit.block_size <= _ASSEMBLED_BLOCK else None
    # Not the Gram matrix's diagonal: where a local run has only an estimate, CG would differ.
    return fit.gradient(), fit.diagonal(), gram, fit.gram_is_cheap(rows)


class _RemoteFit(LocalFit):
    def __init__(self, ask: Callable[..., list[Any]], core: np.ndarray, rows: int) -> None:
        self._ask, self.core, self._rows = functools.partial(ask, core), core, rows

    @functools.cached_property
    def _opened(self) -> tuple[Any, Any, Any, bool]:
        gradients, diagonals, grams, cheap = zip(
            *self._ask(functools.partial(_opening, self._rows)), strict=True
        )
        alike = all(gram is not None and gram.shape == grams[0].shape for gram in grams)
        return sum(gradients), sum(diagonals), sum(grams) if alike else None, alike and all(cheap)

    def gradient(self) -> np.ndarray:
        return self._opened[0]

    def diagonal(self) -> np.ndarray:
        return self._opened[1]

    def gram_is_cheap(self, rows: int | None = None) -> bool:
        return self._opened[3]

    def gram(self) -> np.ndarray:
        gram = self._opened[2]
        return np.sum(self._ask(LocalFit.gram), axis=0) if gram is None else gram

    def normal(self, x: np.ndarray) -> np.ndarray:
        if (gram := self._opened[2]) is None:
            return np.sum(self._ask(functools.partial(LocalFit.normal, x=x)), axis=0)
        return (gram @ x.reshape(len(gram), -1, 1)).ravel()

    def squared_residual(self) -> float:
        return math.fsum(self._ask(LocalFit.squared_residual))
