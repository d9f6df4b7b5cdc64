"""Small compressive deconvolution problems, as scans and as dense matrices."""

import cvxpy as cp
import numpy as np
import pywt
from scipy.fft import dctn

from tests.support.linear import dense
from usrecon_cli.base.data import Frames, Sampling, Scan
from usrecon_cli.base.psf import Psf
from usrecon_cli.config.schema.cs_deconv import CsDeconvSettings, SimulateCsDeconvSettings
from usrecon_cli.methods import cs_deconv
from usrecon_cli.simulation.cs_deconv import simulate
from usrecon_cli.solvers.iteration import Monitor


def simulated(**keys):
    return simulate(None, SimulateCsDeconvSettings(**{"shape": (128, 48), "snr": 40, **keys}))


def restore(scan, **keys):
    """The plan, and the first frame as it restores it."""
    plan = cs_deconv.plan(scan, CsDeconvSettings(**keys))
    return plan, plan.restorer()(scan.frames[0], Monitor())


def explained(x, truth):
    return 1 - np.sum(abs(x - truth) ** 2) / np.sum(abs(truth) ** 2)


def psnr(x, truth):
    return 10 * np.log10(np.abs(truth).max() ** 2 / np.mean(abs(x - truth) ** 2))


class Tiny:
    """A problem whose matrices come from NumPy, SciPy and PyWavelets alone."""

    def __init__(self, shape=(12, 8), is_complex=False, prototypes=1, wavelet="db2"):
        rng = np.random.default_rng(1)

        def draw(size):
            return rng.standard_normal(size) + (1j * rng.standard_normal(size) if is_complex else 0)

        self.shape, self.is_complex = shape, is_complex
        self.kernels = draw((prototypes, 3, 2))
        self.rows = np.array([2, 9][:prototypes])
        signs, kept = rng.choice(np.int8([-1, 1]), shape), rng.random(shape) < 0.6
        self.phi = dense(lambda x: dctn(signs * x, norm="ortho")[kept], shape)
        self.blur = dense(self._blur, shape)
        self.analysis = dense(lambda x: self._coefficients(x, wavelet), shape)
        truth = 5 * draw(shape) * (rng.random(shape) < 0.3)
        self.y = self.phi @ self.blur @ truth.ravel() + 0.1 * draw(kept.sum())
        psf, sampling = Psf.of(self.kernels, self.rows), Sampling("dct", signs, kept)
        self.scan = Scan(Frames.of(self.y, rank=1), psf, sampling=sampling)

    def _blur(self, x):
        out = 0
        for kernel, one in zip(self.kernels, np.eye(len(self.rows)), strict=True):
            share = np.interp(np.arange(len(x)), self.rows, one)[:, None]
            for (i, j), tap in np.ndenumerate(kernel):
                out = out + share * tap * np.roll(x, (i - 1, j - 1), (0, 1))
        return out

    @staticmethod
    def _coefficients(x, wavelet):
        return np.stack(list(pywt.dwtn(x, wavelet, "periodization").values()))

    def variable(self):
        return cp.Variable(self.blur.shape[1], complex=self.is_complex)

    def cost(self, x, penalty, mu):
        """‖Ψ⁻¹Hx‖₁ + penalty + ‖y − ΦHx‖²/(2μ)."""
        misfit = cp.sum_squares(self.y - self.phi @ self.blur @ x) / (2 * mu)
        return cp.norm1(self.analysis @ self.blur @ x) + penalty + misfit


def minimum(cost):
    return cp.Problem(cp.Minimize(cost)).solve(solver="CLARABEL")
