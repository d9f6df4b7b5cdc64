"""Straight rays from every pixel to every sensor: delay-and-sum, and its transpose."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from usrecon_cli.base import threads
from usrecon_cli.base.arrays import Array
from usrecon_cli.base.jit import allocating_kernel, kernel
from usrecon_cli.operators.waves.space import Medium, Sensors, WaveGrid

# The fewest (sensor, pixel) pairs that are worth a thread.
_GRAIN = 300_000

# Of the ray r from a sensor to a pixel, three things are sums of a term for each axis: |r|², r
# along the element's normal, and r along the plane's normal or the way to the circle's centre.
_SQUARE, _NORMAL, _BOUNDARY = range(3)

# A sensor's constants: the path of its first bin; its height above the plane, or its squared
# distance from the circle's centre less the squared radius; the extra path for each unit of path in
# the couplant; 1 for a circle; 1 for a flat element; and how fast that element's beam narrows.
_START, _HEIGHT, _EXTRA, _IS_CIRCLE, _IS_FLAT, _NARROWING = range(6)

# (1 − this·x²)² follows the main lobe of sinc(x) to within 0.02.
_SINC_CURVATURE = np.pi**2 / 12


class Rays:
    """Shares each pixel between the two bins of each sensor that its sound arrives in.

    Bins are `width` metres of path at the medium's speed, and a sensor's first lies `starts` bins
    from it. Arrivals beyond the bins fall on the first or the last. Rays do not bend at the
    couplant, which changes their time only at second order in the difference of the speeds.
    """

    def __init__(
        self,
        grid: WaveGrid,
        medium: Medium,
        sensors: Sensors,
        width: float,
        starts: Array | float,
        dtype: DTypeLike,
    ) -> None:
        positions = sensors.positions
        normals, towards = np.zeros((2, *positions.shape))
        constants = np.zeros((len(positions), 6))
        constants[:, _START] = starts
        if sensors.normals is not None:
            normals = sensors.normals
            constants[:, _IS_FLAT], constants[:, _NARROWING] = 1, _SINC_CURVATURE * sensors.width**2
        if couplant := medium.couplant:
            inward = (np.array(couplant.center) - positions) / width
            constants[:, _EXTRA] = medium.mean_speed / couplant.sound_speed - 1
            if couplant.radius:
                towards, constants[:, _IS_CIRCLE] = inward, 1
                constants[:, _HEIGHT] = np.sum(inward**2, axis=1) - (couplant.radius / width) ** 2
            else:
                towards[:], constants[:, _HEIGHT] = couplant.normal, -inward @ couplant.normal
        terms = []
        for axis in range(grid.ndim):
            r = (grid.axis(axis) - positions[:, [axis]]) / width
            terms.append(np.stack([r * r, r * normals[:, [axis]], r * towards[:, [axis]]], axis=1))
        if grid.ndim == 2:
            terms.insert(0, np.zeros((len(positions), 3, 1)))
            if sensors.elevations is not None:
                squares = (sensors.elevations / width) ** 2
                terms[0][:, _SQUARE, 0] = squares
                constants[:, _HEIGHT] += squares * constants[:, _IS_CIRCLE]
                terms[0][:, _BOUNDARY, 0] = squares * constants[:, _IS_CIRCLE]
        self._volume = tuple(each.shape[2] for each in terms)
        t0, t1, t2 = (each.astype(dtype) for each in terms)
        self._tables = (t0, t1, t2, constants.astype(dtype))

    def scatter(self, x: Array, bins: Array) -> None:
        """Fill the (sensor, bin) array with the sums of the image over each sensor's shells."""
        volume = x.reshape(self._volume)
        threads.spread_range(
            lambda start, stop: _scatter(volume, *self._tables, bins, start, stop),
            len(bins),
            _GRAIN // x.size,
        )

    def gather(self, bins: Array, out: Array) -> None:
        """Fill the image with the sum of the bins that each pixel arrives in."""
        volume = out.reshape(self._volume)
        volume.fill(0)
        threads.spread_range(
            lambda start, stop: _gather(volume, *self._tables, bins, start, stop),
            volume.shape[0] * volume.shape[1],
            _GRAIN // (len(bins) * volume.shape[2]),
        )


@kernel
def _plain_arrivals(
    square: float, squares: Array, start: float, last: np.float32, whole: Array, late: Array
) -> None:
    """The bin that each pixel of a row arrives in, and how far into it: one speed, no gain."""
    for k in range(late.size):
        place = min(max(np.sqrt(square + squares[k]) - start, np.float32(0)), last)
        below = np.floor(place)
        whole[k] = np.int32(below)
        late[k] = place - below


@kernel
def _arrivals(
    first: Array,
    second: Array,
    along: Array,
    own: Array,
    last: np.float32,
    whole: Array,
    shares: Array,
) -> None:
    """The bin that each pixel of a row arrives in, how far into it, and its gain."""
    zero, one, tiny = np.float32(0), np.float32(1), np.float32(1e-6)
    paths, gains = shares[0], shares[1]
    squares, square = along[_SQUARE], first[_SQUARE] + second[_SQUARE]
    for k in range(paths.size):
        paths[k], gains[k] = np.sqrt(square + squares[k]), one
    if own[_IS_FLAT]:
        depths, depth, narrowing = along[_NORMAL], first[_NORMAL] + second[_NORMAL], own[_NARROWING]
        for k in range(paths.size):
            cosine = abs(depth + depths[k]) / (paths[k] + tiny)
            lobe = max(one - narrowing * (one - cosine * cosine), zero)
            gains[k] = cosine * lobe * lobe
    extra, height = own[_EXTRA], own[_HEIGHT]
    rises, rise = along[_BOUNDARY], first[_BOUNDARY] + second[_BOUNDARY]
    if extra and own[_IS_CIRCLE]:
        for k in range(paths.size):
            path = paths[k]
            middle = (rise + rises[k]) / (path + tiny)
            half = np.sqrt(max(middle * middle - height, zero))
            chord = min(max(middle + half, zero), path) - min(max(middle - half, zero), path)
            paths[k] = path + extra * (path - chord)
    elif extra:
        for k in range(paths.size):
            end = height + rise + rises[k]
            behind = (max(-height, zero) + max(-end, zero)) / (abs(height) + abs(end) + tiny)
            paths[k] *= one + extra * behind
    start = own[_START]
    for k in range(paths.size):
        place = min(max(paths[k] - start, zero), last)
        below = np.floor(place)
        whole[k] = np.int32(below)
        paths[k] = place - below


@allocating_kernel
def _scatter(
    x: Array, t0: Array, t1: Array, t2: Array, own: Array, bins: Array, start: int, stop: int
) -> None:
    whole, shares = np.empty(x.shape[2], np.uint32), np.empty((2, x.shape[2]), x.dtype)
    part, weighted, last = shares[0], shares[1], np.float32(bins.shape[1] - 2)
    # Neighbours often share a bin. Taking turns between copies keeps them from waiting on it.
    sums = np.empty((bins.shape[1], 4, 2), x.dtype)
    for s in range(start, stop):
        sums[:] = 0
        squares, is_plain = t2[s, _SQUARE], not (own[s, _IS_FLAT] or own[s, _EXTRA])
        for i in range(x.shape[0]):
            for j in range(x.shape[1]):
                row = x[i, j]
                if is_plain:
                    square = t0[s, _SQUARE, i] + t1[s, _SQUARE, j]
                    _plain_arrivals(square, squares, own[s, _START], last, whole, part)
                else:
                    _arrivals(t0[s, :, i], t1[s, :, j], t2[s], own[s], last, whole, shares)
                    for k in range(row.size):
                        weighted[k] *= row[k]
                    row = weighted
                for k in range(row.size):
                    value, place = row[k], whole[k]
                    late = value * part[k]
                    sums[place, k & 3, 0] += value - late
                    sums[place, k & 3, 1] += late
        carried = sums[0, 0, 0] * 0
        for n in range(len(sums)):
            bins[s, n] = carried + sums[n, 0, 0] + sums[n, 1, 0] + sums[n, 2, 0] + sums[n, 3, 0]
            carried = sums[n, 0, 1] + sums[n, 1, 1] + sums[n, 2, 1] + sums[n, 3, 1]


@allocating_kernel
def _gather(
    x: Array, t0: Array, t1: Array, t2: Array, own: Array, bins: Array, start: int, stop: int
) -> None:
    whole, shares = np.empty(x.shape[2], np.uint32), np.empty((2, x.shape[2]), x.dtype)
    part, gains, last = shares[0], shares[1], np.float32(bins.shape[1] - 2)
    for s in range(len(bins)):
        early, late = bins[s], bins[s, 1:]
        squares, is_plain = t2[s, _SQUARE], not (own[s, _IS_FLAT] or own[s, _EXTRA])
        for index in range(start, stop):
            i, j = divmod(index, x.shape[1])
            row = x[i, j]
            if is_plain:
                square = t0[s, _SQUARE, i] + t1[s, _SQUARE, j]
                _plain_arrivals(square, squares, own[s, _START], last, whole, part)
                for k in range(row.size):
                    before = early[whole[k]]
                    row[k] += before + part[k] * (late[whole[k]] - before)
            else:
                _arrivals(t0[s, :, i], t1[s, :, j], t2[s], own[s], last, whole, shares)
                for k in range(row.size):
                    before = early[whole[k]]
                    row[k] += gains[k] * (before + part[k] * (late[whole[k]] - before))
