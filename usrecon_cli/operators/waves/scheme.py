"""The coefficients of the k-space scheme, on the grid with its absorbing layer.

They carry no units: time counts in steps, speed in the reference speed, length in the distance that
this speed covers in a step, and density in its own mean. Any precision can hold them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from usrecon_cli.base.arrays import Array, Shape, complex_dtype
from usrecon_cli.operators import fft
from usrecon_cli.operators.waves.filters import fade
from usrecon_cli.operators.waves.space import Medium, WaveGrid

# Nepers a grid point, at the outer edge of the absorbing layer.
_LAYER_NEPERS = 2.0

# No wave may turn by more than this part of the leapfrog scheme's limit in one step.
_STABLE = 0.97

# The fewest points of a padded axis.
_SHORTEST = 8


@dataclass(frozen=True)
class Stepping:
    """How a wave is stepped."""

    dt: float
    pml: int
    """The points of absorbing layer on each side."""
    like_kwave: bool = False
    """Follow k-Wave's scheme to the letter. Otherwise make the most of a long step."""
    undo_below: float | None = None
    """For time reversal: give back what was absorbed, below this frequency in Hz."""


def padded_shape(shape: Shape, stepping: Stepping) -> Shape:
    """The grid with its layer, grown to lengths that transform quickly."""
    # The loss terms reach round the periodic grid, so its very length shows in the traces.
    primes = (2, 3, 5, 7, 11, 13, 17) if stepping.like_kwave else (2, 3, 5, 7)
    return tuple(_smooth_size(max(size + 2 * stepping.pml, _SHORTEST), primes) for size in shape)


def _smooth_size(size: int, primes: tuple[int, ...]) -> int:
    while math.prod(primes) ** size.bit_length() % size:
        size += 1
    return size


class Scheme:
    """Everything that a time step multiplies by. A uniform map is a single number."""

    def __init__(
        self, grid: WaveGrid, medium: Medium, stepping: Stepping, dtype: DTypeLike
    ) -> None:
        self.shape = padded_shape(grid.shape, stepping)
        self.inner = tuple(slice(stepping.pml, stepping.pml + size) for size in grid.shape)
        self._grid, self._medium, self._stepping, self._dtype = grid, medium, stepping, dtype
        # A wave at the reference speed is stepped exactly, so the mean suits a long step best.
        self._reference = medium.max_speed if stepping.like_kwave else medium.mean_speed
        self._cells = [step / (self._reference * stepping.dt) for step in grid.spacing]
        self._speed = self._extended(medium.sound_speed) / self._reference
        self._density = self._extended(medium.density) / np.mean(medium.density, dtype=np.float64)
        fourier = fft.Fourier(self.shape, dtype)
        self._k = [2 * np.pi * fourier.frequencies(a) / cell for a, cell in enumerate(self._cells)]
        self.wavenumber = np.sqrt(sum(k**2 for k in self._k))
        self._steepest = np.arcsin(np.minimum(_STABLE / self._fastest(), _STABLE))

    def density_maps(self) -> Array:
        """ρ₀, and 1/ρ₀ at the staggered points of each axis."""
        buoyancy = [1 / self._staggered(axis) for axis in range(self._grid.ndim)]
        return np.array([self._density, *buoyancy], self._dtype)

    def speed_maps(self) -> Array:
        """c², and with absorption, what τ and η owe to the local sound speed."""
        power = self._medium.alpha_power
        powers = (2, power - 1, power) if self._medium.absorbs else (2,)
        return np.array([self._speed**each for each in powers], self._dtype)

    def loss_transfers(self) -> list[Array]:
        """With absorption, τ·k^(y−2) and −η·k^(y−1) at the reference speed."""
        if not self._medium.absorbs:
            return []
        absorption, dispersion = self._power_laws()
        if self._stepping.like_kwave:
            return [absorption, dispersion]
        # A long step weakens the first and strengthens the second. The first also lags by half a
        # step, which speeds the wave up. These factors undo all three, to first order in the loss.
        theta = np.minimum(self.wavenumber / 2, self._steepest)
        kappa = np.sinc(theta / np.pi)
        lag = 2 * theta**2 * absorption
        return [absorption / kappa**2, dispersion * np.cos(theta) / kappa + lag]

    def derivatives(self, shift: int) -> list[Array]:
        """The derivative along each axis, half a cell up (+1) or down (−1), before `correction`."""
        return [
            (1j * k * np.exp(0.5j * shift * k * cell)).astype(complex_dtype(self._dtype))
            for k, cell in zip(self._k, self._cells, strict=True)
        ]

    def correction(self) -> Array:
        """sin(θ)/θ, held down for the short waves that a long step would make unstable."""
        theta = self.wavenumber / 2
        sine = np.sin(theta if self._stepping.like_kwave else np.minimum(theta, self._steepest))
        return np.divide(sine, theta, out=np.ones_like(theta), where=theta > 0)

    def damping(self, staggered: bool) -> list[Array]:
        """The layer's decay in half a step along each axis, shaped to broadcast."""
        pml, decays = self._stepping.pml, []
        for axis, index in enumerate(np.indices(self.shape, sparse=True)):
            place = index + 0.5 * staggered - pml
            depth = np.maximum(-place, place - (self._grid.shape[axis] - 1))
            depth = depth.clip(0, pml + 0.5) / pml if pml else 0 * depth
            decay = np.exp(-_LAYER_NEPERS / self._cells[axis] * depth**4 / 2)
            decays.append(decay.astype(self._dtype))
        return decays

    def carried(self) -> Array:
        """1 for the waves that the step carries, falling to 0 for those that it must hold down.

        Those would stand still and ring, so the initial pressure is rid of them.
        """
        if self._stepping.like_kwave:
            return np.ones(1)
        return fade(self.wavenumber / 2 / self._steepest, 0.8, 1.0)

    def _power_laws(self) -> tuple[Array, Array]:
        medium, k = self._medium, self.wavenumber
        power = medium.alpha_power
        alpha = medium.nepers * self._reference * self._stepping.dt ** (1 - power)
        absorption = -2 * alpha * np.power(k, power - 2, out=np.zeros_like(k), where=k > 0)
        slope = math.tan(math.pi * power / 2) if medium.dispersion else 0.0
        dispersion = absorption * k * slope
        if (cutoff := self._stepping.undo_below) is None:
            return absorption, dispersion
        tukey = fade(k / (2 * np.pi * self._stepping.dt), cutoff / 2, cutoff)
        return -absorption * tukey, dispersion * tukey

    def _fastest(self) -> Array | float:
        """The speed that bounds the step, for each wavenumber: losses stiffen the medium."""
        squared = (self._medium.bounding_speed / self._reference) ** 2
        if not self._medium.absorbs:
            return math.sqrt(squared)
        absorption, dispersion = self._power_laws()
        return np.sqrt(squared * (1 + 2 * np.abs(absorption) + np.maximum(dispersion, 0)))

    def _staggered(self, axis: int) -> Array:
        if not self._density.ndim:
            return self._density
        following = np.minimum(np.arange(self.shape[axis]) + 1, self.shape[axis] - 1)
        return (self._density + self._density.take(following, axis)) / 2

    def _extended(self, values: float | Array) -> Array:
        """A map carried through the layer by its edge values, or one number if it is uniform."""
        values = np.asarray(values, np.float64)
        if np.ptp(values) == 0:
            return np.asarray(values.flat[0])
        widths = [(s.start, n - s.stop) for s, n in zip(self.inner, self.shape, strict=True)]
        return np.pad(values, widths, mode="edge")
