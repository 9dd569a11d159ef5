"""Every kind of measurement, each with its dense matrix."""

import math

import numpy as np
import scipy.sparse
from references import contract, outer_rows
from scipy.sparse.linalg import LinearOperator

import lintree as lt
from lintree.operators.unstructured import as_measurement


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
    matrix = scipy.sparse.random_array((rows, math.prod(shape)), density=0.3, random_state=rng)
    return as_measurement(matrix, shape), matrix.toarray()


def outside(rng, shape, tree, rows):
    matrix = rng.standard_normal((rows, math.prod(shape)))
    operator = LinearOperator(matrix.shape, matrix.dot, matrix.T.dot, dtype=float)
    return as_measurement(operator, shape), matrix


KINDS = [sampling, rank_one, tree_rows, dense, sparse, outside]
