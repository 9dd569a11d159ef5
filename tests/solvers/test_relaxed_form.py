"""The step of the relaxed form and its preconditioner, against dense algebra."""

import numpy as np
import pytest
from instruments import opaque
from numpy.testing import assert_allclose

from lintree.operators.dense.gram import Gram
from lintree.solvers.irls.relaxed import RelaxedUpdate
from lintree.solvers.irls.updates import Effort


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_relaxed_step_solves_the_normal_equations(rng, dtype):
    fourier = np.fft.fft2(np.eye(48).reshape(48, 6, 8)).reshape(48, 48)
    matrix = np.geomspace(1, 1e-3, 48)[:, None] * fourier
    matrix = matrix if dtype is complex else np.vstack([matrix.real, matrix.imag])
    x, y = rng.normal(size=48).astype(dtype), matrix @ rng.normal(size=48)
    gram = Gram(opaque(matrix), (6, 8), d := np.linalg.norm(matrix) ** 2 / 48)
    assert gram.preconditioner(gram, 1.0) is not None
    update, weight = RelaxedUpdate(gram, y, 0.5, Effort(None, 1e-12)), np.diag(rng.random(48))
    for noise, c in (0, 0.5), (0.3 * d, 3):
        update.noise = noise
        expected = np.linalg.solve(matrix.conj().T @ matrix + c * d * weight, matrix.conj().T @ y)
        assert_allclose(update(opaque(weight), x, 0.1), expected, atol=1e-8)


@pytest.mark.parametrize("dtype", [float, complex])
def test_orthogonal_rows_are_preconditioned_by_the_inverse(rng, dtype):
    rows = np.linalg.qr(
        rng.normal(size=(48, 20)) + (dtype is complex and 1j * rng.random((48, 20)))
    )
    matrix, weights = rng.uniform(1, 2, (20, 1)) * rows[0].T, rng.uniform(0.1, 1, 20)
    penalty = opaque(0.3 * np.eye(48))
    inverse = Gram(opaque(matrix), (6, 8), 0.5).preconditioner(penalty, weights) @ np.eye(48)
    system = matrix.conj().T @ (weights[:, None] * matrix) / 0.5 + 0.3 * np.eye(48)
    assert_allclose(inverse @ system, 0.3 * np.eye(48), atol=1e-3)
    for row in range(8):
        repeated = Gram(opaque(np.vstack([matrix, matrix[row]])), (6, 8), 0.5)
        assert repeated.preconditioner(penalty, 1.0) is None
    assert Gram(opaque(matrix + 0.01), (6, 8), 0.5).preconditioner(penalty, weights) is None
