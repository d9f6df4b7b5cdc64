"""The time-of-flight model of a uniform, lossless medium, for sensors anywhere.

A voxel of volume V and pressure p₀ at distance d gives p(t) = p₀V/(4πc²d)·δ′(t − d/c): the time
derivative of a spherical mean. The waves spread in three dimensions even where the image has two,
and is then a sheet one pixel thick. The pulses are cut to the band that the grid can hold.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import DTypeLike

from usrecon_cli.base import threads
from usrecon_cli.base.arrays import Array, complex_dtype
from usrecon_cli.base.jit import allocating_kernel, kernel
from usrecon_cli.operators import fft
from usrecon_cli.operators.linear import Operator
from usrecon_cli.operators.waves.filters import fade
from usrecon_cli.operators.waves.space import Sensors, WaveGrid

# Arrivals are sorted into bins at least this much narrower than a cell.
_BINS_A_CELL = 3

# Room on either side of the arrivals for a pulse to ring in, in cells.
_RINGING = 24

# The fewest (sensor, pixel) pairs that are worth a thread.
_GRAIN = 300_000


def _binning(grid: WaveGrid, speed: float, sensors: Sensors) -> tuple[int, int, int]:
    """Bins a sample; the samples kept before a sensor's first arrival; the samples in all."""
    cell, travel = max(grid.spacing), speed * sensors.dt
    near, far = grid.reach(sensors.positions)
    margin = math.ceil(_RINGING * cell / travel) + 2
    span = math.ceil(float(np.max(far - near)) / travel)
    return math.ceil(_BINS_A_CELL * travel / cell), margin, fft.fast_size(span + 2 * margin)


def flight_bytes(grid: WaveGrid, speed: float, sensors: Sensors, dtype: DTypeLike) -> int:
    """About the most memory that the operator takes."""
    fine, _, length = _binning(grid, speed, sensors)
    return len(sensors.positions) * length * (4 * fine + 6) * np.dtype(dtype).itemsize


class TimeOfFlight(Operator):
    """Sums the image over spheres about each sensor, and differentiates in time."""

    def __init__(self, grid: WaveGrid, speed: float, sensors: Sensors, dtype: DTypeLike) -> None:
        count = len(sensors.positions)
        super().__init__(grid.shape, (count, sensors.samples), dtype)
        self._fine, margin, length = _binning(grid, speed, sensors)
        self._bins = np.zeros((count, length * self._fine), dtype)
        width = speed * sensors.dt / self._fine  # of a bin: the unit of length from here on
        cell = max(grid.spacing) / width

        # Each sensor's bins cover only the times at which the grid can be heard.
        self._first = (grid.reach(sensors.positions)[0] / (speed * sensors.dt)).astype(int) - margin
        offsets = [
            ((grid.axis(axis) - sensors.positions[:, [axis]]) / width) ** 2
            for axis in range(grid.ndim)
        ]
        if grid.ndim == 2:
            offsets.insert(0, np.zeros((count, 1)))
        d0, d1, d2 = (squares.astype(dtype) for squares in offsets)
        self._geometry = (d0, d1, d2, (self._first * self._fine).astype(dtype))
        self._volume = tuple(squares.shape[1] for squares in offsets)

        voxel = math.prod(grid.spacing) ** (3 / grid.ndim) / width**3
        distances = (self._first * self._fine)[:, None] + np.arange(self._bins.shape[1])
        self._spreading = (voxel / (4 * np.pi * np.maximum(distances, cell / 2))).astype(dtype)
        f = np.fft.rfftfreq(self._bins.shape[1])
        # The sinc undoes the sharing of each arrival between two bins.
        pulse = 2j * np.pi * f * fade(f * cell, 0.4, 0.7) / np.sinc(f) ** 2
        self._pulse = pulse.astype(complex_dtype(dtype))

    def _forward(self, x: Array, out: Array) -> None:
        volume, bins = x.reshape(self._volume), self._bins
        threads.spread_range(
            lambda start, stop: _scatter(volume, *self._geometry, bins, start, stop),
            len(bins),
            _GRAIN // x.size,
        )
        bins *= self._spreading
        self._filter(self._pulse)
        out.fill(0)
        for sensor in range(len(out)):
            recorded, own = self._overlap(sensor)
            out[sensor, recorded] = bins[sensor, own]

    def _adjoint(self, y: Array, out: Array) -> None:
        volume, bins = out.reshape(self._volume), self._bins
        bins.fill(0)
        for sensor in range(len(y)):
            recorded, own = self._overlap(sensor)
            bins[sensor, own] = y[sensor, recorded]
        self._filter(self._pulse.conj())
        bins *= self._spreading
        volume.fill(0)
        threads.spread_range(
            lambda start, stop: _gather(volume, *self._geometry, bins, start, stop),
            volume.shape[0] * volume.shape[1],
            _GRAIN // (len(bins) * volume.shape[2]),
        )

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


@kernel
def _arrivals(across: float, along: Array, first: float, whole: Array, part: Array) -> None:
    """The bin that each pixel of a row arrives in, and how far into it."""
    for k in range(along.size):
        place = np.sqrt(across + along[k]) - first
        below = np.floor(place)
        whole[k] = np.int32(below)
        part[k] = place - below


@allocating_kernel
def _scatter(
    x: Array, d0: Array, d1: Array, d2: Array, first: Array, bins: Array, start: int, stop: int
) -> None:
    whole, part = np.empty(x.shape[2], np.uint32), np.empty(x.shape[2], x.dtype)
    # Neighbours often share a bin. Taking turns between copies keeps them from waiting on it.
    sums = np.empty((bins.shape[1], 4, 2), x.dtype)
    for sensor in range(start, stop):
        sums[:] = 0
        for i in range(x.shape[0]):
            for j in range(x.shape[1]):
                _arrivals(d0[sensor, i] + d1[sensor, j], d2[sensor], first[sensor], whole, part)
                row = x[i, j]
                for k in range(row.size):
                    value, place = row[k], whole[k]
                    late = value * part[k]
                    sums[place, k & 3, 0] += value - late
                    sums[place, k & 3, 1] += late
        carried = sums[0, 0, 0] * 0
        for n in range(len(sums)):
            bins[sensor, n] = (
                carried + sums[n, 0, 0] + sums[n, 1, 0] + sums[n, 2, 0] + sums[n, 3, 0]
            )
            carried = sums[n, 0, 1] + sums[n, 1, 1] + sums[n, 2, 1] + sums[n, 3, 1]


@allocating_kernel
def _gather(
    x: Array, d0: Array, d1: Array, d2: Array, first: Array, bins: Array, start: int, stop: int
) -> None:
    whole, part = np.empty(x.shape[2], np.uint32), np.empty(x.shape[2], x.dtype)
    for sensor in range(len(bins)):
        early, late = bins[sensor], bins[sensor, 1:]
        for index in range(start, stop):
            i, j = divmod(index, x.shape[1])
            _arrivals(d0[sensor, i] + d1[sensor, j], d2[sensor], first[sensor], whole, part)
            row = x[i, j]
            for k in range(row.size):
                before = early[whole[k]]
                row[k] += before + part[k] * (late[whole[k]] - before)
