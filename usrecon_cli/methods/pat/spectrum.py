"""The band in which the traces hold signal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.operators import fft
from usrecon_cli.operators.waves.filters import fade
from usrecon_cli.operators.waves.space import Sensors

# The part of a record that fades in and out, and that follows the laser's own pulse.
_TAPER = 0.04

# Power is averaged over this ratio of frequencies either way.
_SMOOTHING = 1.1

# Signal is what exceeds this many times the lower quartile of the spectrum.
_ABOVE_NOISE = 2.0

# The band runs from the first to the last of these parts of the signal's energy. Its bottom is set
# this far below the first, which is high enough not to be moved by a little drift.
_QUANTILES, _BELOW = (0.1, 0.5, 0.99), 0.8

# The spectrum of a positive source rises no faster than the frequency, which keeps that bottom
# below 0.47 of its middle. One that starts higher was cut by the transducer.
_RESONANT = 0.48


@dataclass(frozen=True)
class Band:
    """In Hz."""

    low: float
    middle: float
    high: float

    @property
    def is_resonant(self) -> bool:
        """Whether the sensors have lost the low frequencies that fill an absorber in."""
        return self.low > _RESONANT * self.middle


def tapered(traces: Array, sensors: Sensors) -> Array:
    """Traces with a peak of 1 or less, without their offsets, their ends and the laser's pulse."""
    times, taper = sensors.times, _TAPER * sensors.samples * sensors.dt
    opens = max(sensors.t0, taper)
    window = fade(-times, -opens - taper, -opens) * fade(times, times[-1] - taper, times[-1])
    traces = traces / np.float64(np.abs(traces).max() or 1)
    return ((traces - np.median(traces, axis=1, keepdims=True)) * window).astype(np.float32)


def signal_band(frames: Sequence[Array], sensors: Sensors) -> Band | None:
    """From the mean power spectrum of the frames. None if nothing rises above the noise."""
    size = fft.fast_size(2 * sensors.samples)
    power = np.zeros(size // 2 + 1)
    for traces in frames:
        padded = np.pad(tapered(traces, sensors), [(0, 0), (0, size - sensors.samples)])
        power += np.mean(np.abs(fft.rfft(padded, [1])) ** 2, axis=0)
    bins, total = np.arange(len(power)), np.r_[0, np.cumsum(power)]
    first = (bins / _SMOOTHING).astype(int)
    stop = np.minimum(bins * _SMOOTHING + 1, len(power)).astype(int)
    smooth = (total[stop] - total[first]) / (stop - first)
    floor = np.quantile(smooth, 0.25)
    energy = np.cumsum(np.where(smooth > _ABOVE_NOISE * floor, np.maximum(power - floor, 0), 0))
    if not energy[-1] > 0:
        return None
    edges = np.searchsorted(energy, np.multiply(_QUANTILES, energy[-1])) + np.arange(1, 4)
    low, middle, high = (edges / (size * sensors.dt)).tolist()
    return Band(_BELOW * low, middle, high)
