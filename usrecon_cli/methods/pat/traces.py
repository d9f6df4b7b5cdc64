"""Measured traces, made ready for a model."""

from __future__ import annotations

import numpy as np

from usrecon_cli.base.arrays import Array, scaled
from usrecon_cli.config.schema.pat import PatSettings
from usrecon_cli.methods.pat.models import band_of
from usrecon_cli.methods.pat.scanner import Scanner
from usrecon_cli.operators.waves.filters import TraceFilter, fade

# The cells of travel over which the gate closes.
_GATE_CELLS = 12


def automatic_band(scanner: Scanner) -> tuple[float, float]:
    """From the wave as long as the field is wide, to the shortest wave that the grid holds."""
    grid, speed = scanner.grid, scanner.medium.mean_speed
    width = max(size * step for size, step in zip(grid.shape, grid.spacing, strict=True))
    return float(f"{speed / width:.2g}"), float(f"{0.7 * speed / max(grid.spacing):.2g}")


def prepare(frame: Array, scanner: Scanner, settings: PatSettings) -> tuple[Array, float]:
    """The data p̂ of the objective, divided by their peak, and that peak."""
    peak = float(np.abs(frame).max())
    traces = scaled(frame, 1 / (peak or 1), np.float64)
    if band := band_of(settings):
        if scanner.model == "homogeneous":
            traces = _gated(traces, scanner, len(settings.sensors.impulse_response or ()) / 2)
        traces = TraceFilter(traces.shape, scanner.sensors.dt, np.float64, band).forward(traces)
    left = float(np.abs(traces).max())
    return scaled(traces, 1 / (left or 1), settings.precision), peak * left


def noise_level(frame: Array) -> float:
    """The deviation of white noise, from fourth differences, in which little signal is left."""
    rough = np.abs(np.diff(frame.astype(np.float64), 4, axis=1))
    return float(np.median(rough)) / (0.6745 * np.sqrt(70)) if rough.size else 0.0


def _gated(traces: Array, scanner: Scanner, ringing: float) -> Array:
    """Only the times at which the grid can be heard, less any offset.

    A band-pass would otherwise smear the laser's own pulse, and the ends of the record, over them.
    """
    travel = scanner.medium.mean_speed * scanner.sensors.dt
    near, far = (reach[:, None] / travel for reach in scanner.grid.reach(scanner.sensors.positions))
    samples = np.arange(traces.shape[1])
    closing = _GATE_CELLS * max(scanner.grid.spacing) / travel
    # Close to the grid, it opens faster, so as to stay shut for the first half of the wait.
    opening = np.clip(near / 2, closing / 4, closing)
    beyond = np.maximum((near - ringing - samples) / opening, (samples - far - ringing) / closing)
    gate = fade(beyond, 0.0, 1.0)
    offset = np.sum(gate * traces, axis=1) / np.maximum(gate.sum(axis=1), 1)
    return gate * (traces - offset[:, None])
