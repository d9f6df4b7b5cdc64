"""A PSF for each depth zone, from the spectrum of the speckle."""

from __future__ import annotations

import numpy as np

from usrecon_cli.base.arrays import Array, rms
from usrecon_cli.base.data import Psf
from usrecon_cli.base.errors import InputError
from usrecon_cli.config.schema.common import PsfSettings
from usrecon_cli.config.schema.fields import chosen


def estimate_psf(frames: list[Array], settings: PsfSettings) -> Psf:
    """Zero-phase prototypes from the median of normalised block spectra."""
    if not frames or len(frames[0]) < 64 or frames[0].shape[1] < 32:
        raise InputError("the frames are too small or empty to estimate a PSF from", "pass --psf")
    stack = np.stack(frames) / np.float64(rms(frames[0]))
    window = np.outer(np.hanning(66)[1:-1], np.hanning(34)[1:-1])
    blocks = np.lib.stride_tricks.sliding_window_view(stack, (64, 32), (1, 2))[:, ::32, ::16]
    power = np.abs(np.fft.fft2(blocks * window)) ** 2
    power /= power.mean(axis=(-2, -1), keepdims=True) + 1e-30
    zones = np.array_split(
        np.arange(power.shape[1]), min(chosen(settings.zones, 4), power.shape[1])
    )
    spectra = np.stack([np.median(power[:, zone], axis=(0, 1, 2)) for zone in zones])
    kernels = np.fft.fftshift(np.fft.ifft2(np.sqrt(spectra)), axes=(1, 2))[:, 1:, 1:]
    kernels = kernels.astype(np.complex64)
    rows = np.array([int(32 * zone.mean()) + 32 for zone in zones])
    return Psf.of(kernels if np.iscomplexobj(stack) else kernels.real, rows, estimated=True)
