"""Whether a large array is held, or fitted by a network."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from instruments import blurred, picture
from power_cuts import PowerCutError, assert_same
from references import relative

import lintree as lt
from lintree import gallery, priors
from lintree.base import memory


def test_groups_never_hold_all_patches_and_what_cannot_fit_is_refused(monkeypatch):
    x, prior = picture(256), priors.Groups((8, 8))
    data, options = blurred(x), {"shape": x.shape, "prior": prior, "max_iter": 6}
    lt.recover(*data, **options)
    tracemalloc.start()
    lt.recover(*data, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40 * x.nbytes
    machine = {"SC_PHYS_PAGES": 30, "SC_PAGE_SIZE": x.nbytes}
    monkeypatch.setattr(memory, "os", SimpleNamespace(sysconf=machine.get))
    for penalty in prior, None:
        with pytest.raises(MemoryError, match=r"shape \(256, 256\) needs about 0.0195 GiB"):
            lt.recover(*data, shape=x.shape, prior=penalty)


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.usefixtures("saves_each_step")
def test_a_network_takes_over_where_the_ranks_are_plainly_low(rng, noise, tmp_path):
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
