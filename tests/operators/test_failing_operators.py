"""Operators that fail in mid-run, round differently each time, want threads, or are far too big."""

import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.ndimage
from instruments import picture
from references import relative
from scipy.sparse.linalg import LinearOperator
from threadpoolctl import threadpool_info, threadpool_limits

import lintree as lt
from lintree import compose, priors
from lintree.base import memory

X = picture(14)
BUFFER = np.empty(X.shape)


def blur(x):
    return scipy.ndimage.uniform_filter(x, 3, mode="constant")


Y = blur(X) + 0.005 * np.random.default_rng(1).normal(size=X.shape)
QUICK = {"shape": X.shape, "prior": priors.TotalVariation(), "validation": 0.2}


def crash(_):
    raise OSError("the device is gone")


FAULTS = {"the device is gone": crash, "NaN or infinity": lambda out: out * np.nan}


class Failing:
    """A blur that has a `fault` in all products from some number on."""

    def __init__(self, fault=None, number=np.inf):
        self.products, self.first_step, self._fault, self._number = 0, None, fault, number

    def __call__(self, x):
        self.products += 1
        return self._fault(blur(x)) if self.products >= self._number else blur(x)

    def recover(self, **options):
        def note(state):
            self.first_step = self.first_step or self.products

        return lt.recover((self, self), Y, callback=note, **options)


@pytest.mark.parametrize(
    ("cause", "options"),
    [("the device is gone", {"shape": X.shape, "max_iter": 12}), ("NaN or infinity", QUICK)],
)
def test_a_failure_at_any_moment_after_the_first_iterate_keeps_the_fit(cause, options, tmp_path):
    (whole := Failing()).recover(**options)
    for number in np.linspace(whole.first_step + 1, whole.products, 3):
        with pytest.warns(lt.RecoveryWarning, match=f"operator failed.*{cause}"):
            result = Failing(FAULTS[cause], number).recover(**options)
        assert (result.status, result.success) == (lt.Status.INTERRUPTED, False)
        assert relative(result.tensor.to_dense(), X) < 0.5
    lt.save(result, tmp_path / "model")
    assert np.isinf(lt.load(tmp_path / "model").interval()).all()


def test_a_failure_in_the_proof_of_an_exact_fit_keeps_it(rng):
    truth, matrix, exact = np.outer(*rng.normal(size=(2, 6))), rng.normal(size=(30, 36)), [False]

    def forward(x):
        return crash(x) if exact[-1] else matrix @ x.ravel()

    def note(state):
        exact.append(relative(state.tensor.to_dense(), truth) < 1e-10)

    with pytest.warns(lt.RecoveryWarning, match="operator failed"):
        result = lt.recover((forward, matrix.T.dot), forward(truth), shape=(6, 6), callback=note)
    assert relative(result.tensor.to_dense(), truth) < 1e-8


def test_before_the_first_iterate_the_error_is_raised_as_it_was():
    (whole := Failing()).recover(shape=X.shape, max_iter=1)
    for number in 1, 5, whole.first_step // 2:
        with pytest.raises(OSError, match="the device is gone"):
            Failing(crash, number).recover(shape=X.shape, max_iter=1)


def test_a_mended_operator_resumes(tmp_path):
    expected, options = (whole := Failing()).recover(**QUICK), {"checkpoint": tmp_path / "run"}
    with pytest.warns(lt.RecoveryWarning, match="operator failed"):
        Failing(crash, whole.products // 2).recover(**QUICK, **options)
    resumed = Failing().recover(**QUICK, **options)
    assert np.array_equal(resumed.tensor.to_dense(), expected.tensor.to_dense())


@pytest.mark.parametrize("cause", FAULTS)
def test_a_class_of_the_users_own_may_fail_too(cause, rng):
    inner, steps = lt.RankOne(list(rng.normal(size=(3, 200, 5)))), []

    class Own(lt.Measurement):
        def branch_message(self, *arguments):
            message = inner.branch_message(*arguments)
            return FAULTS[cause](message) if len(steps) > 2 else message

        def local_map(self, *arguments):
            return inner.local_map(*arguments)

    y = inner.measure(np.ones((5, 5, 5)).cumsum(0))
    with pytest.warns(lt.RecoveryWarning, match=f"operator failed.*{cause}"):
        result = lt.recover(Own((5, 5, 5), 200), y, method="airls", callback=steps.append)
    assert np.isfinite(result.tensor.norm())


@pytest.mark.usefixtures("saves_each_step")
def test_a_checkpoint_knows_an_operator_whose_rounding_varies(rng, tmp_path):
    def recover(change=0.0, **options):
        def rough(x):
            return (blur(x) + change * x) * (1 + 1e-6 * rng.normal(size=x.shape))

        return lt.recover((rough, rough), Y, **QUICK, checkpoint=tmp_path / "run", **options)

    begun, steps = recover(callback=lambda state: state.iteration > 5), []
    resumed = recover(callback=steps.append)
    assert steps[0].iteration == len(begun.history) + 1
    assert resumed.success
    assert relative(resumed.tensor.to_dense(), X) < relative(Y, X) / 2
    assert recover(callback=pytest.fail).error_estimate == pytest.approx(resumed.error_estimate)
    for change in 1e-3, 0.1 * (np.arange(X.size) == 99).reshape(X.shape):
        with pytest.raises(ValueError, match="other data"):
            recover(change)


def buffered(x):
    BUFFER[:] = blur(x)
    time.sleep(1e-3)  # as any work that releases the GIL
    return BUFFER


def test_copies_of_an_operator_do_not_race_for_its_buffer(rng):
    operator, inputs = compose.as_measurement((buffered, blur), X.shape), rng.random((16, 14, 14))
    with ThreadPoolExecutor(4) as pool:
        images = list(pool.map(lambda x: pickle.loads(pickle.dumps(operator)).measure(x), inputs))
    assert np.array_equal(images, [blur(x).ravel() for x in inputs])


def test_the_operator_has_the_users_threads():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen, steps = set(), []

    def product(x):
        if len(steps) == 1 and not seen:
            seen.update(threads())
        return blur(x.reshape(X.shape)).ravel()

    with threadpool_limits(2):
        operator = LinearOperator((X.size, X.size), product, product, dtype=float)
        lt.recover(operator, Y, shape=X.shape, max_iter=3, callback=steps.append)
        assert seen == threads() == {2}


@pytest.mark.parametrize("gain", [1e-50, 1e25])
def test_the_gain_does_not_matter(gain):
    def amplified(x):
        return gain * blur(x)

    result, expected = (lt.recover((f, f), f(X) + f(Y) / 50, **QUICK) for f in (amplified, blur))
    assert relative(result.tensor.to_dense(), expected.tensor.to_dense()) < 1e-3
    assert result.tensor_error == pytest.approx(expected.tensor_error, rel=0.1)


@pytest.mark.parametrize("pair", [False, True])
def test_a_huge_operator_is_refused_with_a_remedy(pair, monkeypatch):
    monkeypatch.setattr(memory, "fits", lambda entries: entries < 5 * 10**6)
    wide = LinearOperator((10, 10**6), pytest.fail, pytest.fail, dtype=float)
    with pytest.raises(MemoryError, match=r"may use only.*recover a part"):
        lt.recover((pytest.fail,) * 2 if pair else wide, np.ones(10), shape=(1000, 1000))
