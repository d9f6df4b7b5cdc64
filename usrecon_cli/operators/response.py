"""What a PSF does to white scatterers: its gain and its spectrum."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from usrecon_cli.base.arrays import Array, Shape
from usrecon_cli.base.psf import Psf
from usrecon_cli.operators import fft
from usrecon_cli.operators.decimation import Factors

# The share of a PSF's energy on either side of what counts as its band.
_OUT_OF_BAND = 3e-3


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
    return replace(psf, kernels=kernels / gain, rows=psf.rows_in(height)), gain * peak


def peak_gain(psf: Psf, grid: Shape) -> float:
    """The largest modulus of any prototype's transfer function: ‖H‖, for one kernel."""
    fourier = fft.Fourier(grid, np.result_type(psf.kernels.dtype, np.float64))
    return max(float(np.abs(fourier.transfer(kernel)).max()) for kernel in psf.kernels)


def notch_response(psf: Psf, length: int) -> Array | None:
    """An axial half spectrum that is one over the PSF's band, and falls smoothly to zero on either
    side. None for a PSF without a carrier."""
    power = np.sum(np.abs(np.fft.rfft(psf.kernels, length, axis=1)) ** 2, axis=(0, 2))
    if power[0] > 0.3 * power.max():
        return None
    bins, share = np.arange(len(power)), np.cumsum(power) / power.sum()
    low, high = np.searchsorted(share, [_OUT_OF_BAND, 1 - _OUT_OF_BAND])
    # A narrower ramp would smear an echo over more than a kernel's length.
    least = min(1.2 * length / psf.support[0], length / 16)
    rise, fall = (max(least, 0.65 * (width + 0.5)) for width in (low, bins[-1] - high))
    ramps = np.minimum((bins + 0.5) / rise, (bins[::-1] + 0.5) / fall)
    return (np.sin(np.pi / 2 * np.minimum(ramps, 1)) ** 2).astype(np.float32)


def taper(lags: Array, radius: int) -> Array:
    """A window that is flat in the middle and falls smoothly to zero just beyond `radius`."""
    return np.cos(np.pi / 2 * np.clip((np.abs(lags) / (radius + 1) - 0.6) / 0.4, 0, 1)) ** 2


def covariance_at(psf: Psf, row: float, factors: Factors) -> Array:
    """The `autocorrelation` at one row, averaged across the frame, for a PSF that has its rows."""
    assert psf.rows is not None
    place = float(np.interp(row, psf.rows, np.arange(len(psf.rows))))
    low, share = int(place), place % 1
    kernels = psf.grid[low] * (1 - share) + psf.grid[int(np.ceil(place))] * share
    return np.mean([autocorrelation(kernel, factors) for kernel in kernels], axis=0)
