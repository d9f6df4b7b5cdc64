"""The time-of-flight model of a uniform, lossless medium, for sensors anywhere.

A voxel of volume V and pressure p₀ at distance d gives p(t) = p₀V/(4πc²d)·δ′(t − d/c): the time
derivative of a spherical mean. The waves spread in three dimensions even where the image has two,
and is then a sheet one pixel thick. The pulses are cut to the band that both the grid and the
sampling can hold.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import DTypeLike

from usrecon_cli.base.arrays import Array, complex_dtype
from usrecon_cli.operators import fft
from usrecon_cli.operators.linear import Operator
from usrecon_cli.operators.waves.filters import fade
from usrecon_cli.operators.waves.rays import Rays
from usrecon_cli.operators.waves.space import Medium, Sensors, WaveGrid, audible

# Arrivals are sorted into bins at least this much narrower than a cell.
_BINS_A_CELL = 3

# Room on either side of the arrivals for a pulse to ring in, in cells.
_RINGING = 24


def _binning(grid: WaveGrid, medium: Medium, sensors: Sensors) -> tuple[int, Array, int]:
    """Bins a sample; the first sample that each sensor's bins cover; and how many they cover."""
    cell, travel = max(grid.spacing), medium.mean_speed * sensors.dt
    first, last = audible(grid, medium, sensors)
    margin = math.ceil(_RINGING * max(cell / travel, 1)) + 2
    length = fft.fast_size(math.ceil(float(np.max(last - first))) + 2 * margin)
    return math.ceil(_BINS_A_CELL * travel / cell), np.floor(first).astype(int) - margin, length


def flight_bytes(grid: WaveGrid, medium: Medium, sensors: Sensors, dtype: DTypeLike) -> int:
    """About the most memory that the operator takes."""
    fine, _, length = _binning(grid, medium, sensors)
    return len(sensors.positions) * length * (4 * fine + 6) * np.dtype(dtype).itemsize


class TimeOfFlight(Operator):
    """Sums the image over spheres about each sensor, and differentiates in time.

    `medium` is a sound speed, or a `Medium` for its mean speed and its couplant.
    """

    def __init__(
        self, grid: WaveGrid, medium: Medium | float, sensors: Sensors, dtype: DTypeLike
    ) -> None:
        count = len(sensors.positions)
        super().__init__(grid.shape, (count, sensors.samples), dtype)
        medium = medium if isinstance(medium, Medium) else Medium(medium)
        self._fine, self._first, length = _binning(grid, medium, sensors)
        self._bins = np.zeros((count, length * self._fine), dtype)
        width = medium.mean_speed * sensors.dt / self._fine  # of a bin: the unit of length
        cell = max(grid.spacing) / width

        # Each sensor's bins cover only the times at which the grid can be heard.
        starts = (self._first + sensors.t0 / sensors.dt) * self._fine
        self._rays = Rays(grid, medium, sensors, width, starts, dtype)

        voxel = math.prod(grid.spacing) ** (3 / grid.ndim) / width**3
        distances = starts[:, None] + np.arange(self._bins.shape[1])
        self._spreading = (voxel / (4 * np.pi * np.maximum(distances, cell / 2))).astype(dtype)
        f = np.fft.rfftfreq(self._bins.shape[1])
        # The sinc undoes the sharing of each arrival between two bins.
        pulse = 2j * np.pi * f * fade(f * cell, 0.4, 0.7) / np.sinc(f) ** 2
        # What the sampling cannot hold would alias, and a fine grid would fit it with rings.
        pulse *= fade(f * self._fine, 0.45, 0.5)
        self._pulse = pulse.astype(complex_dtype(dtype))

    def _forward(self, x: Array, out: Array) -> None:
        bins = self._bins
        self._rays.scatter(x, bins)
        bins *= self._spreading
        self._filter(self._pulse)
        out.fill(0)
        for sensor in range(len(out)):
            recorded, own = self._overlap(sensor)
            out[sensor, recorded] = bins[sensor, own]

    def _adjoint(self, y: Array, out: Array) -> None:
        bins = self._bins
        bins.fill(0)
        for sensor in range(len(y)):
            recorded, own = self._overlap(sensor)
            bins[sensor, own] = y[sensor, recorded]
        self._filter(self._pulse.conj())
        bins *= self._spreading
        self._rays.gather(bins, out)

    def _filter(self, transfer: Array) -> None:
        spectrum = fft.rfft(self._bins, [1])
        spectrum *= transfer
        fft.irfft(spectrum, self._bins.shape[1], [1], self._bins)

    def _overlap(self, sensor: int) -> tuple[slice, slice]:
        """The samples of a trace that its bins cover, and those bins."""
        first, fine = int(self._first[sensor]), self._fine
        start = max(first, 0)
        stop = max(start, min(first + self._bins.shape[1] // fine, self.out_shape[1]))
        return slice(start, stop), slice((start - first) * fine, (stop - first) * fine, fine)
