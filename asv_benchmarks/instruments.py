"""Objects behind instruments, beside PyLops' solvers at the strength that the truth prefers.

``python -m asv_benchmarks.instruments`` prints the table.
"""

import os
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pylops
import scipy.sparse
import skimage.data
import skimage.transform
from threadpoolctl import threadpool_limits

import lintree as lt

from .problems import QUICK, fastest, sizes

SIDE = 16 if QUICK else 96


def picture(name, side=SIDE):
    image = getattr(skimage.data, name)()
    image = image.mean(axis=2) / 255 if image.ndim == 3 else image
    return skimage.transform.resize(image[: min(image.shape), : min(image.shape)], (side, side))


def defocus(x):
    """A disc with a radius of three pixels."""
    disc = 1.0 * (np.hypot(*np.mgrid[-3:4, -3:4]) <= 3)
    return pylops.signalprocessing.Convolve2D(x.shape, disc / disc.sum(), offset=(3, 3))


def spokes(x):
    """The Fourier coefficients on 24 lines through the centre, as real and imaginary parts."""
    n, angles = len(x), np.pi * np.arange(24)[:, None] / 24
    places = [np.rint(f(angles) * np.arange(n // 2)).astype(int) % n for f in (np.cos, np.sin)]
    kept = np.unique(np.ravel_multi_index(places, x.shape))

    def forward(v):
        return np.fft.fft2(v.reshape(x.shape), norm="ortho").ravel()[kept].view(float)

    def adjoint(y):
        full = np.zeros(x.size, complex)
        full[kept] = y[::2] + 1j * y[1::2]
        return np.fft.ifft2(full.reshape(x.shape), norm="ortho").real.ravel()

    return pylops.FunctionOperator(forward, adjoint, 2 * len(kept), x.size)


def views(x):
    """Parallel beams from 20 directions; each pixel falls into its two nearest bins."""
    n, blocks = len(x), []
    for angle in np.pi * np.arange(20) / 20:
        at = (
            np.tensordot([np.cos(angle), np.sin(angle)], np.indices(x.shape) - n / 2, 1).ravel() + n
        )
        shares = np.append(1 - at % 1, at % 1)
        places = np.append(at // 1, at // 1 + 1).astype(int), np.tile(np.arange(x.size), 2)
        blocks.append(scipy.sparse.csr_array((shares / n, places), (2 * n + 1, x.size)))
    matrix = scipy.sparse.vstack(blocks, "csr")
    return pylops.MatrixMult(matrix[matrix.sum(axis=1) > 0])


def single_pixel(x):
    """A quarter as many random patterns as there are pixels."""
    rng = np.random.default_rng(0)
    rows = pylops.Restriction(x.size, rng.permutation(x.size)[: x.size // 4])
    signs = pylops.Diagonal(rng.choice([-1.0, 1.0], x.size))
    return rows @ pylops.signalprocessing.DCT(x.size) @ signs


def shake(x):
    """A camera that moves along an arc."""
    arc, angles = np.zeros((9, 9)), np.linspace(0, 2.5, 40)
    np.add.at(arc, tuple(np.rint(4 + 4 * f(angles)).astype(int) for f in (np.cos, np.sin)), 1 / 40)
    return pylops.signalprocessing.Convolve2D(x.shape, arc, offset=(4, 4))


def coarse(x):
    """A sensor with a third as many pixels, each of which sees 3 x 3."""
    kept = np.flatnonzero(np.indices(x.shape).sum(axis=0) % 3 == 0)
    return pylops.Restriction(x.size, kept) @ pylops.Smoothing2D((3, 3), x.shape)


def columns(x):
    """Running sums down each column, as in a measurement of attenuation."""
    return pylops.CausalIntegration(x.shape, axis=0, sampling=1 / len(x))


CASES = {
    "defocus": (defocus, "coffee"),
    "spokes": (spokes, "coins"),
    "views": (views, "shepp_logan_phantom"),
    "single pixel": (single_pixel, "chelsea"),
    "shake": (shake, "brick"),
    "coarse": (coarse, "retina"),
    "columns": (columns, "text"),
}


def posed(case, side=SIDE):
    instrument, name = CASES[case]
    operator = instrument(x := picture(name, side))
    y = operator.matvec(x.ravel())
    return operator, y + 0.01 * y.std() * np.random.default_rng(1).normal(size=len(y)), x


def total_variation(operator, y, shape, strength):
    steps = [pylops.FirstDerivative(shape, axis, kind="backward") for axis in (0, 1)]
    # Its epsRL1s are the threshold and the coupling at once, so the strength goes into the data.
    scale = 0.05 / strength**0.5
    return pylops.optimization.sparsity.splitbregman(
        scale * operator,
        scale * y,
        steps,
        niter_outer=3 if QUICK else 150,
        niter_inner=2,
        mu=1.0,
        epsRL1s=[0.05] * 2,
        iter_lim=6,
        tol=1e-10,
    )[0]


def wavelets(operator, y, shape, strength):
    transform = pylops.signalprocessing.DWT2D(shape, wavelet="db4", level=1 if QUICK else 3)
    solve = pylops.optimization.sparsity.fista
    return (
        transform.H @ solve(operator @ transform.H, y, niter=3 if QUICK else 500, eps=strength)[0]
    )


def solved(case, solver):
    """The least relative error, and the seconds of that one solve."""
    (operator, y, x), outcomes = posed(case), []
    for strength in [None] if solver is None else 3.0 ** -np.arange(3, 4 if QUICK else 14):
        began = time.perf_counter()
        if solver is None:
            fit = lt.recover(operator, y, shape=x.shape, max_iter=5 if QUICK else None)
            fit = fit.tensor.to_dense()
        else:
            fit = solver(operator, y, x.shape, strength)
        error = np.linalg.norm(np.ravel(fit) - x.ravel()) / np.linalg.norm(x)
        outcomes.append((error, time.perf_counter() - began))
        if len(outcomes) > 1 and error > 1.02 * min(outcomes)[0]:
            break
    return min(outcomes)


SOLVERS = {"lintree": None, "total variation": total_variation, "wavelets": wavelets}


class Instruments:
    params = (sizes(*CASES), list(SOLVERS))
    param_names = ("case", "solver")
    timeout = 600

    def track_error(self, case, solver):
        return solved(case, SOLVERS[solver])[0]

    def track_seconds(self, case, solver):
        return solved(case, SOLVERS[solver])[1]


def trust(case):
    """`tensor_error` over the true error, and the share of pixels in their interval at 0.9."""
    operator, y, x = posed(case)
    result = lt.recover(operator, y, shape=x.shape, max_iter=5 if QUICK else None)
    low, high = result.interval(0.9, at=np.argwhere(np.ones(x.shape)))
    error = np.linalg.norm(result.tensor.to_dense() - x) / np.linalg.norm(x)
    return result.tensor_error / error, np.mean((low <= x.ravel()) & (x.ravel() <= high))


class Trust:
    params = (sizes(*CASES),)
    param_names = ("case",)

    def track_expected_over_true_error(self, case):
        return trust(case)[0]

    def track_coverage(self, case):
        return trust(case)[1]


class Videos:
    """LINTREE_DATA names a folder whose subfolder snapshots holds a .npz file for each video.

    That has the `frames` as bytes and the `mask` of eight of them, both with time as the last axis.
    """

    params = (["runner", "traffic"],)
    param_names = ("video",)
    timeout = 3600

    def setup(self, video):
        if QUICK or "LINTREE_DATA" not in os.environ:
            print("skipped: this needs LINTREE_DATA, and is no part of a quick pass")
            raise NotImplementedError
        with np.load(Path(os.environ["LINTREE_DATA"], "snapshots", f"{video}.npz")) as stored:
            self.frames, self.mask = stored["frames"] / 255, stored["mask"]

    def track_decibels(self, video):
        camera = (lambda x: np.sum(self.mask * x, axis=2)), (lambda y: self.mask * y[..., None])
        shots, squares = np.split(self.frames, self.frames.shape[2] // 8, axis=2), []
        for shot in shots:
            fit = lt.recover(camera, camera[0](shot), shape=shot.shape).tensor.to_dense()
            squares.append(np.mean((fit - shot) ** 2, axis=(0, 1)))
        return float(np.mean(-10 * np.log10(squares)))


class Growth:
    timeout = 600

    def measured(self, side):
        """The seconds, and the peak of allocated memory over the tensor's."""
        operator, y, x = posed("defocus", side)
        tracemalloc.start()
        began = time.perf_counter()
        lt.recover(operator, y, shape=x.shape, max_iter=5 if QUICK else None)
        figures = time.perf_counter() - began, tracemalloc.get_traced_memory()[1] / x.nbytes
        tracemalloc.stop()
        return figures

    def track_peak_memory_in_tensors(self):
        self.measured(SIDE)  # loads the compiled loops
        return self.measured(4 * SIDE)[1]

    def track_time_for_ten_times_the_pixels(self):
        self.measured(SIDE)  # loads the compiled loops
        return self.measured(round(SIDE * 10**0.5))[0] / self.measured(SIDE)[0]


class GroupWeight:
    """One product in single precision on one core, as a share of the rate of SGEMM."""

    WINDOWS = (((96, 96, 3), (5, 5, 3)), ((256, 256, 8), (6, 6, 1)), ((48, 48, 40), (2, 2, 40)))
    params = (sizes(*WINDOWS),)
    param_names = ("shape and window",)

    def track_share_of_sgemm(self, case):
        x, square = np.random.default_rng(0).random(case[0], np.float32), np.ones((1000, 1000), "f")
        weight = lt.operators.GroupWeight(x, case[1], 0.01)
        operations = 2 * weight.groups.size * np.prod(case[1]) ** 2
        with threadpool_limits(1):
            sgemm = 2e9 / fastest(lambda: square @ square)
            return operations / fastest(lambda: weight.matvec(x.ravel()), 10) / sgemm


if __name__ == "__main__":
    for name in CASES:
        cells = ("{:.3f}, {:.1f} s".format(*solved(name, solver)) for solver in SOLVERS.values())
        print("|", name, "|", " | ".join(cells), "| {:.2f} | {:.2f} |".format(*trust(name)))
