"""Error against evaluations: chosen samples beside random ones and teneva's cross.

``python -m asv_benchmarks.budgets [BUDGET ...]`` prints a table and draws budgets.png.
Cross gets the best of twelve settings, chosen with the test values, and is not charged for entries
that it asks for again.
"""

import importlib.util
import itertools
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

import lintree as lt
from lintree import gallery

from .problems import QUICK, grid_case, relative, sizes

FUNCTIONS = "friedman", "borehole", "piston", "inverse_norm"
BUDGETS = 500, 2000, 5000, 20_000


def chosen(f, shape, budget):
    yield lt.approximate(f, shape, budget=budget, **({"max_iter": 2} if QUICK else {})).tensor.at


def random(f, shape, budget):
    operator = gallery.sampling(shape, budget)
    yield lt.recover(operator, f(operator.indices), max_iter=2 if QUICK else None).tensor.at


def cross(f, shape, budget):
    import teneva

    for rank, growth in itertools.product((1, 2, 3, 5), (0, 1, 2)):
        start = teneva.rand(shape, rank, seed=0)
        cores = teneva.cross(f, start, m=budget, nswp=30, dr_min=growth, dr_max=growth, cache={})
        yield lambda indices, cores=cores: teneva.get_many(cores, indices)


METHODS = {"chosen": chosen, "random": random, "cross": cross}


def figures(name, budget, method):
    """The least error, and the processor time of that run."""
    (operator, _, test, expected), found = grid_case(name), []
    function = getattr(gallery, name)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        began = time.process_time()
        for predict in METHODS[method](
            lambda at: function.on_grid(at, 12), operator.tensor_shape, budget
        ):
            found.append((relative(predict(test), expected), time.process_time() - began))
            began = time.process_time()
    return min(found)


class Budgets:
    params = (sizes(*FUNCTIONS), sizes(*BUDGETS), list(METHODS))
    param_names = ("function", "budget", "method")

    def setup(self, function, budget, method):
        if not {
            "chosen": hasattr(lt, "approximate"),
            "cross": importlib.util.find_spec("teneva"),
        }.get(method, True):
            raise NotImplementedError

    def track_error(self, function, budget, method):
        return figures(function, budget, method)[0]


class Pace:
    """The time that `approximate` itself takes, on one thread; piston costs next to nothing."""

    params = (sizes(2000, 5000, 20_000),)
    param_names = ("budget",)
    timeout = 1800

    def setup(self, budget):
        if not hasattr(lt, "approximate"):
            raise NotImplementedError
        operator, y, _, _ = grid_case("piston")
        with warnings.catch_warnings(action="ignore"):
            lt.recover(operator, y, max_iter=2)  # loads the compiled loops

    def track_seconds(self, budget):
        return figures("piston", budget, "chosen")[1]

    track_seconds.unit = "seconds"


def main(budgets):
    from matplotlib.figure import Figure

    figure, cases = (
        Figure(figsize=(12, 3.4), layout="constrained"),
        itertools.product(FUNCTIONS, budgets, METHODS),
    )
    with ProcessPoolExecutor() as pool:
        runs = {case: pool.submit(figures, *case) for case in cases}
        for name, axes in zip(FUNCTIONS, figure.subplots(1, 4), strict=True):
            for budget in budgets:
                cells = (
                    "{:.1e}, {:.1f} s".format(*runs[name, budget, m].result()) for m in METHODS
                )
                print(f"| {name} | {budget} | " + " | ".join(cells) + " |", flush=True)
            for method in METHODS:
                errors = [runs[name, budget, method].result()[0] for budget in budgets]
                axes.loglog(budgets, np.maximum(errors, 1e-15), "-o", label=method)
            axes.set(title=name, xlabel="evaluations")
    figure.axes[0].set_ylabel("relative test error")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.savefig("budgets.png", dpi=100)


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or BUDGETS)
