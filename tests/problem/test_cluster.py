"""AIRLS on a real cluster of worker processes on loopback."""

import os
import signal

import dask.array as da
import distributed
import numpy as np
import pytest
from dask.sizeof import sizeof
from references import unscaled

import lintree as lt
from lintree import gallery
from lintree.cli import main
from lintree.problem import shards as cluster
from lintree.problem.linearisation import Linearisation
from lintree.problem.model import Model
from lintree.problem.rows import Rows
from lintree.solvers.starts.separable import separable_start

SHAPE, ROWS = (12,) * 6, 24_000
OPTIONS = {"method": "airls", "max_iter": 6}

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, processes=True, **options) as local,
        distributed.Client(local) as connected,
    ):
        yield connected


def values(indices):
    return 1 / (1 + indices.sum(axis=1) / 20)


@pytest.fixture(scope="module")
def samples():
    indices = np.random.default_rng(0).integers(0, 12, (ROWS, 6))
    return indices, lt.recover(lt.Sampling(SHAPE, indices), values(indices), **OPTIONS)


def assert_matches(result, local):
    assert result.ranks == local.ranks
    assert result.error_estimate == pytest.approx(local.error_estimate, rel=1e-4)
    assert (result.tensor - local.tensor).norm() < 1e-4 * local.error_estimate * local.tensor.norm()


def lazily(indices):
    driver = os.getpid()

    def on_a_worker(block):
        assert os.getpid() != driver
        return block

    lazy = da.from_array(indices, chunks=(7000, 3)).map_blocks(on_a_worker, meta=indices[:0])
    return lt.Sampling(SHAPE, lazy), values(lazy)


@pytest.mark.parametrize("lazy", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kill", [False, True])
def test_the_local_result_is_matched_also_if_a_worker_dies(client, samples, lazy, kill):
    indices, local = samples
    client.wait_for_workers(2)
    killed = []

    def callback(state):
        if kill and state.iteration == 2:
            worker = max(client.has_what().items(), key=lambda held: len(held[1]))[0]
            killed.append(client.run(os.getpid, workers=[worker])[worker])
            os.kill(killed[0], signal.SIGKILL)

    data = lazily(indices) if lazy else (lt.Sampling(SHAPE, indices), values(indices))
    assert_matches(lt.recover(*data, client=client, callback=callback, **OPTIONS), local)
    assert len(killed) == kill


@pytest.mark.parametrize("operator_rank", [1, 2])
def test_cg_over_the_network_and_the_spectral_start(client, operator_rank):
    truth = gallery.random_tensor((8,) * 4, 6)
    operator = gallery.low_rank_gaussian(truth.shape, 3000, operator_rank)
    y, options = operator.measure(truth), {"rank": 6, "max_iter": 2}
    assert_matches(
        lt.recover(operator, y, client=client, **options), lt.recover(operator, y, **options)
    )


def test_the_separable_start(client):
    truth, operator = gallery.random_tensor((8,) * 5, 2), gallery.sampling((8,) * 5, 2000)
    y, model = operator.measure(truth), Model.of(truth.tree, truth.shape)
    (local, start), (sharded, same) = (
        separable_start(unscaled(rows, model), np.random.default_rng(0))
        for rows in (Rows(operator, y), cluster.shard(client, operator, y))
    )
    assert (same - start).norm() < 1e-10 * start.norm()
    assert sharded.error(truth * 0.5 + start) == pytest.approx(local.error(truth * 0.5 + start))


def test_joint_steps(client, rng):
    tensor, operator = gallery.random_tensor((5,) * 4, 2), gallery.sampling((5,) * 4, 400)
    y, model = rng.standard_normal(400), Model.of(tensor.tree, tensor.shape)
    local, sharded = (
        Linearisation(unscaled(rows, model), tensor)
        for rows in (Rows(operator, y), cluster.shard(client, operator, y))
    )
    vector = rng.standard_normal(local.shape[0])
    assert sharded @ vector == pytest.approx(local @ vector)
    assert sharded.spare(1e-3) == pytest.approx(local.spare(1e-3))
    steps = (own.solver(1e-3, 1e-9, 99)(own.descent()) for own in (sharded, local))
    assert next(steps) == pytest.approx(next(steps))


def test_trips_do_not_grow_with_the_rows(client, samples, monkeypatch):
    trips, gather = [], client.gather
    monkeypatch.setattr(client, "gather", lambda futures: trips.append(0) or gather(futures))
    for indices in samples[0][:2000], samples[0]:
        counts = []
        options = {"rank": 3, "max_iter": 4, "callback": lambda _, c=counts: c.append(len(trips))}
        lt.recover(lt.Sampling(SHAPE, indices), values(indices), client=client, **options)
        # One for each of the ten cores, and one for the residual.
        assert np.median(np.diff(counts)) == 11


def test_bad_input(client, samples):
    operator, y = lazily(samples[0])
    with pytest.raises(ValueError, match="AIRLS only"):
        lt.recover(operator, y, client=client, method="irls")
    with pytest.raises(ValueError, match="y has shape"):
        lt.recover(operator, y[1:], client=client)
    with pytest.raises(ValueError, match="outside 0 to 11"):
        lt.recover(*lazily(samples[0] + 1), client=client)
    with pytest.raises(TypeError, match=r"distributed\.Client"):
        lt.recover(operator, y, client="localhost")


def test_a_column_of_values_and_a_scaled_operator_stay_on_the_workers(client, samples):
    operator, y = lazily(samples[0])
    assert_matches(lt.recover(-3 * operator, -3 * y[:, None], client=client, **OPTIONS), samples[1])


def test_a_shard_counts_its_messages(samples):
    rows, tree = Rows(lt.Sampling(SHAPE, samples[0]), values(samples[0])), lt.Tree("ht", 6)
    assert sizeof(cluster._Held(rows, tree)) > sizeof(rows) + 8 * ROWS * len(tree.edges) * 4


@pytest.mark.slow
def test_an_adaptive_cluster_is_waited_for_and_an_empty_one_refused(samples):
    data = lt.Sampling(SHAPE, samples[0]), values(samples[0])
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": True}
    with (
        distributed.LocalCluster(n_workers=0, threads_per_worker=1, **options) as local,
        distributed.Client(local, set_as_default=False) as own,
    ):
        with pytest.raises(ValueError, match="no workers"):
            lt.recover(*data, client=own)
        local.adapt(minimum=0, maximum=1, interval="100ms", wait_count=100)
        assert_matches(lt.recover(*data, client=own, **OPTIONS), samples[1])


def test_experiments_on_the_scheduler(client, tmp_path, capsys):
    command = [
        "experiment",
        "tucker",
        "--trials",
        "2",
        "--method",
        "ALS",
        "--case",
        "210",
        "--scheduler",
    ]
    assert main([*command, client.scheduler.address, "-o", str(tmp_path)]) == 0
    assert capsys.readouterr().out.count("| ALS    | 2 ") == 2


@pytest.mark.filterwarnings("ignore::lintree.RecoveryWarning")
def test_a_cluster_has_the_same_judge(client, samples):
    indices = samples[0][:3000]
    peak, dead = (
        np.exp(-((indices - 5.0) ** 2).sum(axis=1)) + 1e-9 * values(indices),
        values(indices),
    )
    dead[::7] = np.nan
    for y in np.ones(3000), peak, dead:
        local, remote = (
            lt.recover(lt.Sampling(SHAPE, indices), y, **OPTIONS, outliers=False, client=each)
            for each in (None, client)
        )
        assert (remote.status, remote.success) == (local.status, local.success)
        assert remote.error_estimate == pytest.approx(local.error_estimate, rel=0.1, abs=1e-9)
