"""Real instruments and the standard pictures at their real sizes, beside total variation and BM3D.

LINTREE_DATA names a folder with two subfolders. pictures holds cameraman.png, house.png,
leaves.png and shakes.npz, with Levin's kernels under their numbers. instruments holds tooth.npz,
htc.npz and bead.npz, with the arrays that the functions of those names read.
``python -m asv_benchmarks.pictures [CASE ...]`` prints the table.
"""

import functools
import importlib.util
import os
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.sparse
import skimage.io
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import lintree as lt

from .problems import QUICK, relative


class Posed(NamedTuple):
    """The `error` of a tensor is its distance from the truth, or its miss of other measurements."""

    operator: LinearOperator
    y: np.ndarray
    shape: tuple
    error: object
    limits: tuple | None = None
    sigma: float | None = None


class Counted(LinearOperator):
    def __init__(self, operator):
        super().__init__(operator.dtype, operator.shape)
        self._inner, self.products = operator, 0

    def _matvec(self, x):
        self.products += 1
        return self._inner.matvec(x)

    def _rmatvec(self, y):
        self.products += 1
        return self._inner.rmatvec(y)


def stored(*parts):
    return Path(os.environ["LINTREE_DATA"], *parts)


def convolution(kernel, shape):
    """A circular one along the first modes; the kernel's centre is at its first entry."""
    axes = tuple(range(kernel.ndim))
    spectrum = np.expand_dims(scipy.fft.rfftn(kernel), tuple(range(kernel.ndim, len(shape))))

    def times(gains, x):
        product = gains * scipy.fft.rfftn(x.reshape(shape), axes=axes)
        return scipy.fft.irfftn(product, kernel.shape, axes).ravel()

    products = (functools.partial(times, gains) for gains in (spectrum, spectrum.conj()))
    return LinearOperator((np.prod(shape),) * 2, *products, dtype=float)


def picture(name):
    if name in ("china", "flower"):
        from sklearn.datasets import load_sample_image

        return load_sample_image(f"{name}.jpg").mean(axis=2) / 255
    return skimage.io.imread(stored("pictures", f"{name}.png")) / 255


def photograph(name, shake, levels):
    x = picture(name)
    kernel = np.load(stored("pictures", "shakes.npz"))[str(shake)] if shake else np.ones((1, 1))
    padded = np.pad(kernel, [(0, size - len(kernel)) for size in x.shape[:2]])
    operator = convolution(np.roll(padded, [-(len(kernel) // 2)] * 2, (0, 1)), x.shape)
    if not shake:
        operator = aslinearoperator(scipy.sparse.eye_array(x.size))
    y = operator @ x.ravel() + levels / 255 * np.random.default_rng(0).normal(size=x.size)
    sigma = None if shake else levels / 255
    return Posed(operator, y, x.shape, lambda found: relative(found, x), sigma=sigma)


def projector(degrees, bins, centre, side, source=np.inf):
    """Each pixel falls into its two nearest bins, from a source at some distance in pixels."""
    down, across = np.indices((side, side), np.float32).reshape(2, -1) - (side - 1) / 2
    views = []
    for angle in np.radians(degrees):
        cos, sin = np.cos(angle), np.sin(angle)
        zoom = 1 / (1 - (down * cos + across * sin) / source)
        at = zoom * (across * cos - down * sin) + centre
        cells, shares = np.stack([at // 1, at // 1 + 1]), zoom * np.stack([1 - at % 1, at % 1])
        hit = (cells >= 0) & (cells < bins)
        places = cells[hit].astype(np.int32), np.nonzero(hit)[1].astype(np.int32)
        views.append(scipy.sparse.csr_array((shares[hit], places), (bins, side**2), np.float32))
    return aslinearoperator(scipy.sparse.vstack(views, "csr"))


def scan(sinogram, degrees, every, **geometry):
    """Some views are given, and half of those midway between them are to be predicted."""
    given, tested = np.s_[::every], np.s_[every // 2 :: 2 * every]
    operator, test = (
        projector(degrees[views], sinogram.shape[1], side=512, **geometry)
        for views in (given, tested)
    )

    def error(found):
        return relative(test @ found.ravel(), sinogram[tested].ravel())

    return Posed(operator, sinogram[given].ravel(), (512, 512), error, (0, None))


def tooth():
    data = np.load(stored("instruments", "tooth.npz"))
    dark, white = (data[name][:, 0].mean(axis=0) for name in ("dark", "white"))
    sinogram = -np.log((data["counts"][:, 0] - dark) / (white - dark))[:, 40:552]
    return scan(sinogram, data["degrees"], 6, centre=float(data["centre"]) - 40)


def htc():
    data = np.load(stored("instruments", "htc.npz"))
    source = float(data["source_origin_mm"] / data["pixel_mm"])
    return scan(data["sinogram"], data["degrees"], 4, centre=279.5, source=source)


def bead():
    data = np.load(stored("instruments", "bead.npz"))
    stack = data["stack"].ravel().astype(float) - data["stack"].min()
    blur = convolution(scipy.fft.ifftshift(data["psf"] / data["psf"].sum()), data["stack"].shape)
    kept = np.random.default_rng(0).random(stack.size) > 0.03
    rows = aslinearoperator(scipy.sparse.eye_array(stack.size, format="csr")[kept])

    def error(found):
        return relative((blur @ found.ravel())[~kept], stack[~kept])

    return Posed(rows @ blur, stack[kept], data["stack"].shape, error, (0, None))


NOISY = "china", "flower", "cameraman", "house"
CASES = {
    **{name: functools.partial(photograph, name, 0, 25) for name in NOISY},
    "shaken cameraman": functools.partial(photograph, "cameraman", 2, 2.55),
    "shaken house": functools.partial(photograph, "house", 4, 7.65),
    "shaken leaves": functools.partial(photograph, "leaves", 4, 7.65),
    "tooth": tooth,
    "htc": htc,
    "bead": bead,
}


def by_lintree(posed):
    options = {"shape": posed.shape, "limits": posed.limits}
    return lt.recover(posed.operator, posed.y, **options).tensor.to_dense()


def by_bm3d(posed):
    import bm3d

    return bm3d.bm3d(posed.y.reshape(posed.shape), posed.sigma)


def by_total_variation(posed, strength, steps=200):
    """The isotropic one, by the primal-dual method of Chambolle and Pock."""
    operator, kind = posed.operator, posed.operator.dtype
    y = posed.y.astype(kind)
    x = back = operator.rmatvec(y)
    for _ in range(8):
        x = operator.rmatvec(operator.matvec(x / np.linalg.norm(x)))
    square = 1.05 * float(np.linalg.norm(x))
    radius = strength * float(abs(back).max()) / square
    modes = [mode for mode, size in enumerate(posed.shape) if size > 3]
    # The primal step grows as the penalty gets weaker, and the dual ones shrink with it.
    step = max(0.1 / strength**0.5, 0.3)
    x = ahead = np.zeros(posed.shape, kind)
    misses, flows = np.zeros_like(y), np.zeros((len(modes), *x.shape), kind)
    for _ in range(steps):
        misses = (2 * step * misses + operator.matvec(ahead.ravel()) - y) / (2 * step + 1)
        slopes = np.array([np.diff(ahead, axis=k, append=ahead.take([-1], k)) for k in modes])
        flows += slopes / (8 * len(modes) * step)
        flows /= np.maximum(np.linalg.norm(flows, axis=0) / radius, 1)
        pairs = zip(flows, modes, strict=True)
        push = sum(np.diff(flow, axis=k, prepend=kind.type(0)) for flow, k in pairs)
        new = x - step * (operator.rmatvec(misses).reshape(x.shape) / square - push)
        new = new.clip(*posed.limits) if posed.limits else new
        x, ahead = new, 2 * new - x
    return x


def measured(posed, solve):
    """The error, the products and the seconds."""
    counted, began = Counted(posed.operator), time.process_time()
    found = solve(posed._replace(operator=counted))
    seconds = time.process_time() - began
    return posed.error(found), counted.products, seconds


@functools.cache
def solved(case, solver):
    """Total variation gets the strength of least error, and the cost of that one solve."""
    posed = CASES[case]()
    if solver != "total variation":
        return measured(posed, by_lintree if solver == "lintree" else by_bm3d)
    outcomes = []
    for strength in 0.12 * 2.0 ** -np.arange(0 if posed.sigma else 3, 14):
        outcomes.append(measured(posed, functools.partial(by_total_variation, strength=strength)))
        if outcomes[-1] > min(outcomes):
            break
    return min(outcomes)


def applies(case, solver):
    return solver != "bm3d" or (case in NOISY and importlib.util.find_spec("bm3d"))


class Pictures:
    params = (list(CASES), ["lintree", "total variation", "bm3d"])
    param_names = ("case", "solver")
    timeout = 1800

    def setup(self, case, solver):
        if QUICK or "LINTREE_DATA" not in os.environ or not applies(case, solver):
            print("skipped: this needs LINTREE_DATA, and BM3D its package and plain noise")
            raise NotImplementedError

    def track_error(self, case, solver):
        return solved(case, solver)[0]

    def track_products(self, case, solver):
        return solved(case, solver)[1]

    def track_seconds(self, case, solver):
        return solved(case, solver)[2]


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        cells = (
            "{:.4f}, {}, {:.1f} s".format(*solved(name, solver)) if applies(name, solver) else ""
            for solver in Pictures.params[1]
        )
        print("|", name, "|", " | ".join(cells), "|", flush=True)
