"""The axial band that a PSF passes, and a smaller grid that holds just that band."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from usrecon_cli.base.arrays import Array, Shape, complex_dtype, real_dtype
from usrecon_cli.base.psf import Psf
from usrecon_cli.operators import fft
from usrecon_cli.operators.bins import stretched
from usrecon_cli.operators.response import notch_response

# The band is where a prototype has this much of its peak power, widened by this factor.
_EDGE, _WIDER = 2e-3, 1.25
# Another grid is worth its cost if it has at most this share of the numbers.
_WORTHWHILE = 0.8


class Band:
    """Takes frames `down` to the grid of the solve, and solutions `up` again.

    With `demodulate`, that is a complex grid with only as many rows as the band needs. Either way,
    an RF solution loses the frequencies next to zero and to Nyquist. The PSF does not pass them, so
    the fit is the same, but the Hilbert transform would smear them into streaks in the envelope.
    """

    def __init__(self, psf: Psf, shape: Shape, dtype: DTypeLike, demodulate: bool) -> None:
        length = fft.fast_size(shape[0] + psf.support[0] * (1 if demodulate else 2))
        self._height, self._padded = shape[0], np.zeros((length, shape[1]), dtype)
        self._fourier = fourier = fft.Fourier(self._padded.shape, dtype, [0])
        self._gain = notch_response(psf, length) if fourier.is_real else None
        self.psf, self.shape, self.dtype, self.ratio = psf, shape, np.dtype(dtype), 1.0
        """Of the solve; `ratio` is its rows over the frame's."""
        self._bins = None
        if not demodulate or (fourier.is_real and self._gain is None):
            return
        spectra = np.fft.fft(
            np.stack([fft.wrap(k, (length, k.shape[1]), complex) for k in psf.kernels]), axis=1
        )
        power = np.sum(np.abs(spectra) ** 2, axis=2)
        power = np.max(power / power.max(axis=1, keepdims=True), axis=0)[
            : fourier.spectrum_shape[0]
        ]
        bins = np.arange(len(power)) if fourier.is_real else fft.band_frequencies(power) * length
        low, high = bins[power > _EDGE].min(), bins[power > _EDGE].max()
        rows = fft.fast_size(int(_WIDER * (high - low)) + 2)
        if rows > _WORTHWHILE * len(power):
            return
        first = round((low + high - rows) / 2)
        first = int(np.clip(first, 0, len(power) - rows)) if fourier.is_real else first
        self._bins = (first + np.fft.ifftshift(np.arange(rows))) % length
        # The rim of the band fades out, or its edge would ring.
        rim = np.fft.ifftshift(np.minimum(np.arange(rows), np.arange(rows)[::-1]) + 0.5) / rows
        fade = np.sin(np.pi / 2 * np.minimum(2 * rim / (1 - 1 / _WIDER), 1)) ** 2
        self._fade = fade.astype(real_dtype(dtype))[:, None]
        gain = fade if self._gain is None else np.minimum(fade, self._gain[self._bins])
        self._gain, self.ratio = gain.astype(real_dtype(dtype)), rows / length
        self.shape = (int(np.ceil((shape[0] - 1) * self.ratio)) + 1, shape[1])
        self.dtype = complex_dtype(dtype)
        radius = min(int(psf.support[0] // 2 * self.ratio) + 1, rows // 2 - 1)
        kernels = np.fft.ifft(spectra[:, self._bins] * self._fade, axis=1).take(
            np.arange(-radius, radius + 1), 1
        )
        kernels = np.fft.fftshift(kernels, axes=2)
        self.psf = replace(psf, kernels=kernels, rows=psf.rows_in(shape[0]) * self.ratio)

    def down(self, frame: Array) -> Array:
        if self._bins is None:
            return frame
        band = self._spectrum(frame)[self._bins] * (self._fade * self._scale)
        return fft.ifft(band, [0], band)[: self.shape[0]]

    def mask_down(self, mask: Array) -> Array:
        """A mask of the frame, on the grid of the solve."""
        return mask.take(np.rint(np.arange(self.shape[0]) / self.ratio).astype(int), 0, mode="clip")

    def map_up(self, image: Array) -> Array:
        """A map that changes slowly, from the grid of the solve to the frame's."""
        if self._bins is None:
            return image
        return stretched(image, np.arange(self._height) * self.ratio, 0)

    def notched(self, x: Array) -> Array:
        """A solution without the frequencies that would streak or ring."""
        if self._gain is None:
            return x
        if self._bins is None:
            return self._fourier.inverse(self._spectrum(x) * self._gain[:, None])[: len(x)]
        band = self._band_spectrum(x)
        band *= self._gain[:, None]
        return fft.ifft(band, [0], band)[: len(x)]

    def up(self, x: Array) -> Array:
        if self._bins is None:
            return x
        spectrum = np.zeros(self._fourier.spectrum_shape, x.dtype)
        spectrum[self._bins] = self._band_spectrum(x) / self._scale
        return self._fourier.inverse(spectrum)[: self._height]

    @property
    def _scale(self) -> float:
        return self.ratio * (2 if self._fourier.is_real else 1)

    def _band_spectrum(self, x: Array) -> Array:
        assert self._bins is not None
        band = np.zeros((len(self._bins), x.shape[1]), x.dtype)
        band[: len(x)] = x
        return fft.fft(band, [0], band)

    def _spectrum(self, frame: Array) -> Array:
        self._padded[: self._height] = frame
        return self._fourier.forward(self._padded)
