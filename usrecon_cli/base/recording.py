"""Photoacoustic data, as every reader returns them. SI units throughout."""

from __future__ import annotations

from dataclasses import dataclass

from usrecon_cli.base.arrays import Array, Shape
from usrecon_cli.base.data import Frames


@dataclass(frozen=True)
class Recording:
    """Photoacoustic traces (sensor, time), with what the file says about them.

    The settings may override or supply anything but the traces.
    """

    frames: Frames
    dt: float | None = None
    positions: Array | None = None
    """(sensor, ndim), columns in array-axis order."""
    sound_speed: float | Array | None = None
    density: float | Array | None = None
    alpha_coeff: float | None = None
    alpha_power: float | None = None
    grid_shape: Shape | None = None
    grid_spacing: tuple[float, ...] | None = None
    grid_center: tuple[float, ...] | None = None
    """The position of grid index `n // 2`; the origin if None."""
    truth: Frames | None = None
    t0: float = 0.0
    """The time of sample 0 after the laser's pulse."""
    wavelengths: tuple[float, ...] | None = None
    """Of the light, for each selected frame."""
    impulse_response: Array | None = None
    """Sampled like the traces, with its origin at `size // 2`."""
