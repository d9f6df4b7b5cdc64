"""Decimation, alone and after a circular blur."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from usrecon_cli.base import threads
from usrecon_cli.base.arrays import Array, Shape
from usrecon_cli.base.jit import allocating_kernel
from usrecon_cli.operators.fft import Fourier, wrap
from usrecon_cli.operators.linear import Operator
from usrecon_cli.operators.vectors import GRAIN

Factors = tuple[int, int]


class Decimation(Operator):
    """S x = x[::rows, ::columns]. The adjoint puts zeros between the samples."""

    def __init__(self, shape: Shape, factors: Factors, dtype: DTypeLike) -> None:
        coarse = tuple(-(-n // factor) for n, factor in zip(shape, factors, strict=True))
        super().__init__(shape, coarse, dtype)
        self.kept = tuple(slice(None, None, factor) for factor in factors)

    def _forward(self, x: Array, out: Array) -> None:
        out[...] = x[self.kept]

    def _adjoint(self, y: Array, out: Array) -> None:
        out.fill(0)
        out[self.kept] = y


class DecimatedConvolution(Operator):
    """S H, for a circular H on a grid of `shape`, whose sizes are multiples of `factors`.

    The samples x[a::rows, b::columns] form one phase of x. S H x is the sum of a coarse circular
    convolution of each phase, so in Fourier space every coarse frequency stands alone: S H is one
    row there, and its regularised inverse is explicit. This is Zhao's alias sum, in a form that
    keeps the half spectra of real images.
    """

    def __init__(self, kernel: Array, shape: Shape, factors: Factors, dtype: DTypeLike) -> None:
        coarse = (shape[0] // factors[0], shape[1] // factors[1])
        super().__init__(shape, coarse, dtype)
        self._factors = factors
        self._coarse = Fourier(coarse, dtype)
        self._phases = Fourier((*factors, *coarse), dtype, axes=[2, 3])
        # Phase (a, b) meets the taps h[i·rows − a, j·columns − b].
        rows, columns = (
            (np.arange(0, n, factor) - np.arange(factor)[:, None]) % n
            for n, factor in zip(shape, factors, strict=True)
        )
        taps = wrap(kernel, shape, dtype)[rows[:, None, :, None], columns[:, None, :]]
        self._transfers = self._phases.forward(taps)
        self._power = np.square(np.abs(self._transfers)).sum(axis=(0, 1))
        self._spectra = self._phases.empty()

    def spectrum(self, y: Array) -> Array:
        """The data, in the form that `regularised_inverse` takes."""
        return self._coarse.forward(self._checked(y, self.out_shape))

    def regularised_inverse(
        self, spectrum: Array, weight: float, centre: Array | None = None, out: Array | None = None
    ) -> Array:
        """argmin ½‖SHx − y‖² + ½·weight·‖x − centre‖², with the centre at zero if None."""
        if centre is None:
            return self._spread(spectrum / (self._power + weight), out)
        out = np.empty(self.in_shape, self.dtype) if out is None else out
        self._phases.forward(self._by_phase(centre), self._spectra)
        spectra, transfers = (
            a.reshape(-1, *spectrum.shape) for a in (self._spectra, self._transfers)
        )
        arrays = (spectra, transfers, spectrum, self._power, self._power.dtype.type(weight))
        grain = GRAIN * len(spectrum) // (4 * spectra.size)
        threads.spread_range(
            lambda start, stop: _correct(*arrays, start, stop), len(spectrum), grain
        )
        self._phases.inverse(self._spectra, self._by_phase(out))
        return out

    def _forward(self, x: Array, out: Array) -> None:
        self._phases.forward(self._by_phase(x), self._spectra)
        self._spectra *= self._transfers
        self._coarse.inverse(self._spectra.sum(axis=(0, 1)), out)

    def _adjoint(self, y: Array, out: Array) -> None:
        self._spread(self.spectrum(y), out)

    def _spread(self, spectrum: Array, out: Array | None) -> Array:
        """Hᴴ Sᵀ of the coarse image with this spectrum."""
        out = np.empty(self.in_shape, self.dtype) if out is None else out
        np.conjugate(self._transfers, out=self._spectra)
        self._spectra *= spectrum
        self._phases.inverse(self._spectra, self._by_phase(out))
        return out

    def _by_phase(self, x: Array) -> Array:
        (height, width), (rows, columns) = self.out_shape, self._factors
        return x.reshape(height, rows, width, columns).transpose(1, 3, 0, 2)


@allocating_kernel
def _correct(
    spectra: Array,
    transfers: Array,
    data: Array,
    power: Array,
    weight: float,
    start: int,
    stop: int,
) -> None:
    """c + Aᴴ(y − Ac)/(AAᴴ + weight), in place of c, on some rows of coarse frequencies."""
    misfit = np.empty_like(data[0])
    for i in range(start, stop):
        for j in range(len(misfit)):
            misfit[j] = data[i, j]
        for phase in range(len(spectra)):
            c, h = spectra[phase, i], transfers[phase, i]
            for j in range(len(misfit)):
                misfit[j] -= h[j] * c[j]
        for j in range(len(misfit)):
            misfit[j] *= power.dtype.type(1) / (power[i, j] + weight)
        for phase in range(len(spectra)):
            c, h = spectra[phase, i], transfers[phase, i]
            for j in range(len(misfit)):
                c[j] += h[j].conjugate() * misfit[j]
