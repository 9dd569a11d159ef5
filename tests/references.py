"""Dense definitions to test against, written without lintree's algorithms."""

import itertools
import math

import numpy as np

import lintree as lt
from lintree.problem.layout import Layout
from lintree.problem.model import Model
from lintree.problem.problem import Problem
from lintree.problem.rows import Rows
from lintree.problem.units import Units
from lintree.selection.splits import Splits


def relative(a, b):
    return np.linalg.norm(np.subtract(a, b)) / np.linalg.norm(b)


def random_tree(rng, ndim=None):
    """Join random groups of modes, and leave some single modes without an edge of their own."""
    ndim = ndim or int(rng.integers(2, 6))
    groups = [(mode,) for mode in range(ndim)]
    family = [group for group in groups if rng.random() < 0.6] or groups[:1]
    while len(groups) > 2:
        rng.shuffle(groups)
        count = rng.integers(2, min(4, len(groups)))
        groups = [*groups[count:], sum(groups[:count], ())]
        family.append(groups[-1])
    return lt.Tree(family, ndim)


def random_network(rng, tree=None, shape=None, rank=3):
    tree = tree or random_tree(rng)
    shape = shape or tuple(int(n) for n in rng.integers(2, 5, tree.ndim))
    ranks = tree.feasible_ranks(shape, rng.integers(2, rank + 1, len(tree.edges)))
    size = {frozenset(edge): r for edge, r in zip(tree.edges, ranks.values(), strict=True)}
    cores = [
        rng.standard_normal(
            [shape[v] if v < tree.ndim else 1, *(size[frozenset((v, w))] for w in ws)]
        )
        for v, ws in enumerate(tree.neighbors)
    ]
    return lt.TreeTensor(tree, cores)


def contract(tree, cores):
    """The whole network in one einsum."""
    label = {frozenset(edge): len(cores) + k for k, edge in enumerate(tree.edges)}
    operands = []
    for v, core in enumerate(cores):
        operands += [core, [v, *(label[frozenset((v, w))] for w in tree.neighbors[v])]]
    return np.einsum(*operands, range(tree.ndim), optimize=True)


def embedding(tree, cores, vertex):
    """The matrix that takes the core at `vertex` to the tensor."""
    units = np.eye(cores[vertex].size).reshape(-1, *cores[vertex].shape)
    networks = ([*cores[:vertex], unit, *cores[vertex + 1 :]] for unit in units)
    return np.array([contract(tree, network).ravel() for network in networks]).T


def matricize(x, modes):
    rows = math.prod(x.shape[mode] for mode in modes)
    return np.moveaxis(x, modes, range(len(modes))).reshape(rows, -1)


def complement(modes, ndim):
    return tuple(mode for mode in range(ndim) if mode not in modes)


def weight(x, modes, gamma, power=1.0):
    """The matrix of ``(gamma * inv(X X^T + gamma))**power`` on flat tensors."""
    matrix = matricize(x, modes)
    values, vectors = np.linalg.eigh(matrix @ matrix.conj().T)
    factor = vectors * (gamma / (values + gamma)) ** power @ vectors.conj().T
    order = matricize(np.arange(x.size).reshape(x.shape), modes).ravel()
    result = np.empty((x.size, x.size), factor.dtype)
    result[np.ix_(order, order)] = np.kron(factor, np.eye(matrix.shape[1]))
    return result


def sets_seen_from(tree, root):
    """For each edge, the modes on its far side, and how many edges away it is."""
    found, pending = [], [(root, None, 0)]
    while pending:
        vertex, parent, distance = pending.pop()
        pending += [(w, vertex, distance + 1) for w in tree.neighbors[vertex] if w != parent]
        for modes, edge in zip(tree.family, tree.edges, strict=True):
            if set(edge) == {vertex, parent}:
                found.append(
                    (modes if edge[0] == vertex else complement(modes, tree.ndim), distance)
                )
    return found


def outer_rows(factors):
    rows = factors[0]
    for factor in factors[1:]:
        rows = np.einsum("li,lj->lij", rows, factor).reshape(len(rows), -1)
    return rows


def all_indices(shape):
    return np.array(list(itertools.product(*map(range, shape))))


def unscaled(rows, model, *prior):
    """A problem whose units are the user's."""
    return Problem(rows, model, Units(model.shape), *prior)


def splits_of(operator, y, fraction=0.1):
    """The folds of a problem on the default tree."""
    rows, shape = Rows(operator, y), operator.tensor_shape
    units, layout = Units.of(rows), Layout.of(rows, list(map(np.arange, shape)), ())
    problem = Problem(units.converted(rows), Model.of("ht", shape), units)
    return Splits(problem, layout, fraction, 0)
