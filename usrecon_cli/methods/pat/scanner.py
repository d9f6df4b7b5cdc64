"""The scanner that a file and its settings describe, and the refusal of what cannot be one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.errors import InputError
from usrecon_cli.base.memory import require_memory
from usrecon_cli.base.recording import Recording
from usrecon_cli.config.schema.pat import PatSettings
from usrecon_cli.methods.pat import gridding, layout
from usrecon_cli.methods.pat.medium import place, read_medium
from usrecon_cli.operators.waves.space import Medium, Sensors, WaveGrid

# No photoacoustic array is this many metres across.
_WIDEST = 1.0

# Sound that crosses the scanner more often than this in one record has the wrong units.
_MOST_CROSSINGS = 1000

SMALLER = "set a smaller grid.shape, with a larger grid.spacing"


@dataclass(frozen=True)
class Scanner:
    """All that a model of the measurement needs."""

    model: str
    grid: WaveGrid
    medium: Medium
    sensors: Sensors
    derived: bool
    """Whether the size or spacing of the grid was left to us."""


def describe(recording: Recording, settings: PatSettings, frames: Sequence[Array] = ()) -> Scanner:
    """Check and gather the metadata. Any `frames` help to size a grid that is not stated."""
    request = gridding.Request.of(recording, settings.grid)
    positions, request = gridding.in_plane(_positions(recording, settings), request)
    sensors = Sensors(positions, _period(recording, settings), recording.frames.shape[1])
    medium = read_medium(recording, settings.medium)
    model = _stated_model(settings)
    is_plain = medium.is_uniform and not medium.absorbs
    holding = model == "kspace" or (model == "auto" and not is_plain)
    grid = gridding.complete(request, sensors, medium.mean_speed, holding, frames)
    _check_grid(grid)
    derived = not (request.shape and request.spacing)
    if model == "auto":
        is_far = derived or not grid.holds(positions).all()
        model = "homogeneous" if is_plain and is_far else "kspace"
    _check_reach(grid, sensors, medium.max_speed)
    if model == "kspace":
        _check_inside(grid, positions)
    medium = place(medium, grid, recording, settings.medium)
    return Scanner(model, grid, medium, sensors, derived)


def _positions(recording: Recording, settings: PatSettings) -> Array:
    given = settings.sensors.positions
    table = given if isinstance(given, list) else recording.positions
    if table is None:
        raise InputError("there are no sensor positions", "set sensors.positions, in metres")
    positions = np.asarray(table, np.float64)
    if positions.ndim != 2 or positions.shape[1] not in (2, 3) or not np.isfinite(positions).all():
        raise InputError(
            f"the sensor positions, of shape {positions.shape}, are not points in 2-D or 3-D",
            "give a row of two or three coordinates for each sensor",
        )
    if recording.frames.is_complex:
        raise InputError("the traces are complex", "give the real pressure signals")
    traces, samples = recording.frames.shape
    if traces != len(positions):
        swapped = "transpose the traces" if samples == len(positions) else "give a position a trace"
        raise InputError(
            f"there are {traces} traces, but {len(positions)} sensor positions",
            f"{swapped}: the axes are (sensor, time)",
        )
    if layout.span(positions) > _WIDEST:
        raise _millimetres(f"span {layout.span(positions):.3g} m")
    return positions


def _millimetres(evidence: str) -> InputError:
    return InputError(
        f"the sensor positions {evidence}, so they look like millimetres",
        "divide them by 1000: every length is in metres",
    )


def _period(recording: Recording, settings: PatSettings) -> float:
    dt = settings.sensors.dt or recording.dt
    if dt is None or not 0 < dt < math.inf:
        raise InputError("the traces have no positive dt", "set sensors.dt, in seconds")
    if recording.frames.shape[1] < 2:
        raise InputError("each trace has a single sample", "give traces as (sensor, time)")
    return float(dt)


def _stated_model(settings: PatSettings) -> str:
    needed = {"time-reversal": "kspace", "backprojection": "homogeneous"}.get(settings.method)
    if needed and settings.model not in ("auto", needed):
        raise InputError(
            f"method {settings.method} does not work with model {settings.model}",
            f"set model to {needed}, or choose another method",
        )
    return needed or settings.model


def _check_grid(grid: WaveGrid) -> None:
    numbers = np.array([*grid.spacing, *grid.center])
    if min(grid.shape) < 2 or min(grid.spacing) <= 0 or not np.isfinite(numbers).all():
        raise InputError(
            f"the grid has shape {grid.shape} and spacing {grid.spacing}",
            "give each axis two points or more, and a positive spacing",
        )
    require_memory(64 * math.prod(grid.shape), f"a grid of {size_of(grid)} points", SMALLER)
    width = max(size * step for size, step in zip(grid.shape, grid.spacing, strict=True))
    if width > 2 * _WIDEST:
        raise InputError(
            f"the grid is {width:.3g} m wide, so its spacing looks like millimetres",
            "set grid.spacing in metres",
        )


def _check_reach(grid: WaveGrid, sensors: Sensors, speed: float) -> None:
    near, far = grid.reach(sensors.positions)
    travel = speed * sensors.duration
    units = "check that dt is in seconds, the sound speed in m/s and every length in metres"
    if near.min() > max(travel, 0.2) and grid.reach(sensors.positions / 1000)[0].min() < travel:
        raise _millimetres(f"lie {near.min():.3g} m from the grid")
    if near.min() > travel or travel < min(grid.spacing):
        raise InputError(
            f"sound travels only {travel:.3g} m during the record, which is less than a cell or "
            f"than the {near.min():.3g} m from the grid to the nearest sensor",
            units,
        )
    if travel > _MOST_CROSSINGS * far.max():
        raise InputError(f"sound travels {travel:.3g} m during the record", units)


def _check_inside(grid: WaveGrid, positions: Array) -> None:
    outside = np.flatnonzero(~grid.holds(positions))
    if outside.size and grid.holds(positions / 1000).all() and grid.reach(positions)[0].max() > 0.2:
        raise _millimetres("lie far outside the grid")
    if outside.size:
        where = ", ".join(f"{value:.4g}" for value in positions[outside[0]])
        raise InputError(
            f"{outside.size} of {len(positions)} sensors lie outside the k-space grid, such as "
            f"sensor {outside[0]} at ({where}) m",
            "enlarge the grid, or set model=homogeneous with an iterative method or backprojection",
        )


def size_of(grid: WaveGrid) -> str:
    """A grid's shape as people write it."""
    return " × ".join(map(str, grid.shape))
