"""The geometry of frames, from the coordinates that a format stores with them."""

from __future__ import annotations

import logging

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.data import Sector
from usrecon_cli.formats.contents import Stored

log = logging.getLogger(__name__)


def spacing_from(z_axis: Stored, x_axis: Stored) -> tuple[float, float] | None:
    """Metres a pixel, (axial, lateral); None unless both axes are evenly spaced."""
    depths, across = _even(z_axis), _even(x_axis)
    if depths is None or across is None:
        return None
    return _step(depths), _step(across)


def sector_from(depth_axis: Stored, azimuth_axis: Stored) -> Sector | None:
    """The polar grid; None unless both axes are evenly spaced."""
    depths, angles = _even(depth_axis), _even(azimuth_axis)
    if depths is None or angles is None:
        return None
    return Sector((float(depths[0]), float(depths[-1])), (float(angles[0]), float(angles[-1])))


def _step(values: Array) -> float:
    return float(abs(values[-1] - values[0]) / (len(values) - 1))


def _even(axis: Stored) -> Array | None:
    values = np.ravel(axis.read().real).astype(np.float64)
    if len(values) < 2:
        return None
    if np.isfinite(values).all() and _step(values) > 0:
        straight = np.linspace(values[0], values[-1], len(values))
        if np.abs(values - straight).max() < _step(values) + 0.02 * np.ptp(values):
            return values
    log.warning("%s: %s is not evenly spaced, so it is ignored", axis.path, axis.label)
    return None
