"""lintree beside its peers, on identical samples and one thread each.

``python -m asv_benchmarks.peers [SECONDS]`` prints a table and draws peers.png. A peer that needs
its rank is run at several, and its best is chosen with the test values, which lintree never sees.
No run starts another step after SECONDS.
"""

import contextlib
import io
import math
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import lintree as lt

from .problems import grid_case, relative

FUNCTIONS = "friedman", "borehole", "piston", "inverse_norm"
_DENSE_ENTRIES = 10**6


class OutOfTimeError(Exception):
    pass


class Curve:
    """The test error against the time, which does not count the testing."""

    def __init__(self, expected, limit):
        self.expected, self.limit, self.points = expected, limit, []
        self.began = time.process_time()

    def note(self, predict):
        seconds = time.process_time() - self.began
        self.points.append((seconds, relative(predict(), self.expected)))
        self.began = time.process_time() - seconds
        if seconds > self.limit:
            raise OutOfTimeError


def run_lintree(operator, y, test, curve, setting):
    options = {}
    if setting == "printed":
        solver = lt.AIRLS.as_printed(bounds=(0, 3), cg_steps=6, decline_per="sweep")
        options = {"method": solver, "validation": 0.1, "max_rank": 12}
    result = lt.recover(
        operator, y, callback=lambda s: curve.note(lambda: s.tensor.at(test)), **options
    )
    curve.note(lambda: result.tensor.at(test))


def run_teneva(operator, y, test, curve, setting):
    import teneva

    (rank, ridge), indices, scale = setting, operator.indices, np.sqrt(np.mean(y**2))
    cores = teneva.anova(indices, y / scale, rank, seed=0)
    for _ in range(8):
        cores = teneva.als(indices, y / scale, cores, nswp=5, lamb=ridge)
        curve.note(lambda cores=cores: scale * teneva.get_many(cores, test))


def run_tensap(operator, y, test, curve, setting):
    import tensap

    ndim, size = len(operator.tensor_shape), operator.tensor_shape[0]
    # Polynomials orthonormal on the grid, among which tensap selects the degree.
    basis = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, size), size - 1))[0]
    train, held = ([basis[i] * size**0.5 for i in part.T] for part in (operator.indices, test))
    tree = tensap.DimensionTree.balanced(ndim)
    solver = tensap.TreeBasedTensorLearning(
        tree, np.full(tree.nb_nodes, True), tensap.SquareLossFunction()
    )
    solver.bases_eval, solver.training_data = train, [None, y]
    solver.bases_adaptation_path = [np.triu(np.full((size, size), True))] * ndim
    solver.linear_model_learning.basis_adaptation = (
        solver.linear_model_learning.error_estimation
    ) = True
    solver.initialization_type, solver.rank_adaptation, solver.display = "canonical", True, False
    solver.tolerance.update(on_error=1e-20, on_stagnation=1e-10)
    solver.alternating_minimization_parameters.update(max_iterations=10, stagnation=1e-10)
    solver.rank_adaptation_options.update(max_iterations=50, theta=0.8)
    enrich = type(solver).new_rank_selection

    def observed(self, fitted):
        curve.note(lambda: fitted.eval_with_bases_evals(held).ravel())
        return enrich(self, fitted)

    np.random.seed(0)  # noqa: NPY002
    with mock.patch.object(type(solver), "new_rank_selection", observed):
        solver.solve()


def run_tensorly(operator, y, test, curve, setting):
    from tensorly.decomposition import parafac, tucker

    (form, rank), shape = setting, operator.tensor_shape
    if math.prod(shape) > _DENSE_ENTRIES:
        return
    dense, mask = np.full(shape, y.mean()), np.zeros(shape)
    dense[*operator.indices.T], mask[*operator.indices.T] = y, 1
    fit, ranks, start = (
        (parafac, rank, "svd") if form == "cp" else (tucker, [rank] * len(shape), "svd")
    )
    for _ in range(40):
        start = fit(dense, ranks, mask=mask, init=start, n_iter_max=25, tol=0, random_state=0)
        dense = np.where(mask, dense, start.to_tensor())
        curve.note(lambda fitted=start: fitted.to_tensor()[*test.T])


# Each peer's settings, and its share of the time limit for each.
PEERS = {
    "lintree": (run_lintree, ["default"], 1),
    "lintree as printed": (run_lintree, ["printed"], 0.03),
    "teneva": (run_teneva, [(3, 1e-9), (5, 1e-9), (5, 1e-4), (7, 1e-6)], 0.015),
    "tensap": (run_tensap, ["adaptive"], 1),
    "TensorLy CP": (run_tensorly, [("cp", 4), ("cp", 8)], 0.015),
    "TensorLy Tucker": (run_tensorly, [("tucker", 2), ("tucker", 4)], 0.015),
}


def best_curve(name, peer, limit):
    (operator, y, test, expected), (run, settings, share) = grid_case(name), PEERS[peer]
    curves = []
    with threadpool_limits(1), warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        if run is run_lintree:
            lt.recover(operator, y, max_iter=2)  # loads the compiled loops
        for setting in settings:
            curves.append(Curve(expected, share * limit))
            with contextlib.suppress(OutOfTimeError):
                run(operator, y, test, curves[-1], setting)
    points = min((c.points for c in curves), key=lambda p: min((e for _, e in p), default=np.inf))
    # lintree is judged by what it returns, a peer by the best that it passed through.
    if peer != "lintree" and points:
        points = points[: 1 + int(np.nanargmin([error for _, error in points]))]
    return points


def main(limit):
    figure = Figure(figsize=(12, 3.4), layout="constrained")
    print("| function | " + " | ".join(PEERS) + " |\n" + "|---" * (1 + len(PEERS)) + "|")
    with ProcessPoolExecutor() as pool:
        runs = {(n, p): pool.submit(best_curve, n, p, limit) for n in FUNCTIONS for p in PEERS}
        for name, axes in zip(FUNCTIONS, figure.subplots(1, 4), strict=True):
            curves = [runs[name, peer].result() for peer in PEERS]
            cells = [f"{c[-1][1]:.1e}, {c[-1][0]:.1f} s" if c else "too large" for c in curves]
            print(f"| {name} | " + " | ".join(cells) + " |", flush=True)
            for peer, curve in zip(PEERS, curves, strict=True):
                axes.loglog(
                    *np.reshape(curve, (-1, 2)).T, "-o", markevery=[-1] * bool(curve), label=peer
                )
            axes.set(title=name, xlabel="seconds")
    figure.axes[0].set_ylabel("relative test error")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=len(PEERS))
    figure.savefig("peers.png", dpi=100)


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 300)
