"""How the time of a sweep grows, from 26000 samples of 20**8 entries at rank 8."""

from threadpoolctl import threadpool_limits

from .problems import sizes, sweep_seconds


class Growth:
    params = sizes("rows=26000", "rows=260000", "modes=80", "size=200", "rank=4", "rank=16")
    param_names = ("change",)

    def track_seconds(self, change):
        name, value = change.split("=")
        return sweep_seconds(**{name: int(value)})

    track_seconds.unit = "seconds"

    def peakmem_sweeps(self, change):
        self.track_seconds(change)


def track_two_threads_against_one():
    seconds = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            seconds.append(sweep_seconds(rows=260_000))
    return seconds[0] / seconds[1]
