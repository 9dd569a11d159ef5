"""The spectral start for rows of low rank without a mean, from the sizes of the measurements alone.

A row whose factor lies in the tensor's subspace of that mode gives a large value. So the size of
a value is modelled as the product over the modes of ``norm(factor @ stretch)``, and the leading
directions of each fitted stretch span the subspace. The same is then done one level up the tree,
with the Kronecker products of the projected factors. A row of higher operator rank has several
vectors in place of each factor, so features are ``(vectors, rows, length)``.
"""

import functools
import math

import numpy as np

from lintree.base.scalars import normal
from lintree.operators.measurements.base import Measurement
from lintree.operators.measurements.tree_rows import mode_vectors
from lintree.problem.loss import balanced
from lintree.problem.problem import Problem
from lintree.tensors.cores import axis_to, norm, svd
from lintree.tensors.tree_tensor import TreeTensor
from lintree.tensors.walks import ascent, hub

_RANK = 5
_PASSES = 5
_STEP = 1.3
_LEAST_STRETCH = 0.05
_ROWS_PER_FEATURE = 10
_MOST_FEATURES = 400
_MOST_ROWS = 50_000
_TINY = np.finfo(float).tiny


def applies(problem: Problem) -> bool:
    """Tell whether the rows have factors and are enough to estimate subspaces."""
    tree, root = problem.tree, hub(problem.tree)
    sizes = [*problem.shape, *[1] * len(tree.neighbors)]
    widths = [sizes[v] * _RANK ** (len(tree.neighbors[v]) - 1) for v, _ in ascent(tree, root)]
    return (
        mode_vectors(problem.operator) is not None
        and problem.rows.count >= _ROWS_PER_FEATURE * sum(problem.shape)
        and max(*widths, *problem.shape) <= _MOST_FEATURES
        and _RANK ** len(tree.neighbors[root]) <= problem.rows.count
    )


def _log_lengths(rows: np.ndarray) -> np.ndarray:
    return np.log(np.einsum("aij,aij->i", rows.conj(), rows).real + _TINY) / 2


def _fit(features: list[np.ndarray], log_sizes: np.ndarray) -> list[np.ndarray]:
    """Return one stretch for each matrix of features: orthogonal columns, the longest first."""
    stretches = [np.eye(z.shape[2]) for z in features]
    lengths = [_log_lengths(z) for z in features]
    surprise = log_sizes - sum(lengths)
    # Scores depend on the order alone, since the values have very heavy tails.
    ladder = np.linspace(0, 1, len(surprise)) ** 2
    ladder = (ladder - ladder.mean()) / ladder.std()
    scores = np.empty(len(surprise))
    for _ in range(_PASSES):
        for k, z in enumerate(features):
            scores[np.argsort(surprise)] = ladder
            stretched = z @ stretches[k]
            slope = (
                stretched.conj().swapaxes(1, 2) * (scores * np.exp(-2 * lengths[k]))
            ) @ stretched
            rates, vectors = np.linalg.eigh(slope.sum(axis=0) * (_STEP * z.shape[2] / len(scores)))
            left, values, _ = svd(stretches[k] @ vectors * np.exp(np.clip(rates, -1, 1)))
            stretches[k] = left * np.maximum(values / values[0], _LEAST_STRETCH)
            surprise += lengths[k]
            lengths[k] = _log_lengths(z @ stretches[k])
            surprise -= lengths[k]
    return stretches


def _factors(operator: Measurement) -> list[np.ndarray]:
    vectors = mode_vectors(operator)
    assert vectors is not None
    return [part.swapaxes(1, 2) for part in vectors]


def _lengths(stretches: list[np.ndarray], operator: Measurement) -> list[np.ndarray]:
    pairs = zip(_factors(operator), stretches, strict=True)
    return [_log_lengths(z @ stretch) for z, stretch in pairs]


class SizeModel:
    """How large each measurement is expected to be, given its row."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._rows = problem, problem.rows.sample
        if self._rows.count > _MOST_ROWS:
            self._rows = self._rows.thinned(_MOST_ROWS / problem.rows.count)
        self._log_sizes = np.log(np.abs(self._rows.y) + _TINY)
        self._stretches = _fit(_factors(self._rows.operator), self._log_sizes)

    def balanced(self) -> Problem:
        """Return the problem with its rows weighted by their expected sizes."""
        lengths = functools.partial(_lengths, self._stretches)
        rows = balanced(
            self._problem.rows, self._rows, lambda block: np.sum(lengths(block), axis=0)
        )
        return self._problem.with_rows(rows)

    def start(self, rng: np.random.Generator) -> TreeTensor:
        """Return a network of norm 1 with estimated branches and a random core at the hub."""
        tree, operator, root = self._problem.tree, self._rows.operator, hub(self._problem.tree)
        parents = dict(ascent(tree, root))
        cores: dict[int, np.ndarray] = {}
        messages: dict[int, np.ndarray] = {}
        # Of each part of the rows, as last modelled.
        lengths = dict(enumerate(_lengths(self._stretches, operator)))

        def children(vertex: int) -> list[int]:
            return [w for w in tree.neighbors[vertex] if w != parents.get(vertex)]

        def axes(vertex: int) -> tuple[int, ...]:
            size = self._problem.shape[vertex] if vertex < tree.ndim else 1
            return size, *(messages[w].shape[-2] for w in children(vertex))

        def send(vertex: int, basis: np.ndarray) -> np.ndarray:
            incoming = {w: messages[w] for w in children(vertex)}
            return operator.branch_message(tree, vertex, basis.reshape(*axes(vertex), -1), incoming)

        while ready := [v for v in parents if v not in cores and set(children(v)) <= set(cores)]:
            whole = (send(vertex, np.eye(math.prod(axes(vertex)))) for vertex in ready)
            features = [z.reshape(-1, *z.shape[-2:]).swapaxes(1, 2) for z in whole]
            if cores:
                for part in (*ready, *(w for vertex in ready for w in children(vertex))):
                    lengths.pop(part, None)
                stretches = _fit(features, self._log_sizes - sum(lengths.values()))
            else:
                stretches = [self._stretches[vertex] for vertex in ready]
            for vertex, z, stretch in zip(ready, features, stretches, strict=True):
                basis = stretch[:, :_RANK] / np.linalg.norm(stretch[:, :_RANK], axis=0)
                messages[vertex], lengths[vertex] = send(vertex, basis), _log_lengths(z @ stretch)
                core = basis.reshape(*axes(vertex), -1)
                cores[vertex] = np.moveaxis(core, -1, axis_to(tree, vertex, parents[vertex]))
        core = normal(rng, axes(root), self._rows.dtype)
        cores[root] = core / norm(core)
        return TreeTensor(tree, [cores[vertex] for vertex in range(len(cores))])
