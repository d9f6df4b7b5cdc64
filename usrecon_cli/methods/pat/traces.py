"""Measured traces, made ready for a model."""

from __future__ import annotations

import numpy as np

from usrecon_cli.base.arrays import Array, scaled
from usrecon_cli.config.schema.pat import PatSettings
from usrecon_cli.methods.pat.models import band_of
from usrecon_cli.methods.pat.scanner import Scanner
from usrecon_cli.operators.waves.filters import TraceFilter, fade
from usrecon_cli.operators.waves.space import audible

# The cells of travel over which the gate closes.
_GATE_CELLS = 12

# An impulse response has died away below this part of its peak.
_SILENT = 0.01


def automatic_band(scanner: Scanner) -> tuple[float, float]:
    """From the wave as long as the field, to the shortest that the grid and the sampling hold."""
    grid, speed = scanner.grid, scanner.medium.mean_speed
    width = max(size * step for size, step in zip(grid.shape, grid.spacing, strict=True))
    high = min(0.7 * speed / max(grid.spacing), 0.45 / scanner.sensors.dt)
    return rounded(min(speed / width, high / 2)), rounded(high)


def rounded(value: float) -> float:
    """To two figures, as a config shows it."""
    return float(f"{value:.2g}")


def prepare(frame: Array, scanner: Scanner, settings: PatSettings) -> tuple[Array, float]:
    """The data p̂ of the objective, divided by their peak, and that peak."""
    frame = scanner.traces_of(frame)
    peak = float(np.abs(frame).max())
    traces = scaled(frame, 1 / (peak or 1), np.float64)
    if band := band_of(settings):
        if scanner.model == "homogeneous":
            traces = _gated(traces, scanner)
        traces = TraceFilter(traces.shape, scanner.sensors.dt, np.float64, band).forward(traces)
    left = float(np.abs(traces).max())
    return scaled(traces, 1 / (left or 1), settings.precision), peak * left


def _gated(traces: Array, scanner: Scanner) -> Array:
    """Only the times at which the grid can be heard, less any offset.

    A band-pass would otherwise smear the laser's own pulse, and the ends of the record, over them.
    """
    travel = scanner.medium.mean_speed * scanner.sensors.dt
    near, far = (each[:, None] for each in audible(scanner.grid, scanner.medium, scanner.sensors))
    ringing = 0
    if (response := scanner.response) is not None:
        ringing = np.abs(np.flatnonzero(np.abs(response) > _SILENT) - len(response) // 2).max()
    samples = np.arange(traces.shape[1])
    closing = _GATE_CELLS * max(scanner.grid.spacing) / travel
    # Close to the grid, it opens faster, so as to stay shut for the first half of the wait.
    opening = np.clip((near + scanner.sensors.t0 / scanner.sensors.dt) / 2, closing / 4, closing)
    beyond = np.maximum((near - ringing - samples) / opening, (samples - far - ringing) / closing)
    gate = fade(beyond, 0.0, 1.0)
    offset = np.sum(gate * traces, axis=1) / np.maximum(gate.sum(axis=1), 1)
    return gate * (traces - offset[:, None])
