"""Every kind of measurement, each with its dense matrix."""

import functools
import math

import numpy as np
import scipy.sparse
from references import contract, outer_rows
from scipy.sparse.linalg import LinearOperator

import lintree as lt
from lintree import compose
from lintree.operators.measurements.unstructured import as_measurement


def sampling(rng, shape, tree, rows):
    indices = rng.integers(0, shape, (rows, len(shape)))
    units = [np.eye(n)[i] for n, i in zip(shape, indices.T, strict=True)]
    return lt.Sampling(shape, indices), outer_rows(units)


def rank_one(rng, shape, tree, rows):
    factors = [rng.standard_normal((rows, n)) for n in shape]
    return lt.RankOne(factors), outer_rows(factors)


def tree_rows(rng, shape, tree, rows):
    rank = {frozenset(edge): rng.integers(1, 4) for edge in tree.edges}
    cores = []
    for v, around in enumerate(tree.neighbors):
        front = (rows, shape[v]) if v < tree.ndim else (rng.choice([1, rows]), 1)
        cores.append(rng.standard_normal((*front, *(rank[frozenset((v, w))] for w in around))))
    matrix = [contract(tree, [core[i % len(core)] for core in cores]).ravel() for i in range(rows)]
    return lt.TreeRows(tree, cores), np.array(matrix)


def dense(rng, shape, tree, rows):
    matrix = rng.standard_normal((rows, math.prod(shape)))
    return as_measurement(matrix, shape), matrix


def sparse(rng, shape, tree, rows):
    matrix = scipy.sparse.random_array((rows, math.prod(shape)), density=0.3, random_state=0)
    matrix.data = rng.standard_normal(matrix.nnz)
    return as_measurement(matrix, shape), matrix.toarray()


def outside(rng, shape, tree, rows):
    matrix = rng.standard_normal((rows, math.prod(shape)))
    operator = LinearOperator(matrix.shape, matrix.dot, matrix.conj().T.dot, dtype=matrix.dtype)
    return as_measurement(operator, shape), matrix


class WindowMeans(lt.Measurement):
    """A plug-in, from public names alone: the mean over a box with sides of length 2."""

    def __init__(self, shape, starts):
        super().__init__(shape, len(starts))
        self.starts = starts

    def window(self, tree, vertex):
        if vertex >= tree.ndim:
            return np.ones((self.shape[0], 1))
        offsets = np.arange(self.tensor_shape[vertex]) - self.starts[:, [vertex]]
        return ((offsets == 0) | (offsets == 1)) / 2

    def branch_message(self, tree, vertex, core, incoming):
        message = np.tensordot(self.window(tree, vertex), core, 1)
        for sent in incoming.values():
            message = np.einsum("li,li...->l...", sent, message)
        return message

    def local_map(self, tree, vertex, incoming):
        return lt.RankOne([self.window(tree, vertex), *incoming.values()])


def window_means(rng, shape, tree, rows):
    starts = rng.integers(-1, shape, (rows, len(shape)))
    matrix = np.zeros((rows, *shape))
    for row, corner in zip(matrix, starts, strict=True):
        row[tuple(slice(max(k, 0), k + 2) for k in corner)] = 0.5 ** len(shape)
    return WindowMeans(shape, starts), matrix.reshape(rows, -1)


def weighted(rng, shape, tree, rows):
    (operator, matrix), weights = sampling(rng, shape, tree, rows), 0.5 + rng.random(rows)
    return compose.weight_rows(operator, weights), weights[:, None] * matrix


def modewise(rng, shape, tree, rows):
    matrices = [rng.standard_normal((n + 1, n)) for n in shape[:-1]]
    operator, matrix = sampling(rng, (*map(len, matrices), shape[-1]), tree, rows)
    whole = functools.reduce(np.kron, [*matrices, np.eye(shape[-1])])
    return compose.along_modes(operator, [*matrices, None]), matrix @ whole


def stacked(rng, shape, tree, rows):
    parts = [kind(rng, shape, tree, rows // 3) for kind in (sampling, rank_one)]
    matrix = rng.standard_normal((rows - 2 * (rows // 3), math.prod(shape)))
    operators, matrices = zip(*parts, (matrix, matrix), strict=True)
    return compose.stack(operators), np.vstack(matrices)


def matrix_on(rng, tree, rows, columns):
    """A TreeOperator of unequal ranks, and its dense matrix."""
    rank = {frozenset(edge): rng.integers(1, 3) for edge in tree.edges}
    cores = []
    for v, around in enumerate(tree.neighbors):
        front = (rows[v], columns[v]) if v < tree.ndim else (1, 1)
        cores.append(rng.standard_normal((*front, *(rank[frozenset((v, w))] for w in around))))
    entries = contract(tree, [core.reshape(-1, *core.shape[2:]) for core in cores])
    entries = entries.reshape([n for pair in zip(rows, columns, strict=True) for n in pair])
    order = [*range(0, 2 * tree.ndim, 2), *range(1, 2 * tree.ndim, 2)]
    return lt.TreeOperator(tree, cores), entries.transpose(order).reshape(math.prod(rows), -1)


def _after_a_matrix(kind, rng, shape, tree, rows):
    image = (shape[0] + 1, *shape[1:])
    (first, inner), (then, outer) = matrix_on(rng, tree, image, shape), kind(rng, image, tree, rows)
    return then @ first, outer @ inner


def samples_of_an_image(rng, shape, tree, rows):
    return _after_a_matrix(sampling, rng, shape, tree, rows)


def rank_one_of_an_image(rng, shape, tree, rows):
    return _after_a_matrix(rank_one, rng, shape, tree, rows)


def tree_rows_of_an_image(rng, shape, tree, rows):
    return _after_a_matrix(tree_rows, rng, shape, tree, rows)


def summed(rng, shape, tree, rows):
    (first, a), (second, b) = (kind(rng, shape, tree, rows) for kind in (sampling, rank_one))
    return first - 2 * second, a - 2 * b


#: Only the mean square of their row norms is reliable, which is all that the solvers use.
ROUGHLY_NORMED = [samples_of_an_image, rank_one_of_an_image, tree_rows_of_an_image, summed]
KINDS = [sampling, rank_one, tree_rows, dense, sparse, outside, *ROUGHLY_NORMED]
KINDS += [window_means, weighted, modewise, stacked]
