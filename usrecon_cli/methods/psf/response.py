"""What a PSF does to white scatterers: its gain, its spectrum and the size of its speckle."""

from __future__ import annotations

import numpy as np

from usrecon_cli.base.arrays import Array, Shape
from usrecon_cli.base.psf import Psf
from usrecon_cli.metrics.envelope import analytic
from usrecon_cli.metrics.resolution import half_width
from usrecon_cli.operators import fft
from usrecon_cli.operators.decimation import Factors


def autocorrelation(kernel: Array, factors: Factors = (1, 1)) -> Array:
    """The covariance of blurred and decimated white noise, with lag zero at `size // 2`."""
    padded = np.zeros([fft.fast_size(2 * n) for n in kernel.shape], np.complex128)
    padded[: kernel.shape[0], : kernel.shape[1]] = kernel
    lags = fft.ifft(np.abs(fft.fft(padded)) ** 2 + 0j)
    reach = [(n - 1) // factor for n, factor in zip(kernel.shape, factors, strict=True)]
    lags = lags[np.ix_(*(f * np.arange(-r, r + 1) for r, f in zip(reach, factors, strict=True)))]
    return lags if np.iscomplexobj(kernel) else lags.real


def power_spectrum(covariance: Array, shape: Shape) -> Array:
    """The whole spectrum of an `autocorrelation` on a grid of `shape`, in FFT order."""
    return np.maximum(fft.Fourier(shape, np.complex128).transfer(covariance).real, 0)


def normalised(psf: Psf, height: int, factors: Factors = (1, 1)) -> tuple[Psf, float]:
    """The PSF, with its rows, scaled so that blur and decimation have a norm of one; and the gain
    that was divided out."""
    peak = float(np.abs(psf.kernels).max())
    kernels = psf.kernels / np.float64(peak)
    covariances = (autocorrelation(kernel, factors) for kernel in kernels)
    shape = tuple(fft.fast_size(4 * n) for n in kernels.shape[1:])
    gain = float(np.sqrt(max(power_spectrum(c, shape).max() for c in covariances)))
    return Psf(kernels / gain, psf.rows_in(height), psf.estimated), gain * peak


def cell_of(psf: Psf) -> tuple[float, float]:
    """The −6 dB widths in pixels of the speckle's autocorrelation: the median over prototypes."""
    widths = []
    for kernel in psf.kernels:
        size = np.pad(np.abs(analytic(np.pad(autocorrelation(kernel), ((8, 8), (0, 0))))), 1)
        row, column = (n // 2 for n in size.shape)
        widths.append([half_width(size[:, column], row) or 1, half_width(size[row], column) or 1])
    axial, lateral = np.maximum(np.median(widths, axis=0), 1)
    return float(axial), float(lateral)


def kernel_at(psf: Psf, row: float) -> Array:
    """The kernel of one row, for a PSF that has its rows."""
    assert psf.rows is not None
    place = float(np.interp(row, psf.rows, np.arange(len(psf.rows))))
    low, share = int(place), place % 1
    return psf.kernels[low] * (1 - share) + psf.kernels[int(np.ceil(place))] * share
