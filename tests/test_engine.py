"""One engine for every operator: ill-posed problems, and how an operator is spelt."""

import tracemalloc

import numpy as np
import pylops
import pytest
import scipy.fft
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from instruments import blurred, opaque, picture, tikhonov
from numpy.testing import assert_allclose
from references import relative
from test_checkpoints import PowerCutError, assert_same

import lintree as lt
from lintree import compose, gallery, priors
from lintree.base import memory
from lintree.operators.dense import kernel
from lintree.operators.dense.gram import Gram
from lintree.operators.measurements.plain import plain_form, recognised
from lintree.run import checkpoint
from lintree.selection.trials import Descending
from lintree.solvers.irls.relaxed import RelaxedUpdate
from lintree.solvers.irls.updates import Effort


def reordered(matrix, y, rng):
    order = rng.permutation(len(y))
    return matrix[order], y[order]


def scaled(matrix, y, rng):
    factor = rng.choice([-1, 1]) * 10 ** rng.uniform(-8, 8)
    return factor * matrix, factor * y


def mixed(matrix, y, rng):
    turn = np.linalg.qr(rng.normal(size=(len(y), len(y))))[0]
    return turn @ matrix, turn @ y


def turned(matrix, y, rng):
    phases = np.exp(2j * np.pi * rng.random(len(y)))
    return phases[:, None] * matrix, phases * y


def complex_dtype(matrix, y, rng):
    return matrix, y + 0j


@settings(max_examples=4)
@given(
    st.lists(
        st.sampled_from([reordered, scaled, mixed, turned, complex_dtype]), min_size=1, max_size=3
    ),
    st.sampled_from([np.asarray, scipy.sparse.csr_array, opaque, pylops.MatrixMult]),
    st.integers(0, 1000),
)
def test_the_answer_does_not_depend_on_the_spelling(changes, wrap, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(250, 3)).cumsum(axis=0) + 10
    seen = rng.random(x.shape) < 0.5
    matrix, y = np.eye(x.size)[seen.ravel()], x[seen]
    for change in changes:
        matrix, y = change(matrix, y, rng)
    operator = wrap(matrix, dtype=matrix.dtype) if wrap is pylops.MatrixMult else wrap(matrix)
    result, expected = lt.recover(operator, y, shape=x.shape), lt.complete(x, observed=seen)
    assert result.success
    error, usual = (np.linalg.norm((r.tensor.to_dense() - x)[~seen]) for r in (result, expected))
    assert error < (1.25 if mixed in changes else 1.1) * usual


def one_hot(indices, shape):
    return lt.RankOne([np.eye(size)[column] for size, column in zip(shape, indices.T, strict=True)])


def test_samples_are_recognised_however_they_are_written_and_nothing_else_is(rng):
    shape, flat = (4, 5, 3), rng.permutation(60)[:25]
    indices, factors = np.column_stack(np.unravel_index(flat, shape)), rng.normal(size=25)
    matrix = factors[:, None] * np.eye(60)[flat]
    for operator, expected in [
        (matrix, factors),
        (opaque(1j * matrix), 1j * factors),
        (pylops.Restriction(60, flat, dtype="float32"), 1),
        (one_hot(indices, shape), 1),
    ]:
        plain, multiples = plain_form(recognised(compose.as_measurement(operator, shape)))
        assert np.array_equal(plain.indices, indices)
        assert_allclose(multiples, expected)
    neighbours = np.eye(60, k=1)[[4, 7]] + np.eye(60, k=-1)[[4, 7]]  # their mean index is whole
    for other in neighbours, matrix + 1e-5 * np.eye(60)[flat[::-1]], np.diff(np.eye(60), axis=0):
        assert recognised(measurement := compose.as_measurement(other, shape)) is measurement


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


def test_a_blur_is_undone_better_than_by_the_best_tikhonov():
    operator, y = blurred(x := picture(40))
    result = lt.recover(operator, y, shape=x.shape)
    assert result.status is lt.Status.APPROXIMATE
    assert relative(result.tensor.to_dense(), x) < 0.95 * tikhonov(operator @ np.eye(x.size), y, x)


@pytest.mark.parametrize("real", [False, True])
def test_the_centre_of_k_space_is_neither_held_out_nor_an_outlier(rng, real):
    x, frequencies = picture(32), np.arange(32) / 64 if real else np.fft.fftfreq(32)
    kept = rng.random(1024) < 0.03 / (
        np.hypot(*np.meshgrid(frequencies, frequencies)).ravel() ** 2 + 0.02
    )
    units = np.eye(1024).reshape(-1, 32, 32)
    spectra = scipy.fft.dctn(units, axes=(1, 2), norm="ortho") if real else np.fft.fft2(units)
    matrix = spectra.reshape(1024, -1).T[kept]
    y = matrix @ x.ravel()
    result = lt.recover(opaque(matrix), y, shape=x.shape)
    assert (result.success, len(result.outliers)) == (True, 0)
    assert relative(result.tensor.to_dense(), x) < 1.05 * tikhonov(matrix, y, x)


@pytest.mark.parametrize("change", [reordered, mixed])
def test_waves_are_found_though_neighbours_differ(rng, change):
    a, b = np.indices((40, 40))
    x = sum(np.exp((2j * np.pi * f - 0.02) * a + 2j * np.pi * g * b) for f, g in rng.random((3, 2)))
    matrix = np.eye(1600)[rng.permutation(1600)[:240]]
    matrix, y = change(matrix, matrix @ x.ravel() + 0.02 * rng.normal(size=240), rng)
    result = lt.recover(opaque(matrix), y, shape=x.shape)
    assert relative(result.tensor.to_dense(), x) < 0.03


def test_an_operator_too_large_to_factor_still_recovers_exactly(rng, monkeypatch):
    monkeypatch.setattr(kernel, "lsqr", pytest.fail)
    x, signs = gallery.random_tensor((20, 20, 20), 3).to_dense(), rng.choice([-1.0, 1.0], 8000)
    rows = pylops.Restriction(8000, rng.permutation(8000)[:2000])
    operator = rows @ pylops.signalprocessing.DCT(8000) @ pylops.Diagonal(signs)
    result = lt.recover(operator, operator @ x.ravel(), shape=x.shape, method="irls")
    assert (result.status, set(result.ranks.values())) == (lt.Status.EXACT, {3})
    assert relative(result.tensor.to_dense(), x) < 1e-8


def test_a_picture_from_its_differences_is_no_success():
    x = picture(24)
    units = np.eye(x.size).reshape(24, 24, -1)
    matrix = np.vstack([np.diff(units, axis=mode).reshape(-1, x.size) for mode in (0, 1)])
    y = matrix @ x.ravel() + 0.01 * np.random.default_rng(0).normal(size=len(matrix))
    with pytest.warns(lt.RecoveryWarning, match="undetermined"):
        assert not lt.recover(matrix, y, shape=x.shape).success


@pytest.mark.filterwarnings("ignore::lintree.RecoveryWarning")
@pytest.mark.parametrize(
    "options", [{}, {"prior": priors.LowRank()}, {"method": lt.IRLS(momentum=0.5)}]
)
def test_amplified_noise_is_not_passed_off_as_the_tensor(rng, options):
    x = rng.random((24, 24)) * (rng.random((24, 24)) < 0.04)
    result = lt.recover(*blurred(x), shape=x.shape, **options)
    error = relative(result.tensor.to_dense(), x)
    assert error < 1
    assert not result.success or result.tensor_error > error / 4


def test_an_ill_conditioned_operator_still_recovers_exactly():
    x = gallery.random_cp((9, 9, 9), 2).to_dense()
    assert lt.recover(*blurred(x, noise=0, width=0.9), shape=x.shape).status is lt.Status.EXACT


def test_noisy_sums_of_a_constant_are_no_success(rng):
    matrix = 1.0 * (rng.random((600, 900)) < rng.uniform(0.01, 0.1, (600, 1)))
    with pytest.warns(lt.RecoveryWarning):
        result = lt.recover(matrix, matrix.sum(axis=1) + rng.normal(size=600), shape=(30, 30))
    assert not result.success


def test_variables_get_their_units_through_any_operator(rng):
    z, sizes = rng.normal(size=(250, 3)).cumsum(axis=0), np.array([1, 10, 0.3])
    x, matrix = z * sizes + [5, 1000, -30], np.eye(750)[rng.random(750) < 0.7]
    result = lt.recover(*mixed(matrix, matrix @ x.ravel(), rng), shape=x.shape, units=1)
    assert np.all(np.std(result.tensor.to_dense() - x, axis=0) < 0.9 * sizes)


@pytest.mark.parametrize("prior", [None, priors.Groups((4, 4))])
def test_a_run_on_an_operator_cut_again_and_again_ends_the_same(tmp_path, monkeypatch, prior):
    monkeypatch.setattr(checkpoint, "_LEAST_SECONDS", 0)
    monkeypatch.setattr(checkpoint, "_SHARE", np.inf)
    monkeypatch.setattr("lintree.selection.race._STEP_ENTRIES", {True: 3000, False: 3000})
    data, options, steps = blurred(picture(28)), {"shape": (28, 28), "prior": prior}, []

    def cut(state):
        steps.append(state.stage)
        assert state.tensor.shape == (28, 28)
        if len(steps) % (43 if prior is None else 2) == 0:
            raise PowerCutError

    result = None
    while result is None:
        try:
            result = lt.recover(*data, **options, callback=cut, checkpoint=tmp_path / "run")
        except PowerCutError:
            assert len(steps) < 500
    assert_same(result, lt.recover(*data, **options))
    assert {"trial", "refit"} <= set(steps)
    with pytest.raises(ValueError, match=r"other data or options \(.*prior"):
        lt.recover(*data, shape=(28, 28), prior=priors.Smooth(), checkpoint=tmp_path / "run")


@pytest.mark.parametrize("samples", [False, True])
@pytest.mark.parametrize("trial", [1, 2, 4])
def test_ctrl_c_while_a_trial_is_set_up_keeps_the_best_so_far(monkeypatch, rng, samples, trial):
    begun, begin, x = [], Descending.__init__, picture(20)

    def interrupted(*arguments):
        begun.append(arguments)
        if len(begun) == trial:
            raise KeyboardInterrupt
        begin(*arguments)

    monkeypatch.setattr(Descending, "__init__", interrupted)
    kept = np.eye(x.size)[rng.random(x.size) < 0.7]
    data = (kept, kept @ x.ravel()) if samples else blurred(x)
    with pytest.warns(lt.RecoveryWarning, match="interrupted"):
        result = lt.recover(*data, shape=x.shape)
    assert len(begun) == trial
    assert np.linalg.norm(result.tensor.to_dense() - x) < 0.3 * np.linalg.norm(x)


@pytest.mark.parametrize("prior", [None, priors.TotalVariation()])
@pytest.mark.parametrize("stage", ["trial", "refit"])
def test_the_callback_and_ctrl_c_end_a_race_with_its_best_so_far(prior, stage):
    def interrupt(state):
        if state.stage == stage:
            raise KeyboardInterrupt

    data, options = blurred(x := picture(28)), {"shape": x.shape, "prior": prior}
    stopped = lt.recover(*data, **options, callback=lambda state: state.stage == stage)
    with pytest.warns(lt.RecoveryWarning, match="interrupted"):
        interrupted = lt.recover(*data, **options, callback=interrupt)
    assert (stopped.status, interrupted.status) == (lt.Status.STOPPED, lt.Status.INTERRUPTED)
    assert [step.stage for step in stopped.history].count(stage) == 1
    for result in stopped, interrupted:
        assert relative(result.tensor.to_dense(), x) < relative(data[1], x.ravel())


@pytest.mark.parametrize("noise", [None, np.linspace(0.005, 0.02, 400)], ids=["even", "uneven"])
def test_the_history_has_the_residual_of_a_refit(noise):
    (operator, y), weights, states = blurred(picture(20)), 1 if noise is None else 1 / noise, []
    options = {"prior": priors.TotalVariation(), "noise": noise, "callback": states.append}
    lt.recover(operator, y, shape=(20, 20), **options)
    fitted = operator @ states[-1].tensor.to_dense().ravel()
    assert states[-1].residual == pytest.approx(relative(weights * fitted, weights * y))
    assert all(0 < state.residual < 0.1 for state in states)


@pytest.mark.parametrize("steps", [1, 4])
def test_max_iter_counts_the_steps_of_a_prior(steps):
    x = picture(160)
    result = lt.recover(*blurred(x), shape=x.shape, prior=priors.Smooth(), max_iter=steps)
    assert (result.status, len(result.history)) == (lt.Status.MAX_ITER, steps)


def test_groups_never_hold_all_patches_and_what_cannot_fit_is_refused(monkeypatch):
    x, prior = picture(256), priors.Groups((8, 8))
    data, options = blurred(x), {"shape": x.shape, "prior": prior, "max_iter": 6}
    lt.recover(*data, **options)
    tracemalloc.start()
    lt.recover(*data, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40 * x.nbytes
    monkeypatch.setattr(memory, "_available", lambda: 30 * x.nbytes)
    for penalty in prior, None:
        with pytest.raises(MemoryError, match=r"shape \(256, 256\) needs about 0.0195 GiB"):
            lt.recover(*data, shape=x.shape, prior=penalty)


@pytest.mark.parametrize("noise", [0, 0.03])
def test_a_network_takes_over_where_the_ranks_are_plainly_low(rng, noise, tmp_path, monkeypatch):
    x = gallery.random_cp((48,) * 3, 3).to_dense()
    data = np.where(
        rng.random(x.shape) < 0.1, x + noise * x.std() * rng.normal(size=x.shape), np.nan
    )
    result = lt.complete(data)
    assert (result.method, set(result.ranks.values())) == ("airls", {3})
    assert relative(result.tensor.to_dense(), x) < 1e-9 + noise / 3
    assert lt.complete(data, method="irls", max_iter=2).method == "irls"

    def cut(state):
        if state.iteration == 9:
            raise PowerCutError

    monkeypatch.setattr(checkpoint, "_LEAST_SECONDS", 0)
    monkeypatch.setattr(checkpoint, "_SHARE", np.inf)
    with pytest.raises(PowerCutError):
        lt.complete(data, callback=cut, checkpoint=tmp_path / "run")
    assert_same(lt.complete(data, checkpoint=tmp_path / "run"), result)


def test_a_spectrum_without_a_gap_stays_with_the_array(rng):
    x = np.einsum("r,ir,jr,kr->ijk", 0.7 ** np.arange(20), *rng.normal(size=(3, 48, 20)))
    data = np.where(rng.random(x.shape) < 0.1, x + 0.03 * rng.normal(size=x.shape), np.nan)
    assert lt.complete(data, callback=lambda state: state.iteration == 45).method == "irls"
    early = lt.complete(data, callback=lambda state: state.iteration == 16)
    assert early.success
    assert early.error_estimate == min(step.validation_error for step in early.history)
