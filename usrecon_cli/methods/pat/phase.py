"""The phase that a scanner's sensors and amplifiers add to every frequency.

Many invert the signal, and a resonant sensor turns it by a quarter of a cycle as well. With the
wrong phase, a non-negative image shows halos where the absorbers should be, and fits worse.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.config.schema.pat import PatSettings
from usrecon_cli.methods.pat.models import levels_of
from usrecon_cli.methods.pat.scanner import Scanner
from usrecon_cli.methods.pat.traces import prepare
from usrecon_cli.operators.waves.filters import TraceFilter
from usrecon_cli.solvers.fista import fista
from usrecon_cli.solvers.iteration import Stopping

_CANDIDATES = range(0, 360, 45)

# The trial solves are short and small.
_ITERATIONS = 8
_WEIGHT = 0.01
_MOST_SENSORS = 128
_MOST_PIXELS = 40_000

# Another phase must fit this much better than none.
_MARGIN = 0.97


def estimate_phase(frame: Array, scanner: Scanner, settings: PatSettings) -> float:
    """The phase, in degrees, with which a non-negative image fits the traces best."""
    count = len(frame)
    kept = np.sort(np.random.default_rng(0).permutation(count)[:_MOST_SENSORS])
    factor = max(1.0, (math.prod(scanner.grid.shape) / _MOST_PIXELS) ** (1 / scanner.grid.ndim))
    sensors = replace(scanner.sensors, positions=scanner.sensors.positions[kept])
    scanner = replace(scanner, grid=scanner.grid.coarser(factor), sensors=sensors)
    settings = settings.replace(sensors=settings.sensors.replace(phase=0.0))
    level, y = levels_of(scanner, settings, 1)[0], prepare(frame[kept], scanner, settings)[0]
    weight = _WEIGHT * float(np.abs(level.operator.adjoint(y)).max())
    blank = np.zeros(scanner.grid.shape, y.dtype)

    def misfit(phase: float) -> float:
        turned = TraceFilter(y.shape, sensors.dt, y.dtype, phase=-phase).forward(y)
        found = fista(level.problem(turned, weight, True), blank, Stopping(_ITERATIONS))
        return (found.objective or 0.0) / (float(np.vdot(turned, turned)) or 1.0)

    return float(min(_CANDIDATES, key=lambda phase: misfit(phase) * (1 if phase else _MARGIN)))
