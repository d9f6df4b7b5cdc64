"""The image grid: from the settings, else from the file, else from the sensors and their traces."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from usrecon_cli.base.arrays import Array, scaled
from usrecon_cli.base.errors import InputError
from usrecon_cli.base.recording import Recording
from usrecon_cli.config.schema.fields import chosen
from usrecon_cli.config.schema.pat import GridSettings
from usrecon_cli.methods.pat import layout
from usrecon_cli.methods.pat.spectrum import Band
from usrecon_cli.operators.waves.filters import TraceFilter
from usrecon_cli.operators.waves.space import Sensors, WaveGrid

# The points along an axis of a derived grid, by its number of axes.
_DERIVED_SIZE = {2: 256, 3: 96}

# The gap between a flat array and its field, over half the width of that field.
_STANDOFF = 0.1

# A derived field reaches at most this part of the way from a ring's centre to its sensors.
WIDEST_FIELD = 0.7

# A probe's grid holds this many times the top of the signal's band, within these counts of points.
HEADROOM = 1.3
_PROBE_POINTS = (128**2, 640**2)


@dataclass(frozen=True)
class Request:
    """As much of the grid as the settings and the file give."""

    shape: tuple[int, ...] | None
    spacing: tuple[float, ...] | float | None
    center: tuple[float, ...] | None
    thin_axis: int | None = None
    """Of a 3-D grid that is one point thick."""
    level: float = 0.0
    """Where that grid lies along its thin axis."""

    @classmethod
    def of(cls, recording: Recording, settings: GridSettings) -> Request:
        def pick(given: Any, own: Any) -> Any:
            value = chosen(given, own)
            return value if value is None else np.asarray(value).tolist()

        shape = pick(settings.shape, recording.grid_shape)
        spacing = pick(settings.spacing, recording.grid_spacing)
        maps = (recording.sound_speed, recording.density)
        mapped = next((m.shape for m in maps if isinstance(m, np.ndarray) and m.size > 1), None)
        if mapped and not spacing:
            raise InputError("the medium is a map, but has no spacing", "set grid.spacing")
        shape = shape or mapped
        center = pick(settings.center, recording.grid_center)
        # A whole grid is about the origin, unless it says otherwise.
        if center is None and shape and spacing:
            center = [0.0] * len(shape)
        per_axis = tuple(spacing) if isinstance(spacing, list) else spacing
        solid = (list(s) for s in (shape, recording.grid_shape) if s and len(s) == 3 and 1 in s)
        thin = next((each.index(1) for each in solid), None)
        centers = (c for c in (center, recording.grid_center) if c and len(c) == 3)
        level = 0.0 if thin is None else next(centers, [0.0] * 3)[thin]
        return cls(shape and tuple(shape), per_axis, center and tuple(center), thin, level)

    def without(self, axis: int) -> Request:
        """The same in the plane across `axis`."""

        def drop(values: Any) -> Any:
            is_3d = isinstance(values, tuple) and len(values) == 3
            return values[:axis] + values[axis + 1 :] if is_3d else values

        return Request(drop(self.shape), drop(self.spacing), drop(self.center))

    @property
    def is_flat(self) -> bool:
        return self.shape is not None and (len(self.shape) == 2 or 1 in self.shape)

    @property
    def ranks(self) -> set[int]:
        parts = (self.shape, self.spacing, self.center)
        return {len(part) for part in parts if isinstance(part, tuple)}


def in_plane(positions: Array, request: Request) -> tuple[Array, Array | None, Request]:
    """Reduce 3-D positions to two columns for a 2-D image, with any distances from its plane."""
    axis, elevations = None, None
    if positions.shape[1] == 3 and request.thin_axis is not None and request.is_flat:
        axis = request.thin_axis
        if np.ptp(positions[:, axis]) > np.ptp(positions, axis=0).max() / 100:
            elevations = positions[:, axis] - request.level
    elif positions.shape[1] == 3 and (level := layout.level_axis(positions)) is not None:
        if request.shape:
            is_flat = request.is_flat
        else:
            is_flat = 2 in request.ranks or layout.is_curve(np.delete(positions, level, 1))
        axis = level if is_flat else None
    if axis is not None:
        positions, request = np.delete(positions, axis, 1), request.without(axis)
    if wrong := request.ranks - {positions.shape[1]}:
        raise InputError(
            f"the grid has {wrong.pop()} axes, but the sensor positions span {positions.shape[1]}",
            "give grid.shape, grid.spacing and grid.center an entry for each coordinate",
        )
    return positions, elevations, request


def follows_spectrum(request: Request, view: layout.View, holding: bool) -> bool:
    """Whether the traces decide the grid's shape, as they do for a probe that images a plane."""
    is_free = not (request.shape or request.spacing or holding)
    return is_free and view.is_one_sided and len(view.center) == 2


def complete(
    request: Request,
    sensors: Sensors,
    speed: float,
    holding: bool,
    frames: Sequence[Array] = (),
    band: Band | None = None,
) -> WaveGrid:
    """Fill in what was not given. With `holding`, the grid is to hold the sensors.

    Unless the grid `follows_spectrum`, the traces only bear on its spacing.
    """
    ndim = sensors.positions.shape[1]
    view = layout.view_of(sensors.positions, speed * sensors.duration)
    center = np.array(request.center or _middle(view, view.half_width))
    if holding:
        view = replace(view, half_width=1.05 * float(np.abs(sensors.positions - center).max()))
    elif view.radius and frames and not request.spacing:
        view = replace(view, half_width=heard_radius(view, sensors, speed, frames))
    elif view.radius:
        view = replace(view, half_width=0.4 * view.radius)
    width = 2 * view.half_width or speed * sensors.dt * sensors.samples
    spacing = request.spacing or _rounded(width / min(request.shape or [_DERIVED_SIZE[ndim]]))
    steps = spacing if isinstance(spacing, tuple) else (spacing,) * ndim
    shape = request.shape or (_DERIVED_SIZE[ndim],) * ndim
    if request.spacing and not request.shape:
        shape = tuple(2 * math.ceil(width / step / 2) + 2 * holding for step in steps)
    if band and layout.span(sensors.positions) and follows_spectrum(request, view, holding):
        shape, steps = _probe_grid(view, sensors, speed, band)
    if request.center is None:
        if view.facing is not None and not holding:
            depth = view.depth_axis
            center = _middle(view, shape[depth] * steps[depth] / 2)
        center = np.round(np.round(center / steps) * steps, 12) + 0.0
    return WaveGrid(shape, steps, tuple(center.tolist()))


def _probe_grid(
    view: layout.View, sensors: Sensors, speed: float, band: Band
) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """Fine enough for the band. Before a flat array, it is little wider than the array."""
    widths = np.full(2, 2 * view.half_width)
    if view.facing is not None and np.abs(view.facing).max() > 0.95:
        across = 1 - view.depth_axis
        widths[across] = (1 + _STANDOFF) * np.ptp(sensors.positions[:, across])
    coarsest, finest = np.sqrt(widths.prod() / np.array(_PROBE_POINTS))
    needed = speed * max(0.5 / (HEADROOM * band.high), sensors.dt)
    step = _rounded(float(np.clip(needed, finest, coarsest)))
    return tuple(2 * math.ceil(width / step / 2) for width in widths), (step, step)


def _middle(view: layout.View, half_depth: float) -> Array:
    """Of the field. It stands off a flat array, so that the laser's pulse can be gated out."""
    if view.facing is None:
        return view.center
    return view.center + (half_depth + _STANDOFF * view.half_width) * view.facing


def _rounded(length: float) -> float:
    """Up, to two figures."""
    unit = 10.0 ** (math.floor(math.log10(length)) - 1)
    return float(f"{math.ceil(length / unit) * unit:.2g}")


def heard_radius(
    view: layout.View, sensors: Sensors, speed: float, frames: Sequence[Array]
) -> float:
    """How far the sources reach from the centre of a ring, judged by when the first sound comes.

    Only the early half is used, since echoes and ringing stretch the late one.
    """
    if not view.radius:
        return view.half_width
    offsets = view.radius - speed * sensors.times
    early = (offsets >= 0) & (offsets <= 0.75 * view.radius)
    if early.sum() < 32:
        return view.half_width
    band = (20 * speed / view.radius, 150 * speed / view.radius)
    sharpen = TraceFilter((len(sensors.positions), early.sum()), sensors.dt, np.float64, band)
    power = np.zeros(early.sum())
    for frame in frames:
        part = scaled(frame[:, early], 1 / (float(np.abs(frame).max()) or 1), np.float64)
        ends = np.linspace(part[:, 0], part[:, -1], part.shape[1], axis=1)
        power += np.mean(sharpen.forward(part - ends) ** 2, axis=0)
    excess = np.maximum(power - 2 * np.quantile(power, 0.2), 0)
    if not excess.any():
        return view.half_width
    onset = offsets[early][np.searchsorted(np.cumsum(excess), 0.02 * excess.sum())]
    return float(np.clip(1.3 * onset, 0.2 * view.radius, WIDEST_FIELD * view.radius))
