"""Sweeps at rank 4 on 20**8 entries, with the rows on two worker processes or in one process."""

import pickle
import time
from unittest import mock

import numpy as np

import lintree as lt

from .problems import QUICK, internal, peak_mib

FIGURES = "seconds", "local seconds", "driver MiB", "worker MiB", "round trips", "kilobytes"


def per_sweep(indices, read, **options):
    """The least growth of the figures that `read` gives from one sweep to the next."""
    readings = []
    operator, y = lt.Sampling((20,) * 8, indices), 1 / (1 + indices.sum(axis=1) / 20)
    lt.recover(
        operator, y, rank=4, max_iter=4, callback=lambda _: readings.append(read()), **options
    )
    return np.diff(readings[1:], axis=0).min(axis=0)


def locally(rows):
    indices = np.random.default_rng(0).integers(0, 20, (rows, 8))
    return per_sweep(indices, lambda: [time.perf_counter()])[0]


def sharded(rows):
    # Here, since asv imports every module for every benchmark.
    import dask.array as da
    import distributed

    cluster = internal("problem.shards")
    traffic, trip = np.zeros(2), cluster._trip

    def counted(client, shards, function, *arguments):
        answers = trip(client, shards, function, *arguments)
        sent = len(distributed.protocol.pickle.dumps((function, arguments))) * len(shards)
        traffic[:] += 1, (sent + len(pickle.dumps(answers))) / 1000
        return answers

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        mock.patch.object(cluster, "_trip", counted),
        distributed.LocalCluster(n_workers=2, **options) as local,
        local.get_client() as client,
    ):
        indices = da.random.default_rng(0).integers(0, 20, (rows, 8), chunks=(rows // 2, 8))
        seconds, *rest = per_sweep(indices, lambda: [time.perf_counter(), *traffic], client=client)
        return seconds, peak_mib(), max(client.run(peak_mib).values()), *rest


class Sweep:
    params = ([10**4] if QUICK else [10**5, 10**6, 10**7], FIGURES)
    param_names = ("rows", "figure")
    timeout = 1800

    def setup_cache(self):
        figures = {}
        for rows in self.params[0]:
            seconds, *rest = sharded(rows)
            figures[rows] = [seconds, None, *rest]
        # Last, so that they do not count towards the driver's peak.
        for rows in self.params[0]:
            figures[rows][1] = locally(rows)
        return figures

    def track_figure(self, figures, rows, figure):
        return float(figures[rows][FIGURES.index(figure)])
