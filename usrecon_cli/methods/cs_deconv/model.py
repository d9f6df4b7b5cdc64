"""The forward model as it is solved: on a grid that may exceed the frame, and scaled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from usrecon_cli.base.arrays import Array, Shape, real_dtype, scaled
from usrecon_cli.base.data import Sampling
from usrecon_cli.base.psf import Psf
from usrecon_cli.operators.blur import AxialBlur
from usrecon_cli.operators.convolution import CircularConvolution
from usrecon_cli.operators.fft import Fourier, fast_size
from usrecon_cli.operators.linear import Operator
from usrecon_cli.operators.sampling import Sampler


def grid_for(shape: Shape, psf: Psf, padding: str) -> Shape:
    """The frame's own grid if it wraps round; else one with unmeasured room for the PSF's reach."""
    if padding == "circular":
        return shape
    reach = psf.kernels.shape[1:]
    return tuple(4 * fast_size(-(-(n + k - 1) // 4)) for n, k in zip(shape, reach, strict=True))


def peak_gain(psf: Psf, grid: Shape) -> float:
    """The largest modulus of any prototype's transfer function: ‖H‖, for one kernel."""
    fourier = Fourier(grid, np.result_type(psf.kernels.dtype, np.float64))
    return max(float(np.abs(fourier.transfer(kernel)).max()) for kernel in psf.kernels)


@dataclass(frozen=True)
class Model:
    """Φ and H/gain. The frame lies at the top left of the grid."""

    sampler: Sampler
    blur: Operator
    power: Array
    """The mean of the prototypes' squared transfer functions."""
    shape: Shape
    """Of the frame."""

    @classmethod
    def of(cls, sampling: Sampling, psf: Psf, gain: float, grid: Shape, dtype: DTypeLike) -> Model:
        """Build the operators."""
        shape = sampling.kept.shape
        kernels = scaled(psf.kernels, 1 / gain, dtype)
        blur: Operator
        if len(kernels) == 1:
            blur = CircularConvolution(kernels[0], grid, dtype)
        else:
            blur = AxialBlur(kernels, psf.rows_in(shape[0]), grid, dtype, "circular")
        fourier = Fourier(grid, dtype)
        power = sum(np.square(np.abs(fourier.transfer(kernel))) for kernel in kernels)
        power = np.asarray(power / len(kernels), real_dtype(dtype))
        return cls(Sampler(sampling, dtype, grid), blur, power, shape)

    def crop(self, image: Array) -> Array:
        """The frame's part of an image on the grid."""
        return image[: self.shape[0], : self.shape[1]]

    def first_guess(self, frame: Array, damping: float = 0.03) -> Array:
        """A mild Wiener deconvolution of a recovered frame, mirrored out to the grid."""
        spare = [g - n for g, n in zip(self.blur.in_shape, self.shape, strict=True)]
        padded = np.pad(frame, [(s // 2, s - s // 2) for s in spare], mode="symmetric")
        padded = np.roll(padded, [-(s // 2) for s in spare], axis=(0, 1))
        fourier = Fourier(padded.shape, self.blur.dtype)
        spectrum = fourier.forward(self.blur.adjoint(padded))
        spectrum *= (1 + damping) / (self.power + damping)
        return fourier.inverse(spectrum)
