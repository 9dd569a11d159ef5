"""The spectral start for rank-one rows without a mean, from the sizes of the measurements alone.

A row whose factor lies in the tensor's subspace of that mode gives a large value. So the size of
a value is modelled as the product over the modes of ``norm(factor @ stretch)``, and the leading
directions of each fitted stretch span the subspace. The same is then done one level up the tree,
with the Kronecker products of the projected factors.
"""

import math

import numpy as np

from lintree.operators.local_maps import ProductMap
from lintree.operators.rank_one import RankOne
from lintree.operators.row_wrappers import Weighted
from lintree.solvers.problem import Problem
from lintree.solvers.rows import Rows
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
    """Tell whether the rows are of rank one and enough to estimate subspaces."""
    tree, root = problem.tree, hub(problem.tree)
    sizes = [*problem.shape, *[1] * len(tree.neighbors)]
    widths = [sizes[v] * _RANK ** (len(tree.neighbors[v]) - 1) for v, _ in ascent(tree, root)]
    return (
        isinstance(problem.operator, RankOne)
        and problem.rows.count >= _ROWS_PER_FEATURE * sum(problem.shape)
        and max(*widths, *problem.shape) <= _MOST_FEATURES
        and _RANK ** len(tree.neighbors[root]) <= problem.rows.count
    )


def _log_lengths(rows: np.ndarray) -> np.ndarray:
    return np.log(np.einsum("ij,ij->i", rows, rows) + _TINY) / 2


def _fit(features: list[np.ndarray], log_sizes: np.ndarray) -> list[np.ndarray]:
    """Return one stretch for each matrix of features: orthogonal columns, the longest first."""
    stretches = [np.eye(z.shape[1]) for z in features]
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
            slope = (stretched.T * (scores * np.exp(-2 * lengths[k]))) @ stretched
            rates, vectors = np.linalg.eigh(slope * (_STEP * z.shape[1] / len(z)))
            left, values, _ = svd(stretches[k] @ vectors * np.exp(np.clip(rates, -1, 1)))
            stretches[k] = left * np.maximum(values / values[0], _LEAST_STRETCH)
            surprise += lengths[k]
            lengths[k] = _log_lengths(z @ stretches[k])
            surprise -= lengths[k]
    return stretches


def _weights(log_sizes: np.ndarray) -> np.ndarray:
    """Even out half of the expected sizes; all of it would stress the rows modelled worst."""
    return np.exp(np.clip(-log_sizes / 2, -20, 3))


class SizeModel:
    """How large each measurement is expected to be, given its row."""

    def __init__(self, problem: Problem) -> None:
        self._problem, rows = problem, problem.rows.sample
        if rows.count > _MOST_ROWS:
            rows = rows.thinned(_MOST_ROWS / problem.rows.count)
        assert isinstance(rows.operator, RankOne)
        self._factors, self._y = rows.operator.factors, rows.y
        self._log_sizes = np.log(np.abs(rows.y) + _TINY)
        self._stretches = _fit(self._factors, self._log_sizes)
        self._lengths = [
            _log_lengths(z @ stretch)
            for z, stretch in zip(self._factors, self._stretches, strict=True)
        ]

    def balanced(self) -> Problem:
        """Return the problem with large rows weighted down, lest the fit lock onto a few."""
        logs, stretches = np.sum(self._lengths, axis=0), self._stretches
        usual = np.median(logs)
        size = norm(_weights(logs - usual) * self._y) / math.sqrt(len(logs)) or 1.0

        def balance(rows: Rows) -> Rows:
            assert isinstance(rows.operator, RankOne)
            pairs = zip(rows.operator.factors, stretches, strict=True)
            weights = (
                _weights(sum(_log_lengths(z @ stretch) for z, stretch in pairs) - usual) / size
            )
            return Rows(Weighted(rows.operator, weights), rows.y * weights)

        return self._problem.mapped(balance)

    def start(self, rng: np.random.Generator) -> TreeTensor:
        """Return a network of norm 1 with estimated branches and a random core at the hub."""
        tree, root = self._problem.tree, hub(self._problem.tree)
        parents = dict(ascent(tree, root))
        cores: dict[int, np.ndarray] = {}
        projected: dict[int, np.ndarray] = {}
        lengths = dict(enumerate(self._lengths))  # of each part of the rows, as last modelled
        while len(cores) < len(parents):
            children = {
                v: [w for w in tree.neighbors[v] if w != parent]
                for v, parent in parents.items()
                if v not in cores
            }
            parts = {
                v: [*self._factors[v : v + 1], *(projected[w] for w in below)]
                for v, below in children.items()
                if all(w in cores for w in below)
            }
            features = {v: ProductMap([z.T for z in zs]).dense() for v, zs in parts.items()}
            if cores:
                for vertex in parts:
                    for part in (vertex, *children[vertex]):
                        lengths.pop(part, None)
                stretches = _fit(list(features.values()), self._log_sizes - sum(lengths.values()))
            else:
                stretches = [self._stretches[vertex] for vertex in parts]
            for (vertex, z), stretch in zip(features.items(), stretches, strict=True):
                basis = stretch[:, :_RANK] / np.linalg.norm(stretch[:, :_RANK], axis=0)
                projected[vertex], lengths[vertex] = z @ basis, _log_lengths(z @ stretch)
                sizes = [part.shape[1] for part in parts[vertex]]
                core = basis.reshape(*[1] * (vertex >= tree.ndim), *sizes, -1)
                cores[vertex] = np.moveaxis(core, -1, axis_to(tree, vertex, parents[vertex]))
        size = self._problem.shape[root] if root < tree.ndim else 1
        core = rng.standard_normal((size, *(projected[w].shape[1] for w in tree.neighbors[root])))
        cores[root] = core / norm(core)
        return TreeTensor(tree, [cores[vertex] for vertex in range(len(cores))])
