import numpy as np
import pylops
import pytest
from operator_zoo import KINDS, WindowMeans, window_means
from references import random_tree, relative
from scipy.sparse.linalg import LinearOperator

import lintree as lt
from lintree import compose, gallery
from lintree.testing import check_measurement

SHAPE = (4, 3, 5, 4)


@pytest.mark.parametrize("kind", KINDS)
def test_every_operator_passes_the_checker_and_no_other_matrix_does(rng, kind):
    operator, matrix = kind(rng, SHAPE, random_tree(rng, 4), 12)
    check_measurement(operator, matrix=matrix)
    with pytest.raises(AssertionError, match="not the given matrix"):
        check_measurement(operator, matrix=matrix[::-1])


@pytest.mark.parametrize("method", ["irls", "airls"])
def test_pylops(rng, method):
    truth = gallery.random_tensor((7, 8, 6), 2).to_dense()
    blur = pylops.Smoothing1D(3, truth.shape, axis=0)
    operator = pylops.Restriction(truth.size, rng.choice(truth.size, 170, replace=False)) @ blur
    check_measurement(operator, shape=truth.shape)
    result = lt.recover(operator, operator @ truth.ravel(), shape=truth.shape, method=method)
    assert relative(result.tensor.to_dense(), truth) < 1e-7


def test_a_plug_in_and_its_compositions_work_at_any_size(rng):
    shape, rows = (6,) * 24, 3000
    truth = lt.TreeTensor(
        lt.Tree("ht", 24), [1 + core / 9 for core in gallery.random_tensor(shape, 1).cores]
    )
    windows = WindowMeans(shape, rng.integers(0, 5, (rows, 24)))
    check_measurement(compose.take_rows(windows, slice(10)))
    blur = [np.eye(6) + np.eye(6, k=1) / 4, *[None] * 23]
    samples = compose.along_modes(gallery.sampling(shape, rows), blur)
    means = compose.marginals(shape, over=range(2, 24), mean=True)
    operator = compose.stack([windows, compose.weight_rows(samples, rng.random(rows) + 1), means])
    result = lt.recover(operator, operator.measure(truth), max_iter=12)
    assert (result.tensor - truth).norm() < 1e-3 * truth.norm()


def test_weights_for_unequal_noise(rng):
    truth = gallery.random_tensor((10, 10, 10), 2)
    operator, noise = gallery.sampling(truth.shape, 800), np.where(rng.random(800) < 0.5, 3, 0.01)
    y = operator.measure(truth) + noise * rng.standard_normal(800)
    weighted = lt.recover(compose.weight_rows(operator, 1 / noise), y / noise, method="airls")
    assert (weighted.tensor - truth).norm() < 0.01 * truth.norm()


@pytest.mark.parametrize("mean", [False, True])
@pytest.mark.parametrize("over", [0, (1, 3), (-1, 0, 1, 2)])
def test_marginals(rng, over, mean):
    x, operator = rng.standard_normal(SHAPE), compose.marginals(SHAPE, over, mean=mean)
    assert relative(operator.measure(x), np.ravel((x.mean if mean else x.sum)(axis=over))) < 1e-13
    check_measurement(operator, matrix=operator.stored_matrix().toarray())


class Swapped(WindowMeans):
    def local_map(self, tree, vertex, incoming):
        return super().local_map(tree, vertex, dict(reversed(incoming.items())))


class Affine(WindowMeans):
    def branch_message(self, tree, vertex, core, incoming):
        return super().branch_message(tree, vertex, core, incoming) + 1e-3


class Mutating(WindowMeans):
    def branch_message(self, tree, vertex, core, incoming):
        message = super().branch_message(tree, vertex, core, incoming)
        for sent in incoming.values():
            sent *= 2
        return message


class TooNarrow(WindowMeans):
    def local_map(self, tree, vertex, incoming):
        return np.ones((self.shape[0], 1))


class Fortran(WindowMeans):
    def _matvec(self, x):
        return super()._matvec(x.reshape(SHAPE, order="F").ravel())

    def _rmatvec(self, y):
        return super()._rmatvec(y).reshape(SHAPE).ravel(order="F")


class NoAdjoint(WindowMeans):
    def local_map(self, tree, vertex, incoming):
        local = super().local_map(tree, vertex, incoming)
        return LinearOperator(
            local.shape, local.matvec, lambda y: 2 * local.rmatvec(y), dtype=float
        )


class Unfinished(WindowMeans):
    local_map = lt.Measurement.local_map


@pytest.mark.parametrize(
    ("broken", "message"),
    [
        (Swapped, "keep the order of incoming"),
        (Affine, "both are linear"),
        (Mutating, "change no message in place"),
        (TooNarrow, r"has the shape \(9, 1\)"),
        (Fortran, "disagree with the dense form"),
        (NoAdjoint, "not the adjoint of the local_map at vertex"),
        (Unfinished, "must implement local_map"),
    ],
)
def test_the_checker_catches_broken_protocols(rng, broken, message):
    starts = window_means(rng, SHAPE, None, 9)[0].starts
    with pytest.raises(AssertionError, match=message):
        check_measurement(broken(SHAPE, starts))


@pytest.mark.parametrize(
    ("matvec", "rmatvec", "message"),
    [
        (np.abs, np.abs, "not linear"),
        (np.cumsum, np.cumsum, "not the adjoint"),
        (np.cumsum, None, "adjoint"),
        (lambda x: x.__imul__(2), lambda y: 2 * y, "in place"),
        (lambda x: x * np.nan, np.copy, "non-finite"),
    ],
)
def test_the_checker_catches_broken_operators(matvec, rmatvec, message):
    with pytest.raises(AssertionError, match=message):
        check_measurement(LinearOperator((6, 6), matvec, rmatvec, dtype=float), shape=(2, 3))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda op: compose.stack([op, gallery.sampling((2, 2), 1)]), "one shape"),
        (lambda op: compose.stack([np.eye(4)]), "one shape"),
        (lambda op: compose.take_rows(op, [5]), "from 5 rows"),
        (lambda op: compose.weight_rows(op, [1, 2]), "weights has shape"),
        (lambda op: compose.along_modes(op, [None]), "one a mode"),
        (lambda op: compose.along_modes(op, [np.eye(3)] * 4), "needs 4 rows"),
        (lambda op: compose.marginals(SHAPE, (1, -3)), "each once"),
    ],
)
def test_bad_compositions(build, message):
    with pytest.raises(ValueError, match=message):
        build(gallery.sampling(SHAPE, 5))
