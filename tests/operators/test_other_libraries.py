"""The operators of SigPy and ASTRA go in as they are."""

import numpy as np
import pytest
from instruments import picture
from references import relative

import lintree as lt


class Spectrum:
    """As much of SigPy's interface as lintree reads."""

    def __init__(self, mask, adjoint=False):
        self.ishape = self.oshape = list(mask.shape)
        self._mask, self._adjoint = mask, adjoint

    @property
    def H(self):
        return Spectrum(self._mask, not self._adjoint)

    def __call__(self, x):
        assert list(x.shape) == self.ishape
        if self._adjoint:
            return np.fft.ifft2(self._mask * x, norm="ortho")
        return self._mask * np.fft.fft2(x, norm="ortho")


def test_an_operator_with_sigpys_interface_knows_its_shapes(rng):
    x, scanner = np.outer(*rng.normal(size=(2, 12))), Spectrum(rng.random((12, 12)) < 0.6)
    assert relative(lt.recover(scanner, scanner(x)).tensor.to_dense(), x) < 1e-8
    with pytest.raises(ValueError, match="leave shape out"):
        lt.recover(scanner, scanner(x), shape=(9, 16))


def test_sigpys_own(rng):
    linop = pytest.importorskip("sigpy.linop")
    x = np.outer(*rng.normal(size=(2, 12))).astype(complex)
    scanner = linop.Multiply(x.shape, 1.0 * (rng.random(x.shape) < 0.6)) * linop.FFT(x.shape)
    found = lt.recover(scanner, scanner(x), max_iter=150).tensor.to_dense()
    assert relative(found, x) < 1e-4


def test_astras_projector_beats_its_own_sirt(rng):
    astra, x = pytest.importorskip("astra"), picture(40, "shepp_logan_phantom")
    rays = astra.create_proj_geom("parallel", 1.0, 56, np.linspace(0, np.pi, 16, endpoint=False))
    scanner = astra.OpTomo(astra.create_projector("linear", rays, astra.create_vol_geom(40, 40)))
    y = scanner @ x.ravel() + 0.02 * rng.normal(size=scanner.shape[0])
    prior = lt.priors.TotalVariation()
    found = lt.recover(scanner, y, shape=x.shape, limits=(0, None), prior=prior).tensor.to_dense()
    sirt = scanner.reconstruct("SIRT", y, 200, {"MinConstraint": 0})
    assert relative(found, x) < 0.8 * relative(sirt, x)
