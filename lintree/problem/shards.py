"""Rows sharded over the workers of a Dask cluster. Only cores and core-sized sums travel."""

import functools
import logging
import math
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np

from lintree.base import checks
from lintree.base.extras import require
from lintree.compiled.threads import borrowed_cores
from lintree.operators.local.fit import LocalFit
from lintree.operators.local.messages import Messages
from lintree.operators.measurements.base import Measurement, Weighted
from lintree.operators.measurements.plain import plain_form
from lintree.operators.measurements.sampling import Sampling, lazy_indices
from lintree.operators.measurements.stacked import Stacked
from lintree.problem import loss
from lintree.problem.rows import SAMPLE_ROWS, Rows
from lintree.tensors.tree import Edge, Tree
from lintree.tensors.walks import ascent

# A local system with blocks up to this size is assembled on the workers, if that takes so few
# multiplications on each that they cost less than the trips of CG.
_ASSEMBLED_BLOCK, _ASSEMBLY_WORK = 128, 1e9
_ATTEMPTS = 5
# Dask asks for a shard's size only once, before the ranks are known; few runs exceed this one.
_EXPECTED_RANK = 8
# How long to wait for the first worker of a cluster of which only the address is known.
_WAITING_SECONDS = 60

_Send = tuple[int, int, np.ndarray]


class _Shard:
    """A block of rows on some worker, and the recipe by which it is rebuilt if that worker dies."""

    def __init__(self, client: Any, recipe: Callable[[], Any], parent: "_Shard | None") -> None:
        self._client, self._recipe, self._parent = client, recipe, parent
        self.future = recipe()

    def mapped(self, function: Callable[[Rows], Any]) -> "_Shard":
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

    sharded = True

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
        operators, values = zip(*(part.weighted for part in parts), strict=True)
        return loss.rows_of(Stacked(operators), np.concatenate(values))

    def parts(self, function: Callable[[Rows], Any]) -> list[Any]:
        """Return the function's value on each shard."""
        return _trip(self._client, self._shards, function)

    def mapped(self, function: Callable[[Rows], Rows]) -> "ShardedRows":
        """Return new shards, made on the workers."""
        return ShardedRows(self._client, [shard.mapped(function) for shard in self._shards])

    def messages(self, tree: Tree) -> Messages:
        """Return an empty cache of branch messages, which stay on the workers."""
        shards = [shard.mapped(functools.partial(_Held, tree=tree)) for shard in self._shards]
        return _RemoteMessages(self._client, shards, tree, self.count)


def shard(client: Any, operator: Measurement, y: Any) -> ShardedRows:
    """Spread rows over the workers: Dask arrays chunk by chunk, others one block a thread."""
    if not isinstance(client, require("distributed", "dask").Client):
        raise TypeError(f"client must be a distributed.Client, got {client!r}")
    _await_workers(client)
    plain, multiples = plain_form(operator)
    if (indices := lazy_indices(plain)) is not None:
        return ShardedRows(client, _from_dask(client, plain.tensor_shape, indices, multiples, y))
    whole = loss.rows_of(operator, checks.checked_values(y, operator.shape[0]))
    count = max(1, min(sum(client.nthreads().values()), whole.count))
    owners = np.arange(whole.count) * count // max(1, whole.count)

    def scatter(turn: int) -> Any:
        _await_workers(client)
        workers = sorted(w for w, threads in client.nthreads().items() for _ in range(threads))
        where = [workers[turn % len(workers)]] if workers else None
        return client.scatter([whole.take(owners == turn)], where, hash=False)[0]

    recipes = [functools.partial(scatter, turn) for turn in range(count)]
    return ShardedRows(client, [_Shard(client, recipe, None) for recipe in recipes])


def _await_workers(client: Any) -> None:
    if client.nthreads():
        return
    refusal = ValueError("client has no workers; start some, or let the cluster adapt()")
    cluster = client.cluster
    if cluster is not None and not (getattr(cluster, "_adaptive", None) or cluster.plan):
        raise refusal
    logging.getLogger("lintree").warning("lintree is waiting for the cluster's first worker.")
    try:
        # An adaptive cluster starts a worker only once there is a task.
        client.submit(int, pure=False).result(None if cluster is not None else _WAITING_SECONDS)
    except TimeoutError:
        raise refusal from None


def _from_dask(
    client: Any, shape: tuple[int, ...], indices: Any, multiples: np.ndarray, y: Any
) -> list[_Shard]:
    dask, arrays = require("dask", "dask"), require("dask.array", "dask")
    values = arrays.asarray(y)
    if values.shape not in ((len(indices),), (len(indices), 1)) or len(values) == 0:
        raise ValueError(
            f"y has shape {values.shape}, but the operator has {len(indices)} rows; "
            "pass one value for each row, and at least one"
        )
    indices = indices.rechunk({1: -1})
    pieces = np.split(multiples, np.cumsum(indices.chunks[0])[:-1])
    blocks = zip(
        indices.to_delayed().ravel(),
        values.ravel().rechunk(indices.chunks[:1]).to_delayed(),
        # One number stands for equal ones, which keeps the graph small.
        (part[:1].copy() if np.all(part == part[:1]) else part for part in pieces),
        strict=True,
    )
    builds = [dask.delayed(_sampled)(shape, *block) for block in blocks]
    return [_Shard(client, functools.partial(client.compute, build), None) for build in builds]


def _sampled(
    shape: tuple[int, ...], indices: np.ndarray, y: np.ndarray, multiples: np.ndarray
) -> Rows:
    dead = np.isnan(y := checks.number_array("y", y))
    operator = Weighted(Sampling(shape, indices), multiples * ~dead)
    return loss.rows_of(operator, checks.finite_array("y", np.where(dead, 0, y)))


class _Held:
    """On a worker: rows, and their branch messages with a version. The messages never travel."""

    cache: tuple[str, Messages] | None = None

    def __init__(self, rows: Rows, tree: Tree) -> None:
        self.rows, self.tree = rows, tree

    def __getstate__(self) -> dict[str, Any]:
        return {"rows": self.rows, "tree": self.tree}

    def __sizeof__(self) -> int:
        return self.rows.__sizeof__() + 8 * self.rows.count * len(self.tree.edges) * _EXPECTED_RANK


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
        opening = functools.partial(_opening, self._rows, len(self._shards))
        return _RemoteFit(functools.partial(self._ask, root), core, opening)

    def _ask(self, root: int, core: np.ndarray, question: Callable[[LocalFit], Any]) -> list[Any]:
        old, sends = self._version, self._pending
        self._version, self._pending = uuid.uuid4().hex if sends else old, []
        request = self._version, root, core, question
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
    held: _Held,
    old: str,
    sends: list[_Send],
    new: str,
    root: int,
    core: np.ndarray,
    question: Callable[[LocalFit], Any],
) -> Any:
    """On a worker: bring the messages from version `old` to `new`, and answer; None if stale."""
    version, messages = held.cache if old and held.cache else ("", held.rows.messages(held.tree))
    if version != old:
        return None
    held.cache = None
    for send in sends:
        messages.send(*send)
    held.cache = new, messages
    return question(messages.fit(root, core))


def _opening(
    rows: int, shards: int, fit: LocalFit
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, bool]:
    """On a worker: all that a local solve asks first."""
    cheap, size = fit.gram_is_cheap(rows), fit.block_size
    gram = None
    if size <= _ASSEMBLED_BLOCK and (cheap or rows / shards * size**2 <= _ASSEMBLY_WORK):
        gram = fit.gram()
    # Not the Gram matrix's diagonal: where a local run has only an estimate, CG would differ.
    return fit.gradient(), fit.diagonal(), gram, cheap


class _RemoteFit(LocalFit):
    def __init__(self, ask: Callable[..., list[Any]], core: np.ndarray, opening: Any) -> None:
        self._ask, self.core, self._opening = functools.partial(ask, core), core, opening

    @functools.cached_property
    def _opened(self) -> tuple[Any, Any, Any, bool]:
        gradients, diagonals, grams, cheap = zip(*self._ask(self._opening), strict=True)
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
