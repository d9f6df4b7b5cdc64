"""A PSF for each depth zone, from the frames alone."""

from __future__ import annotations

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.errors import InputError
from usrecon_cli.base.psf import Psf
from usrecon_cli.config.schema.common import PsfSettings
from usrecon_cli.config.schema.fields import chosen
from usrecon_cli.methods.psf.magnitude import magnitude
from usrecon_cli.methods.psf.phase import with_phase
from usrecon_cli.methods.spectra import measure_spectra
from usrecon_cli.operators.response import taper

_LEAST_SHAPE = (32, 8)
# The fewest speckle cells that say anything about a spectrum.
_LEAST_CELLS = 20
# Beyond this many speckle cells from its origin, a zero-phase estimate holds only its own noise.
# A phase may spread it twice as far.
_MOST_CELLS = 2.5


def check_size(shape: tuple[int, ...]) -> None:
    """Refuse frames that are too small to estimate from, whatever they hold."""
    if shape[0] < _LEAST_SHAPE[0] or shape[1] < _LEAST_SHAPE[1]:
        raise _refusal(f"a {shape[0]} × {shape[1]} frame is too small")


def estimate_psf(frames: list[Array], settings: PsfSettings) -> Psf:
    """Prototypes with a peak gain of one, pooled over `frames`, none of which is blank."""
    if not frames:
        raise _refusal("the frames are blank, so too empty")
    check_size(frames[0].shape)
    spectra = measure_spectra(frames, chosen(settings.zones, None))
    cells = sum(np.count_nonzero(frame) for frame in frames) / np.prod(spectra.cell)
    if not spectra.zones or cells < _LEAST_CELLS:
        raise _refusal("the frames hold too little speckle, so are too small or too empty")
    sizes = np.stack([magnitude(zone.power) for zone in spectra.zones])
    rows, transfers = with_phase(frames, spectra, sizes, settings)
    kernels = np.fft.fftshift(np.fft.ifft2(transfers), axes=(1, 2))
    is_complex = np.iscomplexobj(frames[0])
    reach = np.array(spectra.cell) * (2 if np.iscomplex(transfers).any() else 1) * _MOST_CELLS
    kernels = _cropped(kernels if is_complex else kernels.real, reach)
    return Psf.of(kernels.astype(np.complex64 if is_complex else np.float32), rows, estimated=True)


def _cropped(kernels: Array, reach: Array) -> Array:
    """The kernels within `reach` of their origin, fading out at its rim."""
    for axis in (1, 2):
        size = kernels.shape[axis]
        lags, radius = np.arange(size) - size // 2, min(int(reach[axis - 1]) + 2, (size - 1) // 2)
        kernels = kernels * np.expand_dims(taper(lags, radius), 2 - axis)
        kernels = kernels.compress(np.abs(lags) <= radius, axis)
    return kernels


def _refusal(cause: str) -> InputError:
    return InputError(f"{cause} to estimate a PSF from", "pass one with --psf FILE[:DATASET]")
