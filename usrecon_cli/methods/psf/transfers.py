"""A PSF while it is being worked out: the spectra of its prototypes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from usrecon_cli.base.arrays import Array, Shape
from usrecon_cli.base.psf import Psf
from usrecon_cli.operators import fft
from usrecon_cli.operators.response import taper


@dataclass(frozen=True)
class Transfers:
    """Each has a peak gain of one."""

    spectra: Array
    """(prototype down, prototype across, *shape), in FFT order."""
    rows: Array
    columns: Array | None
    is_real: bool
    """Whether the kernels are."""
    cell: tuple[float, float]
    """Of the speckle, in pixels."""
    reach: Array
    """How many pixels the kernels extend from their origin."""

    @property
    def shape(self) -> Shape:
        return self.spectra.shape[2:]

    def of_point(self, row: int, column: int) -> Array:
        """The spectrum of a point's image, each column of which has a kernel of its own."""
        line = self.spectra[np.abs(self.rows - row).argmin()]
        if self.columns is None:
            return line[0]
        places = column + np.fft.fftfreq(self.shape[1], 1 / self.shape[1])
        shares = (np.interp(places, self.columns, unit) for unit in np.eye(len(line)))
        blend = sum(s * np.fft.ifft(h) for s, h in zip(shares, line, strict=True) if s.any())
        return np.fft.fft(blend)

    def psf(self) -> Psf:
        """The kernels within `reach`, fading out at its rim. They are marked as an estimate."""
        kernels = fft.ifft(self.spectra.astype(np.complex64), [2, 3])
        for axis, size, reach in zip((2, 3), self.shape, self.reach, strict=True):
            radius = min(int(reach) + 2, (size - 1) // 2)
            lags = np.arange(-radius, radius + 1)
            fade = taper(lags, radius).astype(np.float32)
            kernels = kernels.take(lags, axis) * np.expand_dims(fade, 3 - axis)
        kernels = kernels[:, 0] if self.columns is None else kernels
        return Psf.of(kernels.real if self.is_real else kernels, self.rows, True, self.columns)
