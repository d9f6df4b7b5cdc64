"""Recover a frame from its measurements, with no PSF and no weight to choose.

An ultrasound frame fills a small part of its spectrum. Which part, and how strongly in each place,
is learnt while the frame is recovered.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from usrecon_cli.base.arrays import Array, real_dtype, rescaled, rms, scaled
from usrecon_cli.base.data import Sampling
from usrecon_cli.base.psf import Psf
from usrecon_cli.methods.cs_deconv.spectrum_model import SpectrumModel, pooled_in_depth
from usrecon_cli.operators import fft
from usrecon_cli.operators.patches import PatchSpectra
from usrecon_cli.operators.sampling import Sampler
from usrecon_cli.operators.vectors import combine, norm2

_PATCH = (64, 32)

# Message passing stops once a round fails to bring the residual's power below this share.
_PROGRESS = 0.97
_MOST_ROUNDS = 30
_DAMPING = 0.85

# Gaps are filled over this many rounds, the first few with a guessed spectrum.
_FILLING_ROUNDS = 30
_GUESSING_ROUNDS = 6


@dataclass(frozen=True)
class Recovered:
    """A frame, in the units of its measurements."""

    frame: Array
    """The best estimate. It reproduces the measurements."""
    unbiased: Array
    """The frame to deconvolve: under `dct`, the true one plus white noise, with no smoothing."""
    error: float
    """The rms error with which the model predicts a measurement that it has not seen."""


class Recovery:
    """Recovers frames that share one sampling. A `psf` only helps with regular gaps."""

    def __init__(self, sampling: Sampling, dtype: DTypeLike, psf: Psf | None = None) -> None:
        shape = sampling.kept.shape
        self._sampler = Sampler(sampling, dtype)
        self._ratio = float(np.mean(sampling.kept))
        self._spread = sampling.transform == "dct"
        self._patterned = not self._spread and has_pattern(sampling.kept)
        self._psf = psf
        self._row_ratio = float(np.mean(sampling.kept.any(axis=1)))
        # The axes of a spectrum along which the mask mixes frequencies.
        self._aliased = tuple(a for a in (-2, -1) if np.diff(sampling.kept, axis=a).any())
        rows, columns = (min(side, fft.fast_size(n)) for side, n in zip(_PATCH, shape, strict=True))
        self._patches = PatchSpectra(shape, (rows, columns), dtype)

    def __call__(self, measurements: Array) -> Recovered:
        unit = rms(measurements)
        y = scaled(measurements, 1 / (unit or 1.0), self._sampler.dtype)
        if unit == 0 or self._ratio == 1:
            frame = self._sampler.adjoint(y)
            result = Recovered(frame, frame, 0.0)
        else:
            result = self._fill_gaps(y) if self._patterned else self._pass_messages(y)
        frame, unbiased = rescaled(result.frame, unit), rescaled(result.unbiased, unit)
        return Recovered(frame, unbiased, result.error * unit)

    def _pass_messages(self, y: Array) -> Recovered:
        """Turbo compressed sensing (Ma, Yuan and Ping), with a denoiser that learns its prior.

        While the error of `guess` is independent of the sampling, adding the back-projected
        residual over the ratio gives the frame plus white noise of known variance. Taking the mean
        gain off the Wiener filter keeps the next guess independent.
        """
        spectra = self._patches.empty()
        model = SpectrumModel(spectra)
        guess, residual = np.zeros(self._sampler.in_shape, y.dtype), y
        for _ in range(_MOST_ROUNDS):
            error2 = norm2(residual) / y.size
            correction = self._sampler.adjoint(residual)
            noise = self._noise(correction, error2)
            unbiased = combine(1.0, guess, 1 / self._ratio, correction, correction)
            model.refit(self._patches.split(unbiased, spectra), noise)
            offsets = model.mean_gains(noise)
            if self._spread:
                offsets[:] = offsets.mean()
            better = self._patches.merge(model.filter(spectra, noise, np.minimum(offsets, 0.95)))
            combine(1 - _DAMPING, guess, _DAMPING, better, guess)
            residual = y - self._sampler.forward(guess)
            if norm2(residual) / y.size >= _PROGRESS * error2:
                break
        model.filter(self._patches.split(unbiased, spectra), noise, np.zeros_like(noise))
        frame = self._consistent(self._patches.merge(spectra), y)
        return Recovered(frame, unbiased if self._spread else frame, error2**0.5)

    def _noise(self, correction: Array, error2: float) -> Array:
        """Its variance in each patch. The DCT spreads it evenly; dropped samples leave it local."""
        if self._spread:
            power = np.full(self._patches.counts, error2)
        else:
            power = self._patches.powers(correction) / self._ratio
        return ((1 / self._ratio - 1) * power + 1e-9).astype(real_dtype(correction.dtype))

    def _fill_gaps(self, y: Array) -> Recovered:
        """Alternate between the measurements and an ever gentler filter of the frame's spectrum.

        Dropped lines and regular masks alias the frame, which message passing takes for signal.
        """
        spectra = self._patches.empty()
        frame = previous = self._sampler.adjoint(y)
        shapes = self._guessed_spectrum()
        for done in range(_FILLING_ROUNDS):
            self._patches.split(frame + 0.7 * (frame - previous), spectra)
            if done >= _GUESSING_ROUNDS:
                power = np.square(np.abs(spectra))
                power /= power.mean(axis=(2, 3), keepdims=True) + 1e-9
                shapes = pooled_in_depth(power.mean(axis=1, keepdims=True))
            peaks = shapes.max(axis=self._aliased, keepdims=True)
            peaks += 0.01 * peaks.max(axis=(-2, -1), keepdims=True) + 1e-20
            spectra *= shapes / (shapes + 1e-3 ** (done / _FILLING_ROUNDS) * peaks)
            smooth = self._patches.merge(spectra)
            frame, previous = self._consistent(smooth, y), frame
        return Recovered(frame, frame, rms(y - self._sampler.forward(smooth)))

    def _guessed_spectrum(self) -> Array:
        """The PSF's, or else one that is smooth across the gaps."""
        fourier = self._patches.fourier
        if self._psf is None:
            ratios = (self._row_ratio, self._ratio / self._row_ratio)
            spread = [fourier.frequencies(a) / r * (r < 0.9999) for a, r in enumerate(ratios)]
            power = np.exp(-9 * (spread[0] ** 2 + spread[1] ** 2))
        else:
            kernels = (kernel / np.abs(kernel).max() for kernel in self._psf.kernels)
            power = np.sum([np.abs(fourier.transfer(kernel)) ** 2 for kernel in kernels], axis=0)
        return power.astype(real_dtype(fourier.dtype))

    def _consistent(self, frame: Array, y: Array) -> Array:
        return frame + self._sampler.adjoint(y - self._sampler.forward(frame))


def has_pattern(kept: Array) -> bool:
    """Whether a mask is far from random: its spectrum then has a peak that chance cannot give."""
    centred = (kept - kept.mean()).astype(np.float32)
    peak2 = float(np.abs(fft.rfft(centred)).max()) ** 2
    return peak2 > 2 * np.log(kept.size + 1) * norm2(centred)
